"""From any library's data frame to one of pandas."""

from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.data.panels import names
from jaxmarkup.errors import InputError

_R_MISSING = -(2**31)  # an integer NA, as reticulate sends it


def from_arrow(source: Any) -> pd.DataFrame:
    import pyarrow as pa  # here, so that estimation needs only numerical libraries

    table = pa.table(source)
    # With a missing value, long integer ids would become floats and merge.
    gappy = [
        name
        for name, column in zip(table.column_names, table.columns, strict=True)
        if pa.types.is_int64(column.type) and column.null_count
    ]
    frame: pd.DataFrame = table.to_pandas()
    for name in set(gappy) & set(frame):
        frame[name] = table[name].to_pandas(types_mapper=lambda _: pd.Int64Dtype()).array
    return frame


def named_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def as_pandas(frame: object, keys: list[str | None]) -> pd.DataFrame:
    """A copy, so that later edits cannot change a fit. Keys in the index become columns too."""
    if hasattr(frame, "collect") and hasattr(frame, "collect_schema"):  # a lazy Polars frame
        frame = frame.collect()
    if not isinstance(frame, pd.DataFrame | pd.Series) and hasattr(frame, "__arrow_c_stream__"):
        frame = from_arrow(frame)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"A Panel is made from a pandas DataFrame, or a Polars or Arrow one, not a "
            f"{type(frame).__name__}. For a file, use jaxmarkup.read_panel."
        )
    copied = frame.copy().rename(columns=str)
    for at, (_, column) in enumerate(copied.items()):
        if column.dtype == np.int32 and (column == _R_MISSING).any():
            copied.isetitem(at, column.astype("Int32").mask(column == _R_MISSING).array)
    levels = [str(level) for level in copied.index.names if level is not None]
    for position, level in enumerate(copied.index.names):
        wanted = any(key and names.find(key, levels) == str(level) for key in keys)
        if level is not None and (wanted or copied.index.nlevels > 1) and str(level) not in copied:
            copied[str(level)] = copied.index.get_level_values(position)
    return copied
