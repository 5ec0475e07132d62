"""Replacing several files of a folder as one set, whatever fails and whenever the process dies.

The new set is written aside. One rename then makes it the folder's `UNFINISHED` set, which is the
point of no return: before it the old set is whole, and after it any process can finish the switch.
"""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from jaxmarkup.atomic import write_atomically
from jaxmarkup.cli import terminal
from jaxmarkup.errors import InputError

SAVED = "result.jaxmarkup"
# A line for each file that a command wrote: its name, a tab and the kind of command.
LIST = ".jaxmarkup-files"
ASIDE = ".jaxmarkup-aside-"
# Not hidden, so that whoever misses a file sees why.
UNFINISHED = "jaxmarkup-unfinished"
# Beside the new set, a list of the files that it replaces. It is there until they are gone.
_OLD = ".jaxmarkup-old"
# The new files have this before their names, and one keeps it if the old file cannot be removed.
NEW = "new-"
CHECKS = "disclosure"


def read_list(file: Path) -> dict[str, str]:
    lines = (line.partition("\t") for line in file.read_text("utf-8", "replace").splitlines())
    return {name: kind for name, _, kind in lines}


def _lines(kinds: Mapping[str, str]) -> str:
    return "".join(f"{name}\t{kind}\n" for name, kind in sorted(kinds.items()))


def table_of(file_name: str) -> str:
    """`groups` for `groups.csv`, and for the same with a prefix, as in `new-groups.csv`."""
    return Path(file_name).stem.rpartition("-")[2]


@contextmanager
def aside(folder: Path, kind: str) -> Iterator[Path]:
    """A place for a new set. It is within the folder, since a rename cannot cross disks."""
    place = folder / f"{ASIDE}{kind}-{secrets.token_hex(4)}"
    try:
        place.mkdir()
        yield place
    finally:
        shutil.rmtree(place, ignore_errors=True)


def discard_aside(folder: Path, kind: str) -> None:
    """What a killed run had begun to write. The kind `*` stands for all."""
    for place in folder.glob(f"{ASIDE}{kind}-*"):
        shutil.rmtree(place, ignore_errors=True)


def switch(place: Path, old: Mapping[str, str], listed: Mapping[str, str]) -> list[str]:
    """Put the files of `place` instead of the `old` ones, and return the names that they got."""
    folder = place.parent
    write_atomically(place / _OLD, _lines(old))
    write_atomically(place / LIST, _lines(listed))
    try:
        place.replace(folder / UNFINISHED)
        return _finish(folder)
    except KeyboardInterrupt:
        recover(folder)
        raise


def recover(folder: Path) -> None:
    """Finish the switch of a run that was stopped. Call it before any use of the folder."""
    # Unlike the methods of Path, these take a folder that cannot be read for one with no such set.
    if os.path.isdir(folder / UNFINISHED) and not os.path.islink(folder / UNFINISHED):
        _finish(folder)
        terminal.tell(f"The last run in {folder} was stopped. Its files are now all in place.")


def _finish(folder: Path) -> list[str]:
    """Every step can be repeated. The old files go first, so two runs never stand side by side."""
    new, placed = folder / UNFINISHED, []
    try:
        if (new / _OLD).exists():
            _remove_old(folder, new)
            (new / _OLD).unlink()
        for file in sorted(new.iterdir(), key=lambda file: (file.name != NEW + SAVED, file.name)):
            name = file.name.removeprefix(NEW)
            if name != SAVED and (folder / name).exists():
                name = file.name
            file.replace(folder / name)
            placed.append(name)
        new.rmdir()
    except OSError as error:
        raise InputError(
            f"The folder {str(folder)!r} is unfinished, since {Path(error.filename or new).name!r} "
            f"cannot be put in place or removed: {error.strerror}. Its new files are safe in "
            f"{UNFINISHED!r} there. Close any program that uses the folder, and check that you "
            "can write to it. The next command that reads or writes it will finish it."
        ) from error
    return [name for name in placed if not name.startswith(".")]


def _remove_old(folder: Path, new: Path) -> None:
    old, coming = read_list(new / _OLD), os.listdir(new)
    # The saved result is replaced in one step, so that `load` always finds one.
    if NEW + SAVED in coming:
        old.pop(SAVED, None)
    locked = {}
    for name in sorted(old.keys() & os.listdir(folder)):
        try:
            (folder / name).unlink()
        except PermissionError as error:
            locked[name] = error
    for name, refusal in locked.items():
        # Excel locks a file that it shows. The new one goes beside it, but a set under disclosure
        # control waits until nothing of an earlier run is left.
        if CHECKS in map(table_of, coming) or (folder / (NEW + name)).exists():
            raise refusal
        with (new / LIST).open("a", encoding="utf-8") as stream:
            stream.write(_lines({name: old[name], NEW + name: old[name]}))
        terminal.warn([f"{name} is in use, and is still that of an earlier run."])
