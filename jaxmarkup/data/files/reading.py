"""Reading a panel from a file of any known format."""

import codecs
import contextlib
import dataclasses
import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.data.files import request as limits
from jaxmarkup.data.files import typed_files
from jaxmarkup.data.files.delimited import read_delimited
from jaxmarkup.data.files.kinds import kind_of
from jaxmarkup.data.files.request import Loaded, Request
from jaxmarkup.data.files.wide import lengthened, yearly_columns
from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.errors import InputError


def read_panel(
    path: str | os.PathLike[str],
    *,
    id: str,
    time: str,
    product: str | None = None,
    columns: Iterable[str] | None = None,
    missing: Iterable[str | float] | str | float = (),
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    frequency: str | None = None,
    every: int | None = None,
    wide: bool = False,
) -> Panel:
    """Read a panel from a CSV (perhaps compressed), Excel, Stata, SAS or Parquet file.

    Parameters
    ----------
    path
        The file. Its content gives the format, or else its extension does.
    id, time, product, frequency, every
        As for a `Panel`.
    columns
        Load only what these columns or formulas need, such as `model.columns_used`.
    missing
        Codes for a missing value, such as -1000. They never apply to the id or the time.
    sheet
        A workbook's sheet, by name or counted from 1. The default is the one with the id and time.
    decimal
        The decimal mark, `.` or `,`, if the file's numbers leave it unclear.
    encoding
        A text file's encoding, such as `cp1250`, if it is neither UTF-8 nor UTF-16.
    wide
        The file has a column for each variable and year, such as `Sales 2010`. It is reshaped, and
        `time` names the new column of years.
    """
    request = Request(
        identifiers=(id,) if product is None else (id, product),
        time=time,
        formulas=None if columns is None else as_texts(columns),
        missing=as_texts(missing),
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    loaded = _load_wide(path, request, time) if wide else load(path, request)
    if reason := loaded.ambiguous.get(names.resolve(time, list(loaded.frame.columns))):
        raise InputError(reason)
    panel = Panel(loaded.frame, id=id, time=time, product=product, frequency=frequency, every=every)
    panel._value_labels, panel._ambiguous = loaded.value_labels, loaded.ambiguous
    panel._notes += loaded.notes
    options = {name: getattr(request, name) for name in ("missing", "sheet", "decimal", "encoding")}
    panel._source = {"file": Path(path).name, **options} | ({"wide": True} if wide else {})
    return panel


def _load_wide(path: str | os.PathLike[str], request: Request, time: str) -> Loaded:
    loaded = load(path, dataclasses.replace(request, time=None, formulas=None))
    yearly, frame = yearly_columns(list(loaded.frame.columns)), lengthened(loaded.frame, time)

    def renamed(facts: dict[str, Any]) -> dict[str, Any]:
        return {yearly.get(name, (name,))[0]: fact for name, fact in facts.items()}

    frame = frame.iloc[:, request.pick(list(frame.columns))]
    return Loaded(frame, renamed(loaded.value_labels), renamed(loaded.ambiguous), loaded.notes)


def as_texts(values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(str, values if several else [values]))


def existing_file(path: str | os.PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(file)!r}. Check the path.")
    return file


def load(path: str | os.PathLike[str], request: Request) -> Loaded:
    file = existing_file(path)
    if file.stat().st_size > limits.MAX_BYTES:
        raise limits.too_large(f"more than {limits.MAX_BYTES:,} bytes")
    try:
        kind = kind_of(file)
        _require_options(file, kind, request)
        loaded: Loaded = _reader(kind)(file, request)
    except InputError:
        raise
    except Exception as error:  # the parsers raise many unrelated types for a damaged file
        raise InputError(
            f"Cannot read {file.name!r} as a {file.suffix.lower()} file: "
            f"{str(error).strip() or type(error).__name__}. Check that it is complete and of that "
            "format, or save it again."
        ) from error
    notes = _blank_codes(loaded.frame, request.missing, request.keys)
    return dataclasses.replace(loaded, notes=loaded.notes + notes)


def _require_options(file: Path, kind: str, request: Request) -> None:
    if request.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be . or , and not {request.decimal!r}.")
    if request.sheet is not None and kind != "workbook":
        raise InputError(f"{file.name!r} is no workbook, and has no sheets. Leave sheet out.")
    try:
        "".encode(codecs.lookup(request.encoding or "utf-8").name)
    except LookupError:
        raise InputError(
            f"There is no encoding {request.encoding!r}. Give a name such as cp1252 or gb18030."
        ) from None


def _reader(kind: str) -> Any:
    if kind == "workbook":
        from jaxmarkup.data.files.workbooks import read_workbook

        return read_workbook
    readers = {"text": read_delimited, "parquet": typed_files.read_parquet}
    return readers.get(kind, partial(typed_files.read_statistical, kind=kind))


def _blank_codes(
    frame: pd.DataFrame, missing: Sequence[str], keys: Sequence[str]
) -> tuple[str, ...]:
    """By value, so that -1000 is found where it is written -1000.0."""
    codes: list[Any] = list(missing)
    for text in missing:
        with contextlib.suppress(ValueError):
            # Stata stores -999.9 in single precision.
            codes += [number := float(text), float(np.float32(min(max(number, -3e38), 3e38)))]
    spared = {names.find(key, list(frame.columns)) for key in keys}
    found = {
        position: column.astype(object).isin(codes)
        for position, (name, column) in enumerate(frame.items() if codes else ())
        if name not in spared
    }
    counts = {position for position in found if _is_log_of_count(frame.iloc[:, position])}
    if not any(coded.any() for position, coded in found.items() if position not in counts):
        counts = set()  # the code can be meant for no other column
    notes = []
    for position, coded in found.items():
        column = frame.iloc[:, position]
        if position in counts and (ones := (column == 0) & coded & ~_filled(found)).any():
            coded = coded & ~ones
            notes.append(
                f"{column.name} is the log of a count, so its {ones.sum():,} zeros in rows with "
                "other data are kept as the log of one."
            )
        if coded.any():
            frame.isetitem(position, column.mask(coded).array)
    return tuple(notes)


def _is_log_of_count(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind != "f":
        return False
    return bool(abs(column[column > 0].min() - np.log(2)) < 1e-3)


def _filled(found: dict[int, "pd.Series[bool]"]) -> Any:
    """The rows in which every column that ever holds a code does."""
    return np.all([coded for coded in found.values() if coded.any()], axis=0)
