"""What is asked of a file's reader, what it gives back, and the limits on both."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from jaxmarkup.data.files.wide import refuse_wide
from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.parsing import parse
from jaxmarkup.data.panels.rows import Label, Variable
from jaxmarkup.errors import InputError

MAX_BYTES = 50_000_000_000
MAX_BYTES_IN_MEMORY = 4_000_000_000  # of a file that is unpacked whole, whichever columns are kept
MAX_COLUMNS = 200_000
MAX_ROWS = 200_000_000
MAX_VALUES = 2_000_000_000


@dataclass(frozen=True, kw_only=True)
class Request:
    identifiers: tuple[str, ...] = ()  # the firm and any product: text, unless plainly integers
    time: str | None = None
    formulas: tuple[str, ...] | None = None  # None for every column
    missing: tuple[str, ...] = ()
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    table: str | None = None
    # Columns that a merge or a formula will add. The file's own of those names are loaded too.
    elsewhere: tuple[str, ...] = ()

    @property
    def keys(self) -> tuple[str, ...]:
        return self.identifiers if self.time is None else (*self.identifiers, self.time)

    def is_header(self, cells: Iterable[object]) -> bool:
        present = {names.fold(str(cell)) for cell in cells}
        return bool(self.keys) and all(names.fold(key) in present for key in self.keys)

    def is_identifier(self, name: str, header: Sequence[str]) -> bool:
        return any(names.find(key, header) == name for key in self.identifiers)

    def missing_in(self, name: str, header: Sequence[str]) -> tuple[str, ...]:
        """A code such as 99 may also be a year. Zeros are judged later, as numbers."""
        if self.time and names.find(self.time, header) == name:
            return ()
        return tuple(code for code in self.missing if not re.fullmatch(r"0(\.0*)?", code))

    def pick(self, header: Sequence[str]) -> list[int]:
        """The positions of the columns to load."""
        if len(header) > MAX_COLUMNS:
            raise too_large(f"more than {MAX_COLUMNS:,} columns")
        if self.time is not None:
            refuse_wide(header, self.time)
        used = {names.resolve(key, header) for key in self.keys}
        shared = {name: names.find(name, header) for name in self.elsewhere}
        known = [*header, *(name for name, column in shared.items() if column is None)]
        used |= set(filter(None, shared.values()))
        for formula in self.formulas or ():
            parts = [names.find(part, known) for part in formula.split("^")]
            used |= set(filter(None, parts)) if all(parts) else parse(formula, known).columns
        return [at for at, name in enumerate(header) if self.formulas is None or name in used]


@dataclass(frozen=True)
class Loaded:
    frame: pd.DataFrame
    value_labels: dict[str, dict[Label, str]] = field(default_factory=dict)
    # Why a column's numbers are ambiguous. It is an error only if the column is used as numbers.
    ambiguous: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    variables: dict[str, Variable] = field(default_factory=dict)


def require_size(n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_ROWS:
        raise too_large(f"more than {MAX_ROWS:,} rows")
    if n_rows * n_columns > MAX_VALUES:
        raise too_large(f"more than {MAX_VALUES:,} values in the columns to be loaded")


def require_bytes(n_bytes: int, limit: int | None = None) -> None:
    if n_bytes > (limit := limit or MAX_BYTES):
        raise too_large(f"more than {limit:,} bytes")


def too_large(what: str) -> InputError:
    return InputError(
        f"The data have {what}, which is the limit. Split them by industry, or keep fewer columns."
    )
