"""Joining another table's columns by the keys that it shares with the panel."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.data.files.request import Loaded
from jaxmarkup.data.files.stacking import as_text
from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.errors import InputError


def merged(panel: Panel, title: str, table: Loaded) -> Panel:
    shared = {name: names.find(name, list(panel._frame.columns)) for name in table.frame.columns}
    keys = {name: own for name, own in shared.items() if own is not None}
    added = [name for name in shared if name not in keys]
    if not keys or not added:
        lack = "adds no column to" if keys else "shares no column with"
        raise InputError(
            f"{title} {lack} the panel. Its columns are {', '.join(list(shared)[:20])}. Give its "
            "keys, and only those, the panel's names."
        )
    other = copy.copy(panel)  # to read the table's categories as the panel's are read
    other._frame, other._value_labels = table.frame, table.value_labels
    other._removed = np.zeros(len(other), bool)
    pairs = [_common_codes(panel, own, other, name) for name, own in keys.items()]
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
        n: own for n, own in table.value_labels.items() if n in added
    }
    joined._ambiguous = panel._ambiguous | {
        n: own for n, own in table.ambiguous.items() if n in added
    }
    joined._notes += table.notes
    if len(lacking := np.flatnonzero((source < 0) & ~panel._removed)):
        joined._notes += (
            f"{len(lacking):,} rows have no match in {title} by {listed}, such as "
            f"{panel._describe(lacking[0])}. Its columns are missing there.",
        )
    return joined


def _common_codes(panel: Panel, name: str, other: Panel, other_name: str) -> tuple[Any, Any]:
    """By stored values or by labels, whichever match more; 111 matches 0111 if it is a number."""

    def keyed(as_labels: bool) -> list[tuple[Any, list[str]]]:
        sides = [
            own._labelled(column) if as_labels else own._categories(column)
            for own, column in ((panel, name), (other, other_name))
        ]
        numeric = any(all(isinstance(own, int | float) for own in labels) for _, labels in sides)
        return [(codes, [_key(own, numeric) for own in labels]) for codes, labels in sides]

    sides = max(keyed(False), keyed(True), key=lambda own: len(set(own[0][1]) & set(own[1][1])))
    places = {key: at for at, key in enumerate(dict.fromkeys(sides[0][1] + sides[1][1]))}
    here, there = (np.array([*map(places.get, keys), -1])[codes] for codes, keys in sides)
    return here, there


def _key(label: Any, numeric: bool) -> str:
    if hasattr(label, "isoformat"):
        local = label.replace(tzinfo=None) if getattr(label, "tzinfo", None) else label
        return str(local).removesuffix(" 00:00:00")
    if numeric and isinstance(label, str):
        try:
            return str(int(label)) if label.isdigit() else as_text(float(label))
        except ValueError:
            return label
    return as_text(label)
