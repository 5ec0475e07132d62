"""A saved result, with any columns that its fit did not load."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from jaxmarkup.cli import terminal
from jaxmarkup.cli.folder import INPUTS
from jaxmarkup.cli.switching import SAVED, recover
from jaxmarkup.data.files.reading import as_texts, panel_from
from jaxmarkup.data.files.request import Request
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.parsing import parse
from jaxmarkup.errors import InputError
from jaxmarkup.results.fit import Result, fit_of
from jaxmarkup.storage.loading import load


@dataclass(frozen=True, kw_only=True)
class Saved:
    """
    Parameters
    ----------
    result
        A saved fit, bootstrap or posterior, or the folder that --out wrote.
    data
        The file that the fit read, for columns that it did not use. By default it is looked for
        where it was.
    """

    result: Path
    data: Sequence[str] = ()

    @property
    def file(self) -> Path:
        path = self.result.expanduser()
        recover(path if path.is_dir() else path.parent)
        if not path.is_dir():
            return path
        # The folder of aggregate, decompose or regress has their table, and no fit.
        others = sorted(path.glob("*.jaxmarkup"))
        return others[0] if len(others) == 1 else path / SAVED

    def open(self, formulas: Sequence[str]) -> Result:
        result: Result = load(self.file)
        if isinstance(result, pd.DataFrame):
            raise InputError(f"{self.result} holds only a table. Give the folder of its fit.")
        fit = fit_of(result)
        known = [*fit._panel._frame.columns, *fit._by_row(), "markup", "log_markup"]
        try:
            for text in formulas:
                parse(text, known)
        except InputError as error:
            if not (files := self.data or self._inputs(fit._panel)):
                raise InputError(
                    f"{error} The result holds only the columns that its fit used; for others, "
                    "give the fit's file as --data."
                ) from error
            _add_columns(fit._panel, files, formulas, known)
        return result

    def _inputs(self, panel: Panel) -> list[str]:
        listing = self.file.with_name(INPUTS)
        paths = os.fsdecode(listing.read_bytes()).splitlines() if listing.is_file() else []
        names = str(panel._source.get("file")).split(", ")
        found = [path for path in paths if Path(path).name in names and Path(path).exists()]
        return found if len(found) == len(names) else []


def _add_columns(
    panel: Panel, files: Sequence[str], formulas: Sequence[str], known: list[str]
) -> None:
    """In place, since the result's draws hold the same panel."""
    source, calendar = panel._source, panel._calendar
    request = Request(
        identifiers=tuple(panel._key_names[:-1]),
        time=panel.time,
        formulas=tuple(formulas),
        missing=as_texts(source.get("missing", ())),
        elsewhere=tuple(known),
        **{name: source.get(name) for name in ("sheet", "decimal", "encoding", "table")},
    )
    keys = {name: getattr(panel, name) for name in ("id", "time", "product")}
    keys |= {"frequency": calendar.frequency, "every": calendar.every}
    read = panel_from(files, request, bool(source.get("wide")), keys)
    same = len(read) == len(panel) and all(
        (read._categories(name)[0] == panel._categories(name)[0]).all() for name in panel._key_names
    )
    if not same:
        raise InputError(
            f"{Path(files[0]).name!r} no longer has the rows that the fit read, so its columns "
            "cannot be added. Give the original as --data, or fit again."
        )
    added = read._frame[[name for name in read._frame.columns if name not in known]]
    panel._frame = panel._with_columns(added)._frame
    panel._value_labels = read._value_labels | panel._value_labels
    panel._variables = read._variables | panel._variables
    panel._ambiguous = read._ambiguous | panel._ambiguous
    terminal.tell(f"Taking {', '.join(added.columns)} from {Path(files[0]).name!r}.")
