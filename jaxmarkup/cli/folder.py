"""The folder that --out names: checked before the work, and replaced as a set after it."""

import contextlib
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import Output
from jaxmarkup.cli.context import command_line
from jaxmarkup.data.files.writing import WRITERS, write_file, write_table
from jaxmarkup.errors import InputError
from jaxmarkup.formats.text import paragraph

SAVED, REPORT = "result.jaxmarkup", "report.html"
# It names the last run's files, so that the next run removes those and no other.
_LIST = ".jaxmarkup-files"


class Folder:
    """`tables` names all that the run may write, and `sources` are the files that it reads."""

    def __init__(self, output: Output, tables: Iterable[str], sources: Iterable[Path] = ()) -> None:
        assert output.out is not None, "the callers ask first"
        self.path, self.format = output.out.expanduser(), output.format
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
            self.earlier = self._earlier_files(tables := list(tables))
        except OSError as error:
            raise InputError(
                f"Cannot use {str(self.path)!r} as the output folder: {error.strerror}. "
                "Choose another."
            ) from error
        for source in sources:
            self.earlier -= {
                own for own in self.earlier if (self.path / own).samefile(source.expanduser())
            }
        for name in (SAVED, REPORT, *(f"{table}.{self.format}" for table in tables)):
            if (self.path / name).exists() and name not in self.earlier:
                raise InputError(
                    f"--out would replace {str(self.path / name)!r}, which is the input or no file "
                    "of an earlier run. Choose another folder, or move that file."
                )

    def _earlier_files(self, tables: list[str]) -> set[str]:
        present = {own.name for own in self.path.iterdir() if own.is_file()}
        if _LIST in present:
            return present & set((self.path / _LIST).read_text("utf-8", "replace").splitlines())
        # A folder with no list is an earlier run's if it has that run's report.
        if REPORT not in present or b"jaxmarkup" not in (self.path / REPORT).read_bytes():
            return set()
        formats = [own for own in WRITERS if f"estimates.{own}" in present]
        return present & {SAVED, REPORT, *(f"{name}.{own}" for name in tables for own in formats)}

    def write(self, tables: Mapping[str, pd.DataFrame], result: Any, /, **report: Any) -> None:
        """The saved result comes first, since all else can be made again from it."""
        from jaxmarkup.report.page import write_report

        writers: dict[str, Callable[[Path], Any]] = (
            {SAVED: result.save} if hasattr(result, "save") else {}
        )
        writers |= {
            f"{name}.{self.format}": partial(write_table, own) for name, own in tables.items()
        }
        writers[REPORT] = partial(write_report, result, command=command_line.get(), **report)
        self._list(self.earlier | set(writers))
        written, failures = [], []
        with terminal.warnings_shown():
            for name, writer in writers.items():
                try:
                    written.append(self._write(name, writer))
                except InputError as error:
                    failures.append(error)
        for name in self.earlier - set(written):
            with contextlib.suppress(OSError):
                (self.path / name).unlink()
        left = sorted(name for name in self.earlier - set(written) if (self.path / name).exists())
        terminal.warn(f"{name} is in use, and is still that of an earlier run." for name in left)
        self._list({*written, *left})
        print(*paragraph(f"Wrote {', '.join(written)} to {self.path}"), sep="\n", file=sys.stderr)
        if failures:
            raise failures[0]

    def _write(self, name: str, writer: Callable[[Path], Any]) -> str:
        """A file that another program has locked, as Excel does, gets a neighbour."""
        try:
            writer(self.path / name)
        except InputError as error:
            name = f"new-{name}"
            taken = (self.path / name).exists() and name not in self.earlier
            if taken or not isinstance(error.__cause__, PermissionError):
                raise
            writer(self.path / name)
        return name

    def _list(self, names: set[str]) -> None:
        write_file(self.path / _LIST, "\n".join(sorted(names)))
