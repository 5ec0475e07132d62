"""Reading files whose columns have types: Parquet, Feather, Stata, SAS and SPSS."""

import re
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxmarkup.data.files.request import Loaded, Request, require_size
from jaxmarkup.data.panels.frames import from_arrow, named_index_as_columns

# By display format, what a date counts from 1960. Only the format says that a number is a date.
_DATE_UNITS: dict[str, Literal["D", "s", "ms"]] = {
    r"%-?t[cC]": "ms",
    r"%-?(td|d)": "D",
    r"(?i)DATETIME|DATEAMPM|MDYAMPM|DT|[BE]8601D[NTXZ]|IS8601D[NTZ]|NLDATM|EURDFDT": "s",
    r"(?i)DATE|DDMMYY|MMDDYY|MMYY|YYM|YYQ|YEAR|MON|QTR|DAY|DOWNAME|WEEK|WORDDAT|JUL|NLDATE|EURDF"
    r"|([BE]|IS)8601DA": "D",
}
_SPSS_1970 = 12_219_379_200  # in its seconds from 1582


def read_parquet(file: Path, request: Request) -> Loaded:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(file) as source:
        header = source.schema_arrow.names
        picked = [header[at] for at in request.pick(header)]
        require_size(source.metadata.num_rows, len(picked))
        frame = from_arrow(source.read(picked, use_pandas_metadata=True))
    return Loaded(named_index_as_columns(frame))


def read_feather(file: Path, request: Request) -> Loaded:
    import pyarrow.feather

    table = pyarrow.feather.read_table(file, memory_map=True)
    picked = table.select(request.pick(table.column_names))
    require_size(picked.num_rows, picked.num_columns)
    return Loaded(named_index_as_columns(from_arrow(picked)))


def read_statistical(file: Path, request: Request, kind: str) -> Loaded:
    """Stata's yearly, quarterly and monthly dates stay the counts of periods that they are."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")

    def attempt(encoding: str | None) -> tuple[pd.DataFrame, Any]:
        details = read(str(file), metadataonly=True, encoding=encoding)[1]
        picked = [details.column_names[at] for at in request.pick(details.column_names)]
        require_size(details.number_rows or 0, len(picked))
        rows: Any = partial(read, str(file), usecols=picked, encoding=encoding)
        try:
            result: tuple[pd.DataFrame, Any] = rows()
        except OverflowError:  # it takes the seconds of a format such as DTDATE for days
            result = rows(disable_datetime_conversion=True)
        return result

    notes: tuple[str, ...] = ()
    try:
        frame, details = attempt(request.encoding)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if request.encoding or not (isinstance(error, UnicodeError) or "encoding" in str(error)):
            raise
        frame, details = attempt("latin1")
        notes = (f"{file.name!r} has text in no declared encoding, which was read as Latin-1.",)
    for name in frame:
        stored, shown = details.readstat_variable_types[name], details.original_variable_types[name]
        if stored != "string" and frame[name].dtype == object:
            frame[name] = frame[name].infer_objects()  # integers with missing values
        units = (unit for pattern, unit in _DATE_UNITS.items() if re.match(pattern, shown or ""))
        if kind == "sav":
            if frame[name].dtype.kind == "f" and re.match("QYR|MOYR|WKYR", shown or ""):
                frame[name] = pd.to_datetime(frame[name] - _SPSS_1970, unit="s")
        elif frame[name].dtype.kind in "iuf" and (unit := next(units, None)):
            frame[name] = pd.to_datetime(frame[name], unit=unit, origin="1960-01-01")
        elif stored == "float" and request.is_identifier(str(name), details.column_names):
            # The panel tells from the type that long identifiers have lost digits.
            frame[name] = frame[name].astype(np.float32 if frame[name].max() > 2**24 else float)
    labels = {name: own for name, own in details.variable_value_labels.items() if name in frame}
    return Loaded(frame, labels, notes=notes)
