"""Reading files whose columns have types: Parquet, Stata and SAS."""

from pathlib import Path
from typing import Any

import pandas as pd

from jaxmarkup.data.files.request import Loaded, Request, require_size
from jaxmarkup.data.panels.frames import from_arrow, named_index_as_columns

_READERS = {".dta": "read_dta", ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}
STATISTICAL = tuple(_READERS)


def read_parquet(file: Path, request: Request) -> Loaded:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(file) as source:
        header = source.schema_arrow.names
        picked = [header[at] for at in request.pick(header)]
        require_size(source.metadata.num_rows, len(picked))
        frame = from_arrow(source.read(picked, use_pandas_metadata=True))
    return Loaded(named_index_as_columns(frame))


def read_statistical(file: Path, request: Request) -> Loaded:
    """Stata's yearly, quarterly and monthly dates stay the counts of periods that they are."""
    import pyreadstat

    read = getattr(pyreadstat, _READERS[file.suffix.lower()])

    def attempt(encoding: str | None) -> tuple[pd.DataFrame, Any]:
        details = read(str(file), metadataonly=True, encoding=encoding)[1]
        picked = [details.column_names[at] for at in request.pick(details.column_names)]
        require_size(details.number_rows or 0, len(picked))
        result: tuple[pd.DataFrame, Any] = read(str(file), usecols=picked, encoding=encoding)
        return result

    notes: tuple[str, ...] = ()
    try:
        frame, details = attempt(request.encoding)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if request.encoding or not (isinstance(error, UnicodeError) or "encoding" in str(error)):
            raise
        frame, details = attempt("latin1")
        notes = (f"{file.name!r} has text in no declared encoding, which was read as Latin-1.",)
    for name, kind in details.readstat_variable_types.items():
        if name in frame and kind != "string" and frame[name].dtype == object:
            frame[name] = frame[name].infer_objects()  # integers with missing values
    labels = {name: own for name, own in details.variable_value_labels.items() if name in frame}
    return Loaded(frame, labels, notes=notes)
