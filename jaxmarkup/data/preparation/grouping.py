"""Firms that change group, and groups that are too small."""

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.data.panels.steps import CHANGED, Step
from jaxmarkup.errors import InputError

SWITCHERS = "keep", "first", "last", "commonest"
SMALL_GROUPS = "gather", "drop"
_LISTED = 30


def with_one_group(panel: Panel, by: str, rule: str) -> Panel:
    """Each firm's selected rows decide. A tie for the commonest goes to the latest."""
    codes = panel._categories(by)[0]
    rows = panel._order[(panel._selected & (codes >= 0))[panel._order]]
    table = pd.DataFrame({"firm": panel._firm[rows], "code": codes[rows], "row": rows})
    if rule == "commonest":
        counts = table.groupby(["firm", "code"])["row"].transform("size")
        table = table.iloc[np.argsort(counts.to_numpy(), kind="stable")]
    chosen = table.drop_duplicates("firm", keep="first" if rule == "first" else "last")
    source = np.full(panel._firm.max() + 2, -1)
    source[chosen["firm"]] = chosen["row"]
    source = np.where(source[panel._firm] >= 0, source[panel._firm], np.arange(len(panel)))
    step = Step(f"given the firm's {rule} {by}", np.flatnonzero(codes[source] != codes), CHANGED)
    column = panel._column(by).iloc[source]
    return panel._with_columns(column.to_frame())._after([step])


def without_small_groups(panel: Panel, by: str, least: int, rule: str) -> Panel:
    codes, labels = panel._labelled(by)
    rows: Positions = panel._order[(panel._selected & (codes >= 0))[panel._order]]
    firms = pd.Series(panel._firm[rows]).groupby(codes[rows]).nunique()
    small = firms.index[firms < least].to_numpy()
    if not len(small):
        return panel
    if len(small) == len(firms) and rule == "drop":
        raise InputError(
            f"No {by} has {least:,} firms; the largest has {firms.max():,}. Lower min_firms."
        )
    affected, what = np.flatnonzero(np.isin(codes, small)), f"{by} has under {least:,} firms"
    listed = ", ".join(str(labels[code]) for code in small[:_LISTED])
    if len(small) > _LISTED:
        listed += f" and {len(small) - _LISTED} more"
    if rule == "drop":
        later, done = panel._after([Step(f"its {what}", affected, removes=True)]), "set aside"
    else:
        other = next(name for name in ("other", "other (small)") if name not in map(str, labels))
        names = np.array([*map(str, labels), None], object)
        names[small] = other
        later = panel._with_columns(pd.DataFrame({panel._name(by): names[codes]}))
        later = later._after([Step(f"gathered as {other!r}: its {what}", affected, CHANGED)])
        done = f"gathered as {other!r}"
    later._notes += (f"Where {what}, the groups are {done}: {listed}.",)
    return later
