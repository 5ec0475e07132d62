"""Reading a panel from a file of any known format."""

import codecs
import contextlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmarkup.data.files import request as limits
from jaxmarkup.data.files import streams, typed_files
from jaxmarkup.data.files.delimited import read_delimited
from jaxmarkup.data.files.request import Loaded, Request
from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.errors import InputError

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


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
) -> Panel:
    """Read a panel from a CSV (perhaps compressed), Excel, Stata, SAS or Parquet file.

    Parameters
    ----------
    path
        The file; its extension gives the format.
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
    loaded = load(path, request)
    if reason := loaded.ambiguous.get(names.resolve(time, list(loaded.frame.columns))):
        raise InputError(reason)
    panel = Panel(loaded.frame, id=id, time=time, product=product, frequency=frequency, every=every)
    panel._value_labels, panel._ambiguous = loaded.value_labels, loaded.ambiguous
    panel._notes += loaded.notes
    options = {name: getattr(request, name) for name in ("missing", "sheet", "decimal", "encoding")}
    panel._source = {"file": Path(path).name, **options}
    return panel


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
    _require_options(file, request)
    try:
        loaded: Loaded = _reader(file)(file, request)
    except InputError:
        raise
    except Exception as error:  # the parsers raise many unrelated types for a damaged file
        raise InputError(
            f"Cannot read {file.name!r} as a {file.suffix.lower()} file: "
            f"{str(error).strip() or type(error).__name__}. Check that it is complete and of that "
            "format, or save it again."
        ) from error
    _blank_codes(loaded, request.missing, request.keys)
    return loaded


def _require_options(file: Path, request: Request) -> None:
    if request.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be . or , and not {request.decimal!r}.")
    if request.sheet is not None and file.suffix.lower() not in _WORKBOOKS:
        raise InputError(f"{file.name!r} is no workbook, and has no sheets. Leave sheet out.")
    try:
        "".encode(codecs.lookup(request.encoding or "utf-8").name)
    except LookupError:
        raise InputError(
            f"There is no encoding {request.encoding!r}. Give a name such as cp1252 or gb18030."
        ) from None


def _reader(file: Path) -> Any:
    suffix = file.suffix.lower()
    if suffix in streams.TEXT + streams.COMPRESSED:
        return read_delimited
    if suffix in (".parquet", ".pq"):
        return typed_files.read_parquet
    if suffix in typed_files.STATISTICAL:
        return typed_files.read_statistical
    if suffix in _WORKBOOKS:
        from jaxmarkup.data.files.workbooks import read_workbook

        return read_workbook
    raise InputError(
        f"Cannot tell the format of {file.name!r} from its extension. Save it as .csv, .xlsx, "
        ".dta, .sas7bdat or .parquet."
    )


def _blank_codes(loaded: Loaded, missing: Sequence[str], keys: Sequence[str]) -> None:
    """By value, so that -1000 is found where it is written -1000.0."""
    codes: list[Any] = list(missing)
    for text in missing:
        with contextlib.suppress(ValueError):
            # Stata stores -999.9 in single precision.
            codes += [number := float(text), float(np.float32(min(max(number, -3e38), 3e38)))]
    frame = loaded.frame
    spared = {names.find(key, list(frame.columns)) for key in keys}
    for position, (name, column) in enumerate(frame.items() if codes else ()):
        if name not in spared and (found := column.astype(object).isin(codes)).any():
            frame.isetitem(position, column.mask(found).array)
