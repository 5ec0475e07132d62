"""`jaxmarkup describe FILE`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from jaxmarkup.analysis.description import describe
from jaxmarkup.analysis.roles import guess_roles
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import DATA, READING, Reading
from jaxmarkup.cli.flags import command
from jaxmarkup.data.files.reading import files_of, load, read_panel
from jaxmarkup.data.files.request import Request
from jaxmarkup.data.panels.names import find
from jaxmarkup.errors import InputError

_MOSTLY_DISTINCT = 0.9  # of the rows; a firm's id returns in later periods


@dataclass(frozen=True, kw_only=True)
class Subject:
    """
    Parameters
    ----------
    file
        The panel.
    id
        The column that identifies the firm. By default it is guessed from the names.
    time
        The column of periods. By default it is guessed from the names.
    product
        The column that identifies the product, if there is a row for each of a firm's products.
    share
        A revenue share to check for outliers, such as "materials / sales".
    role
        What a column holds if its name does not tell, as in capital=assets.
    json
        Print JSON instead of tables.
    """

    file: Path
    id: str | None = None
    time: str | None = None
    product: str | None = None
    share: Sequence[str] = ()
    role: Sequence[str] = ()
    json: bool = False


def _guess(frame: pd.DataFrame, role: str, repeats: bool = False) -> str:
    """A name is not enough: `plant` may hold the value of the firm's plant."""
    columns = list(frame.columns)
    named = guess_roles(columns).get(role, [])
    faults = {name: fault for name in named if (fault := _why_no_key(frame, name, repeats))}
    candidates = [name for name in named if name not in faults]
    if len(candidates) != 1:
        others = [name for name in columns if name not in faults]
        listed = ", ".join(map(repr, candidates or others[:30]))
        reasons = "".join(f" {name!r} {fault}." for name, fault in faults.items())
        raise InputError(
            f"Cannot tell which column is the {role}.{reasons} Give --{role}, such as one of "
            f"{listed}."
        )
    terminal.tell(f"Taking {candidates[0]!r} as --{role}.")
    return candidates[0]


def _why_no_key(frame: pd.DataFrame, name: str, repeats: bool) -> str | None:
    values = frame[[name]].iloc[:, 0].dropna()
    if values.empty:
        return "is empty"
    if values.dtype.kind == "f" and (values != values.round()).any():
        return "holds decimals"
    if repeats and values.nunique() > _MOSTLY_DISTINCT * len(values):
        return "has another value in nearly every row"
    return None


def _keys(subject: Subject, reading: Reading) -> tuple[str, str]:
    id, time = subject.id, subject.time or ("year" if reading.wide else None)
    if id is None or time is None:
        frame = load(files_of(subject.file)[0], Request(**reading.of_file)).frame
        time = time or _guess(frame, "time")
        column = find(time, list(frame.columns))
        several_periods = column is not None and len(frame[[column]].drop_duplicates()) > 1
        id = id or _guess(frame, "id", repeats=several_periods)
    return id, time


def _describe(subject: Subject, reading: Reading) -> None:
    id, time = _keys(subject, reading)
    panel = read_panel(subject.file, id=id, time=time, product=subject.product, **vars(reading))
    roles = {
        role.strip().replace("-", "_"): formula
        for role, _, formula in (pair.partition("=") for pair in subject.role)
    }
    found = describe(panel, shares=subject.share, roles=roles)
    if not subject.json:
        print(found)
        return
    tables = {name: getattr(found, name) for name in ("periods", "columns", "shares", "estimators")}
    terminal.print_tables_as_json(
        tables, counts=found.counts, roles=found.roles, warnings=found.warnings
    )


describe_command = command(
    _describe,
    [(Subject, lambda _: DATA), (Reading, lambda _: READING)],
    "Say what a data file holds: firms, periods, gaps, entry and exit, missing and non-positive "
    "values, outlying shares, and which estimators its columns allow.",
    positional="file",
)
