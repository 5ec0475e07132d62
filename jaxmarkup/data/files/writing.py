"""Writing a table as CSV, Parquet, Excel or Stata, atomically and with users' text kept as text."""

import io
import os
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from jaxmarkup.atomic import write_file
from jaxmarkup.data.files import stata
from jaxmarkup.data.panels.frames import named_index_as_columns
from jaxmarkup.data.panels.rows import VARIABLES
from jaxmarkup.errors import InputError, warn

_EXCEL_ROWS = 1_048_575


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, such as `fit.observations()`, with its index only if that is named.

    The extension chooses the format: `.csv`, `.parquet`, `.xlsx` or `.dta`.
    """
    file = Path(path).expanduser()
    writer = WRITERS.get(file.suffix.lower().removeprefix("."))
    if writer is None:
        raise InputError(
            f"Cannot write {file.name!r}: its extension must be .{', .'.join(WRITERS)}."
        )
    table = named_index_as_columns(table).rename(columns=str).reset_index(drop=True)
    write_file(file, writer(table))


def _texts(table: pd.DataFrame) -> list[str]:
    return [str(name) for name, column in table.items() if column.dtype.kind not in "biufM"]


def _csv(table: pd.DataFrame) -> str:
    guarded = []

    def inert(cell: object) -> object:
        # CSV has no types, and a spreadsheet runs such a cell as a formula even if it is quoted.
        if isinstance(cell, str) and re.match(r"\s*([=@]|[+-](?![\d.eE+-]*$))", cell):
            guarded.append(cell)
            return f"'{cell}"
        return cell

    safe = table.copy()
    for name in _texts(table):
        safe[name] = pd.Series([inert(cell) for cell in table[name]], dtype=object)
    # Arrow spells a decimal exactly too, and several times faster than pandas.
    for name in table.select_dtypes("float64").columns:
        if (table[name] != table[name].round())[table[name].notna()].any():
            safe[name] = pd.arrays.ArrowExtensionArray(pa.array(table[name]).cast(pa.string()))
    text = safe.rename(columns=inert).to_csv(index=False, lineterminator="\n")
    if guarded:
        warn(
            f"In CSV, {len(guarded):,} cells such as {guarded[0]!r} get a leading apostrophe, so "
            "that a spreadsheet does not run them. The other formats keep them as they are."
        )
    # Excel takes a file for UTF-8 only after this mark, which some other readers would trip on.
    return text if text.isascii() else f"\ufeff{text}"


def _uniform(table: pd.DataFrame) -> pd.DataFrame:
    """A column of a typed file has one type, so labels of several kinds become text."""
    table = table.infer_objects()
    for name in _texts(table):
        column = table[name].astype(object)
        kind = pd.api.types.infer_dtype(column)
        if kind in ("date", "datetime"):
            table[name] = pd.to_datetime(column)
        elif kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
            table[name] = pd.to_numeric(column, dtype_backend="numpy_nullable")
        else:
            table[name] = column.map(str, na_action="ignore")
    return table


def _long_integers_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Excel and Stata would round an id of more than 15 digits, and so merge firms."""
    long = [
        name
        for name, column in table.items()
        if column.dtype.kind in "iu" and (column.abs() >= 10**15).any()
    ]
    return table.astype(dict.fromkeys(long, "string"))


def _parquet(table: pd.DataFrame) -> bytes:
    periods = {
        str(name): column
        for name, column in table.items()
        if isinstance(column.dtype, pd.PeriodDtype)
    }
    return _uniform(table).assign(**periods).to_parquet(index=False)


def _excel(table: pd.DataFrame) -> bytes:
    if len(table) > _EXCEL_ROWS:
        raise InputError(
            f"A sheet holds {_EXCEL_ROWS:,} rows, and the table has {len(table):,}. Write it as "
            ".csv, .parquet or .dta."
        )
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    stream = io.BytesIO()
    with pd.ExcelWriter(stream, engine="xlsxwriter", engine_kwargs={"options": options}) as book:
        sheet = book.book.add_worksheet("Sheet1")
        # Left to itself, the writer takes {=...} for a formula whatever the options say.
        sheet.add_write_handler(
            str, lambda target, *cell: target.write_string(*cell) if cell[2] else None
        )
        _naive(_long_integers_as_text(_uniform(table))).to_excel(book, index=False)
    return stream.getvalue()


def _naive(table: pd.DataFrame) -> pd.DataFrame:
    zoned = [
        str(name) for name, column in table.items() if isinstance(column.dtype, pd.DatetimeTZDtype)
    ]
    return table.assign(**{name: table[name].dt.tz_localize(None) for name in zoned})


def _stata(table: pd.DataFrame) -> bytes:
    variables = table.attrs.get(VARIABLES, {})
    return stata.content(_naive(_long_integers_as_text(_uniform(table))), variables)


WRITERS: dict[str, Callable[[pd.DataFrame], str | bytes]] = {
    "csv": _csv,
    "parquet": _parquet,
    "xlsx": _excel,
    "dta": _stata,
}
