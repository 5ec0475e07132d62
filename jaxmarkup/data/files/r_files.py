"""Reading a data frame from R's `.rds`, `.RData` and `.rda` files. No R code is run."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata

from jaxmarkup.data.files import dates, streams
from jaxmarkup.data.files.request import Loaded, Request, require_size
from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.rows import Label
from jaxmarkup.errors import InputError


class _Column:
    """A vector with the attributes that say what its numbers mean."""

    def __init__(self, values: Any, attributes: Mapping[str, Any]) -> None:
        self.values, self.attributes = values, attributes
        self.kinds = set(map(str, attributes.get("class", ())))


class _Table:
    def __init__(self, columns: Mapping[str, object], attributes: object) -> None:
        self.columns = {str(name): column for name, column in columns.items()}


_CLASSES = (
    "factor",
    "ordered",
    "Date",
    "IDate",
    "POSIXct",
    "POSIXlt",
    "yearmon",
    "yearqtr",
    "haven_labelled",
    "labelled",
    "integer64",
)


def read_r(file: Path, request: Request) -> Loaded:
    content = streams.unpacked_whole(file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes such as tbl_df, which add nothing to a table
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        classes = {"data.frame": _Table, **dict.fromkeys(_CLASSES, _Column)}
        encoding = request.encoding or parsed.extra.encoding or "utf_8"
        convert = rdata.conversion.SimpleConverter(classes, default_encoding=encoding).convert
        objects = _workspace(parsed.object, convert) if content[:2] == b"RD" else convert(parsed)
    columns = _chosen(file, objects, request).columns
    header, keys = list(columns), {names.find(key, list(columns)) for key in request.keys}
    series, labels, variables, notes = {}, {}, {}, list[str]()
    for name in (header[at] for at in request.pick(header)):
        stored = columns[name]
        column = stored if isinstance(stored, _Column) else _Column(stored, {})
        if "label" in column.attributes:
            variables[name] = {"label": " ".join(map(str, column.attributes["label"]))}
        if "POSIXct" in column.kinds:
            zone = str(column.attributes.get("tzone", [""])[0])
            series[name], doubts = dates.from_seconds(_plain(column.values).rename(name), zone)
            notes += doubts
        else:
            series[name], labels[name] = _converted(name, column, name in keys)
    frame = pd.DataFrame(series)
    require_size(*frame.shape)
    return Loaded(
        frame,
        {name: coding for name, coding in labels.items() if coding},
        notes=tuple(notes),
        variables=variables,
    )


def _workspace(
    node: rdata.parser.RObject, convert: Callable[[object], object]
) -> dict[str, object]:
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


def _chosen(file: Path, objects: object, request: Request) -> _Table:
    named = objects if isinstance(objects, Mapping) else {file.stem: objects}
    tables = {str(name): table for name, table in named.items() if isinstance(table, _Table)}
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


def _plain(values: Any) -> pd.Series:
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    return pd.Series(np.ravel(np.asarray(values)))


def _converted(name: str, column: _Column, is_key: bool) -> tuple[pd.Series, dict[Label, str]]:
    """The values, and the labels of any codes."""
    attributes, kinds = column.attributes, column.kinds
    if "POSIXlt" in kinds:
        return _from_clock(column.values), {}
    if isinstance(column.values, list | dict) or np.ndim(column.values) != 1:
        return pd.Series([f"a list or matrix in {name}"] * len(column.values)), {}
    values = _plain(column.values)
    if "factor" in kinds:
        labels = dict(enumerate(map(str, attributes["levels"]), 1))
        # The codes of a firm, a year or an industry's number would pass for the thing itself.
        numeric = pd.to_numeric(pd.Series([*labels.values()]), errors="coerce").notna().all()
        return (values.map(labels), {}) if is_key or numeric else (values, dict(labels.items()))
    if "Date" in kinds:
        return dates.from_days(values), {}
    if kinds & {"yearmon", "yearqtr"}:
        months = ((values - 1970) * 12).round().to_numpy().astype("datetime64[M]")
        return pd.Series(months).dt.to_period("M" if "yearmon" in kinds else "Q"), {}
    if "integer64" in kinds:
        whole = pd.Series(values.to_numpy().view(np.int64), dtype="Int64")
        return whole.mask(whole == np.iinfo(np.int64).min), {}
    values = _without_declared_missing(values, attributes)
    codes = attributes.get("labels")
    if codes is None or not hasattr(codes, "coords"):
        return values, {}
    pairs = zip(codes.to_numpy().tolist(), map(str, codes[codes.dims[0]].values), strict=True)
    return values, {code: label for code, label in pairs if pd.notna(code)}


def as_declared(values: pd.Series, prototype: bytes) -> pd.Series:
    """R's arrow package stores a column's attributes as an empty R vector of its class."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes that declare nothing
        parsed = rdata.parser.parse_data(prototype, extension=".rds")
        empty = rdata.conversion.convert(parsed, {"haven_labelled_spss": _Column})
    return _without_declared_missing(values, getattr(empty, "attributes", {}))


def _without_declared_missing(values: pd.Series, attributes: Mapping[str, Any]) -> pd.Series:
    """haven keeps SPSS's codes for no answer in the data, and R's `is.na` is true of them."""
    if (codes := attributes.get("na_values")) is not None:
        values = values.mask(values.isin(_plain(codes)))
    if (ends := attributes.get("na_range")) is not None:
        values = values.mask(values.between(*_plain(ends)))
    return values


def _from_clock(fields: Mapping[str, object]) -> pd.Series:
    """What `strptime` gives: the calendar and the clock, in the time's own zone."""
    year, month, day, hour, minute, second = (
        _plain(fields[name]).astype(float) for name in ("year", "mon", "mday", "hour", "min", "sec")
    )
    first = ((year - 70) * 12 + month).to_numpy().astype("datetime64[M]").astype("datetime64[s]")
    return pd.Series(first) + pd.to_timedelta(
        (((day - 1) * 24 + hour) * 60 + minute) * 60 + second, unit="s"
    )
