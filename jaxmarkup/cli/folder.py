"""The folder that --out names: checked before the work, and replaced as a set after it."""

import contextlib
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmarkup.analysis.published.disclosure import NEIGHBOURS
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import Output, Release
from jaxmarkup.cli.context import command_line
from jaxmarkup.data.files.writing import WRITERS, write_file, write_table
from jaxmarkup.errors import InputError
from jaxmarkup.formats.text import paragraph

SAVED, REPORT = "result.jaxmarkup", "report.html"
# It names the last run's files, so that the next run removes those and no other.
_LIST = ".jaxmarkup-files"
# It names the files that were read, where a later command finds columns that the fit did not use.
INPUTS = ".jaxmarkup-inputs"
_CHECKS = "disclosure"
_FIRM_LEVEL = "result", "observations", "excluded", "firms", "report"


class Folder:
    """`tables` names all that the run may write, and `sources` are the files that it reads."""

    def __init__(self, output: Output, tables: Iterable[str], sources: Iterable[Path] = ()) -> None:
        assert output.out is not None, "the callers ask first"
        self.path, self.format = output.out.expanduser(), output.format
        self.sources = [own.expanduser().resolve() for own in sources]
        self.rules = output if isinstance(output, Release) and output.disclosure else None
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
            self.earlier = self._earlier_files(tables := [*tables, *[_CHECKS] * bool(self.rules)])
        except OSError as error:
            raise InputError(
                f"Cannot use {str(self.path)!r} as the output folder: {error.strerror}. "
                "Choose another."
            ) from error
        for source in self.sources:
            self.earlier -= {
                own for own in self.earlier if (self.path / own).samefile(source.expanduser())
            }
        for name in (SAVED, REPORT, *(f"{table}.{self.format}" for table in tables)):
            if (self.path / name).exists() and name not in self.earlier:
                raise InputError(
                    f"--out would replace {str(self.path / name)!r}, which is the input or no file "
                    "of an earlier run. Choose another folder, or move that file."
                )
        others = {own.name for own in self.path.iterdir()} - self.earlier - {_LIST, INPUTS}
        if self.rules and (others or SAVED in self.earlier):
            raise InputError(
                f"{str(self.path)!r} holds {min(others or [SAVED])!r}, which has not been checked. "
                "Give --disclosure a folder of its own."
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

    def write(
        self, tables: Mapping[str, pd.DataFrame], result: Any, /, save: bool = True, **report: Any
    ) -> None:
        """The saved result comes first, since all else can be made again from it."""
        from jaxmarkup.report.page import write_report

        writers: dict[str, Callable[[Path], Any]] = (
            {SAVED: result.save} if save and hasattr(result, "save") else {}
        )
        report["command"] = command_line.get()
        written = self._replace(writers, tables, partial(write_report, result, **report))
        if SAVED in writers and self.sources:
            write_file(self.path / INPUTS, "\n".join(map(str, self.sources)))
        if self.sources:
            listed = ", ".join(
                own for own in written if Path(own).stem.removeprefix("new-") in _FIRM_LEVEL
            )
            print(*paragraph(f"Firm-level data are in {listed}."), sep="\n", file=sys.stderr)

    def release(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """The tables have passed the rules. Each has the columns `n_firms` and `blanked`."""
        from jaxmarkup.report.page import write_release

        assert self.rules is not None, "the callers ask first"
        keys = "method", "group", "period", "term", "statistic", "part", "n_firms", "blanked"
        checks = pd.concat(
            [own.filter(keys).astype(object).assign(table=name) for name, own in tables.items()]
        )
        checks = checks.filter(["table", *keys])
        text = (
            f"A cell is blanked if it has fewer than {self.rules.min_cell} firms, if its two "
            f"largest have over {self.rules.dominance:.0%} of its size, or if such a cell could be "
            f"worked out from it. A quantile is the mean of {NEIGHBOURS} firms. "
            f"{_CHECKS}.{self.format} has the counts behind each cell."
        )
        shown = {heading(name): own for name, own in tables.items()}
        self._replace(
            {}, {**tables, _CHECKS: checks}, partial(write_release, tables=shown, rules=text)
        )
        (self.path / INPUTS).unlink(missing_ok=True)
        count = (checks["blanked"] != "").sum()
        terminal.tell(
            f"Blanked {count:,} of {len(checks):,} cells. What was printed is not checked."
        )

    def _replace(
        self,
        writers: dict[str, Callable[[Path], Any]],
        tables: Mapping[str, pd.DataFrame],
        report: Callable[[Path], Any],
    ) -> list[str]:
        writers = writers | {
            f"{name}.{self.format}": partial(write_table, own) for name, own in tables.items()
        }
        writers[REPORT] = report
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
        return written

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


def heading(name: str) -> str:
    return name.replace("_", " ").capitalize()
