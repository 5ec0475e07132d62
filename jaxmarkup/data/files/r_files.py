"""Reading a data frame from R's `.rds`, `.RData` and `.rda` files. No R code is run."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata

from jaxmarkup.data.files import streams
from jaxmarkup.data.files.request import Loaded, Request, require_size
from jaxmarkup.data.panels import names
from jaxmarkup.errors import InputError

_MAX_BYTES = 4_000_000_000  # the whole file is parsed in memory


class _Column:
    """A vector with the attributes that say what its numbers mean."""

    def __init__(self, values: Any, attributes: Mapping[str, Any]) -> None:
        self.values, self.attributes = values, attributes


class _Table:
    def __init__(self, columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> None:
        self.columns = {str(name): own for name, own in columns.items()}


_CLASSES = (
    "factor",
    "ordered",
    "Date",
    "IDate",
    "POSIXct",
    "haven_labelled",
    "labelled",
    "integer64",
)


def read_r(file: Path, request: Request) -> Loaded:
    content = streams.unpacked(file, _MAX_BYTES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes such as tbl_df, which add nothing to a table
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        classes: Any = {"data.frame": _Table, **dict.fromkeys(_CLASSES, _Column)}
        encoding = request.encoding or parsed.extra.encoding or "utf_8"
        convert = rdata.conversion.SimpleConverter(classes, default_encoding=encoding).convert
        objects = _workspace(parsed.object, convert) if content[:2] == b"RD" else convert(parsed)
    columns = _chosen(file, objects, request).columns
    header, keys = list(columns), {names.find(key, list(columns)) for key in request.keys}
    series, labels = {}, {}
    for name in (header[at] for at in request.pick(header)):
        series[name], labels[name] = _converted(name, columns[name], name in keys)
    frame = pd.DataFrame(series)
    require_size(*frame.shape)
    return Loaded(frame, {name: own for name, own in labels.items() if own})


def _workspace(node: Any, convert: Any) -> dict[str, Any]:
    """By name. A function or a fitted model beside the data is not converted, which may fail."""
    found = {}
    while node.tag is not None:
        value, following = node.value
        attribute = value.attributes
        while attribute is not None and attribute.tag is not None:
            if convert(attribute.tag) == "row.names":
                found[str(convert(node.tag))] = convert(value)
            attribute = attribute.value[1]
        node = following
    return found


def _chosen(file: Path, objects: Any, request: Request) -> _Table:
    named = objects if isinstance(objects, Mapping) else {file.stem: objects}
    tables = {str(name): own for name, own in named.items() if isinstance(own, _Table)}
    if not tables:
        raise InputError(f"{file.name!r} holds no data frame. Save the panel as one.")
    if request.table is None and len(tables) == 1:
        return next(iter(tables.values()))
    if request.table not in tables:
        asked = "" if request.table is None else f", and none named {request.table!r}"
        raise InputError(
            f"{file.name!r} holds the tables {', '.join(tables)}{asked}. Choose one with --table "
            "(table= in Python)."
        )
    return tables[request.table]


def _converted(name: str, column: Any, is_key: bool) -> tuple["pd.Series[Any]", dict[float, str]]:
    """The values, and the labels of any codes."""
    attributes = column.attributes if isinstance(column, _Column) else {}
    values = column.values if isinstance(column, _Column) else column
    if np.ndim(values) != 1 or isinstance(values, list | dict):
        return pd.Series([f"a list or matrix in {name}"]).repeat(len(values)).reset_index(
            drop=True
        ), {}
    kinds = set(map(str, attributes.get("class", ())))
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    own = pd.Series(np.asarray(values))
    if "factor" in kinds:
        labels = dict(enumerate(map(str, attributes["levels"]), 1))
        # The codes of a firm, a year or an industry's number would pass for the thing itself.
        numeric = pd.to_numeric(pd.Series([*labels.values()]), errors="coerce").notna().all()
        return (own.map(labels), {}) if is_key or numeric else (own, dict(labels.items()))
    if kinds & {"Date", "POSIXct"}:
        return pd.to_datetime(own, unit="D" if "Date" in kinds else "s"), {}
    if "integer64" in kinds:
        whole = pd.Series(own.to_numpy().view(np.int64), dtype="Int64")
        return whole.mask(whole == np.iinfo(np.int64).min), {}
    codes = attributes.get("labels")
    if codes is None or not hasattr(codes, "coords"):
        return own, {}
    return own, dict(
        zip(codes.to_numpy().tolist(), map(str, codes[codes.dims[0]].values), strict=True)
    )
