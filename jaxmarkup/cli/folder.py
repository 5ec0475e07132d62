"""The folder that --out names: checked before the work, and changed a whole set at a time."""

import os
import shlex
import tempfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxmarkup.analysis.captions import save_captioned
from jaxmarkup.atomic import write_file
from jaxmarkup.cli import switching, terminal
from jaxmarkup.cli.common import Output, Release
from jaxmarkup.cli.context import command_line
from jaxmarkup.cli.switching import CHECKS, LIST, NEW, SAVED, table_of
from jaxmarkup.data.files.writing import WRITERS, write_table
from jaxmarkup.errors import InputError, warn

if TYPE_CHECKING:  # report/ loads Matplotlib, which is slow
    from jaxmarkup.report.sections import Reported

REPORT = "report.html"
# It names the files that were read, where a later command finds columns that the fit did not use.
INPUTS = ".jaxmarkup-inputs"
_FIRM_LEVEL = "result", "observations", "excluded", "firms", "report"
# Each kind of command but `fit`, with a table that it always writes. `markups` is of the kind
# `fit`, since both save the one result that later commands take from the folder.
_KINDS = {
    "aggregate": "aggregates",
    "decompose": "decomposition",
    "regress": "regression",
    "compare": "correlations",
    "monte-carlo": "draws",
    "audit": "audit",
}
_SAVING, _ANALYSES = ("fit", "monte-carlo", "audit"), ("aggregate", "decompose", "regress")

Writer = Callable[[Path], object]
_RELEASE_KEYS = "method", "model", "group", "period", "determinant", "term", "statistic", "part"


class Folder:
    """`tables` names all that the run may write, and `sources` are the files that it reads."""

    def __init__(self, output: Output, tables: Iterable[str], sources: Iterable[Path] = ()) -> None:
        assert output.out is not None, "the callers ask first"
        self.path, self.format = output.out.expanduser(), output.format
        self.sources = [source.expanduser().resolve() for source in sources]
        self.rules = output if isinstance(output, Release) and output.disclosure else None
        self.tables = [*tables, CHECKS] if self.rules else list(tables)
        if command := command_line.get():
            name = shlex.split(command)[1]
            self.kind = name if name in _KINDS else "fit"
        else:
            self.kind = _kind_of(self.tables)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
            # Another kind of run may be writing now, but what it sets aside is not checked.
            switching.discard_aside(self.path, "*" if self.rules else self.kind)
            kinds = self._survey()
        except OSError as error:
            raise InputError(
                f"Cannot use {str(self.path)!r} as the output folder: {error.strerror}. "
                "Choose another."
            ) from error
        names = [REPORT, *(f"{table}.{self.format}" for table in self.tables)]
        if self.kind in _SAVING:
            if kinds.get(SAVED, self.kind) != self.kind:
                raise InputError(
                    f"{str(self.path)!r} holds the saved result of {kinds[SAVED]}, and a folder "
                    "holds only one. Choose another folder."
                )
            names.append(SAVED)
        for name in names:
            self._require_free(_prefixed(name, self.kind, kinds), kinds)

    def _survey(self, new: Path | None = None) -> dict[str, str]:
        """The kind of command that wrote each file, for those that a command may replace."""
        switching.recover(self.path)
        kinds = _listed(self.path)
        if self.kind == "fit" and not (self.path / LIST).exists():
            kinds = dict.fromkeys(_copied_fit(self.path, self.tables), "fit")
        sources = [source for source in self.sources if source.exists()]
        kinds = {
            name: kind
            for name, kind in kinds.items()
            if kind != self.kind or not any(map((self.path / name).samefile, sources))
        }
        checked = _checked_kinds(kinds)
        if self.rules:
            allowed = {name for name, kind in kinds.items() if kind in (self.kind, *checked)}
            found = {file.name for file in self.path.iterdir() if file != new}
            if unchecked := found - (allowed - {SAVED}) - {LIST, INPUTS}:
                raise InputError(
                    f"{str(self.path)!r} holds {min(unchecked)!r}, which has not been checked. "
                    "Give --disclosure a folder of its own."
                )
        elif checked - {self.kind}:
            raise _kept_for_release(self.path)
        return kinds

    def _require_free(self, name: str, kinds: Mapping[str, str]) -> None:
        if (self.path / name).exists() and kinds.get(name) != self.kind:
            raise InputError(
                f"--out would replace {str(self.path / name)!r}, which is the input or no file "
                "of an earlier run. Choose another folder, or move that file."
            )

    def write(
        self,
        tables: Mapping[str, pd.DataFrame],
        result: "Reported",
        /,
        save: bool = True,
        **report: Any,
    ) -> None:
        from jaxmarkup.report.page import write_report

        writers: dict[str, Writer] = {}
        if save and hasattr(result, "save"):
            writers[SAVED] = result.save
            if self.sources:
                paths = b"\n".join(map(os.fsencode, self.sources))
                writers[INPUTS] = partial(write_file, content=paths)
        if self.kind in _ANALYSES:  # with all groups' rows, and what a paper's table needs
            whole = pd.concat(
                [table for name, table in tables.items() if name != "firms"], ignore_index=True
            )
            writers[f"{_KINDS[self.kind]}.jaxmarkup"] = partial(save_captioned, whole)
        report["command"] = command_line.get()
        written = self._replace(writers, tables, partial(write_report, result, **report))
        if self.sources:
            listed = [name for table in _FIRM_LEVEL for name in written if table_of(name) == table]
            text = f"Firm-level data are in {', '.join(listed)}."
            terminal.tell_wrapped(text)

    def release(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """The tables have passed the rules. Each has the columns `n_firms` and `blanked`."""
        from jaxmarkup.report.page import write_release

        assert self.rules is not None, "the callers ask first"
        keys = *_RELEASE_KEYS, "n_firms", "blanked"
        checks = pd.concat(
            [cells.filter(keys).astype(object).assign(table=name) for name, cells in tables.items()]
        )
        checks = checks.filter(["table", *keys])
        shown = {heading(name): table for name, table in tables.items()}
        self._replace(
            {},
            {**tables, CHECKS: checks},
            partial(write_release, tables=shown, rules=self.rules.rules_text),
        )
        count = (checks["blanked"] != "").sum()
        terminal.tell(f"Blanked {count:,} of {len(checks):,} cells.")

    def _replace(
        self, writers: Mapping[str, Writer], tables: Mapping[str, pd.DataFrame], report: Writer
    ) -> list[str]:
        files: dict[str, Writer] = {
            **writers,
            **{f"{name}.{self.format}": partial(_write_table, tables[name]) for name in tables},
            REPORT: report,
        }
        try:
            with switching.aside(self.path, self.kind) as new:
                with terminal.warnings_shown():
                    for name, writer in files.items():
                        writer(new / (name if name == INPUTS else NEW + name))
                written = self._switch(new)
        except (OSError, InputError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            if not isinstance(cause, OSError) or (self.path / switching.UNFINISHED).exists():
                raise
            raise InputError(
                f"Cannot write the results to {str(self.path)!r}: {cause.strerror}. Nothing in it "
                "has changed. Make room, or choose another folder."
            ) from error
        terminal.tell_wrapped(f"Wrote {', '.join(written)} to {self.path}")
        return written

    def _switch(self, new: Path) -> list[str]:
        kinds = self._survey(new)  # again, since the folder may have changed during the work
        old = {name: kind for name, kind in kinds.items() if kind == self.kind}
        kept = {name: kind for name, kind in kinds.items() if kind != self.kind}
        taken = dict.fromkeys(set(os.listdir(self.path)) - set(old), "elsewhere") | kept
        listed, notes = dict(kept), []
        for file in sorted(new.glob(f"{NEW}*")):
            usual = file.name.removeprefix(NEW)
            self._require_free(name := _prefixed(usual, self.kind, taken), kinds)
            if name != usual:
                file.replace(new / (NEW + name))
                notes.append(f"{usual} is from {taken[usual]}, so this run's is {name}.")
            listed[name] = self.kind
        if SAVED in old:
            notes += [
                f"The files of {kind} are older than the new result. Run {kind} again."
                for kind in _ANALYSES
                if kind in kept.values()
            ]
        if SAVED in old or self.rules:
            old[INPUTS] = self.kind
        written = switching.switch(new, old, listed)
        terminal.warn(notes)
        return written


def _write_table(table: pd.DataFrame, file: Path) -> None:
    """A table that is too long for a sheet must not cost the run its whole set."""
    try:
        write_table(table, file)
    except InputError as error:
        if isinstance(error.__cause__, OSError):
            raise
        write_table(table, file.with_suffix(".csv"))
        warn(f"{table_of(file.name)} has more rows than a sheet holds, and is written as CSV.")


def _prefixed(name: str, kind: str, kinds: Mapping[str, str]) -> str:
    """Several kinds write a report, and some a table of one name. The first keeps that name."""
    return name if kinds.get(name, kind) == kind else f"{kind}-{name}"


def _kind_of(names: Iterable[str]) -> str:
    tables = set(map(table_of, names))
    return next((kind for kind, table in _KINDS.items() if table in tables), "fit")


def _listed(folder: Path) -> dict[str, str]:
    if not os.path.isfile(folder / LIST):
        return {}
    kinds = switching.read_list(folder / LIST)
    present = (file.name for file in folder.iterdir() if file.is_file())
    # The first release listed one run's files, without their kind.
    return {name: kinds[name] or _kind_of(kinds) for name in present if name in kinds}


def _copied_fit(folder: Path, tables: Iterable[str]) -> set[str]:
    """A copy may lack the hidden list. It is a fit's if it has a fit's report and estimates."""
    present = {file.name for file in folder.iterdir() if file.is_file()}
    formats = [format for format in WRITERS if f"estimates.{format}" in present]
    if not formats or REPORT not in present or _kind_of(present) != "fit":
        return set()
    names = {SAVED, REPORT, *(f"{table}.{format}" for table in tables for format in formats)}
    return present & names if b"jaxmarkup" in (folder / REPORT).read_bytes() else set()


def _checked_kinds(kinds: Mapping[str, str]) -> set[str]:
    return {kind for name, kind in kinds.items() if table_of(name) == CHECKS}


def _kept_for_release(folder: Path) -> InputError:
    return InputError(
        f"{str(folder)!r} holds files that --disclosure has checked, and this run's are not "
        "checked. Give --out a place in another folder."
    )


def require_no_release(file: Path) -> None:
    """A single file that is not checked may neither join nor replace those that are."""
    folder = file.expanduser().parent
    switching.recover(folder)
    if _checked_kinds(_listed(folder)):
        raise _kept_for_release(folder)


def heading(name: str) -> str:
    return name.replace("_", " ").capitalize()
