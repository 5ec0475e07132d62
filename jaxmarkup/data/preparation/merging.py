"""Joining another table's columns by the keys that it shares with the panel."""

import datetime

import numpy as np
import pandas as pd

from jaxmarkup.data.files.request import Loaded
from jaxmarkup.data.panels import columns
from jaxmarkup.data.panels.columns import as_text
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Label, Positions
from jaxmarkup.errors import InputError


def merged(panel: Panel, title: str, table: Loaded) -> Panel:
    shared = {name: panel._find(name) for name in table.frame.columns}
    keys = {name: key for name, key in shared.items() if key is not None}
    added = [name for name in shared if name not in keys]
    if not keys or not added:
        lack = "adds no column to" if keys else "shares no column with"
        raise InputError(
            f"{title} {lack} the panel. Its columns are {', '.join(list(shared)[:20])}. Give its "
            "keys, and only those, the panel's names."
        )
    for name in keys:
        if (count := list(table.frame.columns).count(name)) > 1:
            raise InputError(f"{count} columns of {title} are named {name!r}. Rename all but one.")
    pairs = [_common_codes(panel, key, table, name) for name, key in keys.items()]
    here, there = (pd.MultiIndex.from_arrays(side) for side in zip(*pairs, strict=True))
    located = np.flatnonzero(np.all([codes >= 0 for _, codes in pairs], 0))
    there, listed = there[located], ", ".join(keys)
    for row in located[there.duplicated()][:1]:
        values = ", ".join(f"{name} {table.frame[name].iloc[row]}" for name in keys)
        raise InputError(
            f"{title} has several rows for {values}, so joining it by {listed} would repeat the "
            "panel's rows. Keep one row for each, or name the column that tells them apart as the "
            "panel does."
        )
    source = np.append(located, -1)[there.get_indexer(here)]
    if (source[~panel._removed] < 0).all():
        raise InputError(
            f"No row of {title} matches the panel by {listed}. Check that they are coded alike, "
            "and rename a column that is not meant as a key."
        )
    joined = panel._with_columns(table.frame[added].reset_index(drop=True).reindex(source))
    joined._value_labels = panel._value_labels | {
        n: coding for n, coding in table.value_labels.items() if n in added
    }
    joined._variables = table.variables | panel._variables
    joined._ambiguous = panel._ambiguous | {
        n: why for n, why in table.ambiguous.items() if n in added
    }
    joined._notes += table.notes
    if len(lacking := np.flatnonzero((source < 0) & ~panel._removed)):
        joined._notes += (
            f"{len(lacking):,} rows have no match in {title} by {listed}, such as "
            f"{panel._describe(lacking[0])}. Its columns are missing there.",
        )
    return joined


def _common_codes(panel: Panel, key: str, table: Loaded, name: str) -> tuple[Positions, Positions]:
    """By stored values or by labels, whichever match more."""
    codes, stored = panel._categories(key)
    table_codes, table_stored = columns.categories(table.frame[name], None)
    table_labels = table.value_labels.get(name, {})
    by_value = _as_keys(stored, table_stored)
    by_label = _as_keys(
        panel._labelled(key)[1], columns.labelled(columns.as_written(table_stored), table_labels)
    )
    here, there = max(by_value, by_label, key=lambda sides: len(set(sides[0]) & set(sides[1])))
    places = {text: at for at, text in enumerate(dict.fromkeys(here + there))}
    return (
        np.array([*map(places.get, here), -1])[codes],
        np.array([*map(places.get, there), -1])[table_codes],
    )


def _as_keys(*sides: list[Label]) -> list[list[str]]:
    """111 matches 0111 if either side holds numbers."""
    numeric = any(all(isinstance(label, int | float) for label in labels) for labels in sides)
    return [[_key(label, numeric) for label in labels] for labels in sides]


def _key(label: Label, numeric: bool) -> str:
    if isinstance(label, datetime.datetime):
        return str(label.replace(tzinfo=None)).removesuffix(" 00:00:00")
    if numeric and isinstance(label, str):
        try:
            return str(int(label)) if label.isdigit() else as_text(float(label))
        except ValueError:
            return label
    return as_text(label)
