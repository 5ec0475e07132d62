"""Reading files whose columns have types: Parquet, Feather, Stata, SAS and SPSS."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from jaxmarkup.data.files import dates, partitions
from jaxmarkup.data.files.request import Loaded, Request, require_size
from jaxmarkup.data.panels.frames import from_arrow, named_index_as_columns
from jaxmarkup.data.panels.rows import Variable
from jaxmarkup.errors import InputError


def read_parquet(file: Path, request: Request) -> Loaded:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(file) as source:
        stored, n_rows = source.schema_arrow.names, source.metadata.num_rows
        keys = {name: value for name, value in partitions.keys_of(file) if name not in stored}
        header = [*stored, *keys]
        picked = [header[at] for at in request.pick(header)]
        require_size(n_rows, len(picked))
        index = (source.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        table = source.read([name for name in stored if name in picked or name in index])
        # Spark's old type of time is an instant in UTC, though it names no zone.
        instants = {column.name for column in source.schema if column.physical_type == "INT96"}
    loaded = _from_table(table, instants)
    added = {name: keys[name].repeat(n_rows).array for name in picked if name in keys}
    return Loaded(loaded.frame.assign(**added), notes=loaded.notes)


def read_feather(file: Path, request: Request) -> Loaded:
    import pyarrow.feather

    table = pyarrow.feather.read_table(file, memory_map=True)
    picked = table.select(request.pick(table.column_names))
    require_size(picked.num_rows, picked.num_columns)
    return _from_table(picked, set())


def _from_table(table: pa.Table, instants: set[str]) -> Loaded:
    frame, notes = named_index_as_columns(from_arrow(table)), list[str]()
    is_from_r = b"r" in (table.schema.metadata or {})
    for field in table.schema:
        name, metadata = field.name, field.metadata or {}
        is_unzoned = pa.types.is_timestamp(field.type) and field.type.tz is None
        if is_unzoned and name in frame and (is_from_r or name in instants):
            frame[name], doubts = dates.in_unknown_zone(frame[name])
            notes += doubts
        if metadata.get(b"ARROW:extension:name") == b"arrow.r.vctrs":
            from jaxmarkup.data.files.r_files import as_declared

            frame[name] = as_declared(frame[name], metadata[b"ARROW:extension:metadata"])
    return Loaded(frame, notes=tuple(notes))


def read_statistical(file: Path, request: Request, kind: str) -> Loaded:
    """Stata's yearly, quarterly and monthly dates stay the counts of periods that they are."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    try:
        header = read(str(file), metadataonly=True, encoding=request.encoding)[1]
        picked = [header.column_names[at] for at in request.pick(header.column_names)]
        require_size(header.number_rows or 0, len(picked))
        # Its own conversion knows only some formats, and takes the seconds of DTDATE for days.
        frame, details = read(
            str(file), usecols=picked, encoding=request.encoding, disable_datetime_conversion=True
        )
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if not (isinstance(error, UnicodeError) or "encoding" in str(error)):
            raise
        raise InputError(
            f"The text in {file.name!r} is not in the encoding that was expected. Give the right "
            "one with --encoding (encoding= in Python), such as latin1 or gb18030."
        ) from error
    for name in frame:
        stored, shown = details.readstat_variable_types[name], details.original_variable_types[name]
        if stored != "string" and frame[name].dtype == object:
            frame[name] = frame[name].infer_objects()  # integers with missing values
        if stored != "string":
            frame[name] = dates.as_displayed(frame[name], kind, shown or "")
        is_single = stored == "float" and frame[name].dtype.kind == "f"
        if is_single and request.is_identifier(str(name), details.column_names):
            # The panel tells from the type that long identifiers have lost digits.
            frame[name] = frame[name].astype(np.float32 if frame[name].max() > 2**24 else float)
    labels = {
        # Stata's .a to .z may have labels, but are missing.
        name: {code: label for code, label in coding.items() if kind != "dta" or code != str(code)}
        for name, coding in details.variable_value_labels.items()
        if name in frame
    }
    variables = {name: _variable(details, name, kind) for name in details.column_names}
    return Loaded(frame, labels, variables=variables)


def _variable(details: Any, name: str, kind: str) -> Variable:
    found = {"label": details.column_names_to_labels.get(name)}
    if kind == "dta":
        stored = details.readstat_variable_types[name]
        found["type"] = {"float": "float32", "double": "float64"}.get(stored, stored)
        found["format"] = details.original_variable_types[name]
        if stored == "string":  # the reader counts the byte that ends a text
            found["width"] = str(details.variable_storage_width[name] - 1)
    return {key: value for key, value in found.items() if value}
