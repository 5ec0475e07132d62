"""Labels, columns and tables as JSON and arrays, and back, with their types."""

import contextlib
import datetime
import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.errors import InputError
from jaxmarkup.results.formats.archive import Reader, Record, Writer


def encode(value: object) -> object:
    """What JSON lacks becomes an object with one key, which names the type."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or value is pd.NaT:
        return {"missing": str(value)}
    match value:
        case float() if not math.isfinite(value):
            return {"float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [encode(item) for item in value]
        case tuple():
            return {"tuple": [encode(item) for item in value]}
        case dict():
            return {"pairs": [[encode(key), encode(item)] for key, item in value.items()]}
        case datetime.datetime():
            return {"timestamp": value.isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
        case datetime.time():
            return {"time": value.isoformat()}
        case datetime.timedelta():
            return {"nanoseconds": pd.Timedelta(value).value}
        case decimal.Decimal():
            return {"decimal": str(value)}
        case bytes():
            return {"bytes": value.hex()}
        case pd.Period():
            return {"period": [str(value.start_time), value.freqstr]}
        case pd.Interval():
            return {"interval": [encode(value.left), encode(value.right), value.closed]}
    raise InputError(f"Cannot save a {type(value).__name__}. Convert it to text or numbers.")


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    return _DECODERS[kind](decode(content))


_DECODERS: dict[str, Callable[..., object]] = {
    "missing": {"<NA>": pd.NA, "NaT": pd.NaT}.__getitem__,
    "float": float,
    "tuple": tuple,
    "pairs": dict,
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "nanoseconds": pd.Timedelta,
    "decimal": decimal.Decimal,
    "bytes": bytes.fromhex,
    "period": lambda parts: pd.Period(*parts),
    "interval": lambda parts: pd.Interval(*parts),
}


def write_column(values: Any, writer: Writer) -> Record:
    column = pd.Series(values, dtype=values.dtype)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufcmM":
        return {"array": writer.array(column.to_numpy())}
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {
            "codes": writer.array(column.cat.codes),
            "categories": write_column(column.cat.categories, writer),
            "ordered": bool(column.cat.ordered),
        }
    cells = column.to_numpy(object)
    # By type as well as value, since 1, 1.0 and True are equal.
    seen: dict[tuple[type, str | int], int] = {}
    codes = np.array([seen.setdefault(_key(cell), len(seen)) for cell in cells], np.int64)
    distinct = cells[np.unique(codes, return_index=True)[1]]
    return {
        "codes": writer.array(codes),
        "values": encode(list(distinct)),
        "dtype": str(column.dtype),
    }


def _key(cell: object) -> tuple[type, str | int]:
    return type(cell), cell if isinstance(cell, str | int) else repr(cell)


def read_column(record: Record, reader: Reader) -> "pd.Series[Any]":
    if "array" in record:
        return pd.Series(reader.array(record["array"]))
    codes = reader.array(record["codes"])
    if "categories" in record:
        categories = pd.Index(read_column(record["categories"], reader))
        return pd.Series(pd.Categorical.from_codes(codes, categories, record["ordered"]))
    distinct = pd.Series(decode(record["values"]), dtype=object)
    # If a later pandas no longer knows the type's name, the values still stand.
    with contextlib.suppress(TypeError, ValueError, NotImplementedError):
        if record["dtype"] != "str" or pd.api.types.pandas_dtype("str").kind == "O":
            distinct = distinct.astype(record["dtype"])
    return distinct.take(codes).reset_index(drop=True)


def write_frame(frame: pd.DataFrame, writer: Writer) -> Record:
    index, columns = frame.index, []
    for name, column in frame.items():
        try:
            columns.append({"name": encode(name), **write_column(column, writer)})
        except InputError as error:
            raise InputError(f"In the column {name!r}: {error}") from error
    is_plain = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(frame)))
    names = [] if is_plain and index.name is None else index.names
    levels = [
        {"name": encode(name), **write_column(index.get_level_values(level), writer)}
        for level, name in enumerate(names)
    ]
    return {"columns": columns, "index": levels}


def read_frame(record: Record, reader: Reader) -> pd.DataFrame:
    def part(records: list[Record]) -> pd.DataFrame:
        frame = pd.DataFrame({at: read_column(one, reader) for at, one in enumerate(records)})
        return frame.set_axis([decode(column["name"]) for column in records], axis=1)

    frame, levels = part(record["columns"]), part(record["index"])
    if record["index"]:
        names = [decode(level["name"]) for level in record["index"]]
        index = pd.MultiIndex.from_frame(levels, names=names)
        frame.index = index if len(names) > 1 else index.get_level_values(0)
    return frame
