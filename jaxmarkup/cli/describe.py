"""`jaxmarkup describe FILE`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxmarkup.analysis.description import describe
from jaxmarkup.analysis.roles import guess_roles
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import DATA, READING, Reading
from jaxmarkup.cli.flags import command
from jaxmarkup.data.files.reading import load, read_panel
from jaxmarkup.data.files.request import Request
from jaxmarkup.errors import InputError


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


def _guess(columns: list[str], role: str) -> str:
    candidates = guess_roles(columns).get(role, [])
    if len(candidates) != 1:
        listed = ", ".join(map(repr, candidates or columns[:30]))
        raise InputError(f"Cannot tell which column is the {role}. Give --{role}, one of {listed}.")
    terminal.tell(f"Taking {candidates[0]!r} as --{role}.")
    return candidates[0]


def _describe(subject: Subject, reading: Reading) -> None:
    id, time = subject.id, subject.time
    if id is None or time is None:
        columns = list(load(subject.file, Request(**reading.of_file)).frame.columns)
        id, time = id or _guess(columns, "id"), time or _guess(columns, "time")
    panel = read_panel(subject.file, id=id, time=time, product=subject.product, **vars(reading))
    roles = {
        role.strip().replace("-", "_"): formula
        for role, _, formula in (own.partition("=") for own in subject.role)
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
