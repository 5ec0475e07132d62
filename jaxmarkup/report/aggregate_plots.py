"""Plots of the tables that `aggregate` and `decompose` give."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxmarkup.analysis.cells import ALL, is_overall
from jaxmarkup.errors import InputError
from jaxmarkup.report.canvas import COLORS, Entries, Plot, label_periods, legend, literal, panels


def is_aggregate(table: pd.DataFrame) -> bool:
    columns = set(table)
    return {"group", "period", "estimate"} <= columns and bool({"part", "statistic"} & columns)


def plot_aggregates(table: pd.DataFrame, statistics: Sequence[str] | None = None) -> Plot:
    """Each statistic or part over time, with any intervals.

    The table is one of `aggregate` or `decompose`, or some of its rows. Of many groups, only all
    together are shown.
    """
    if not (isinstance(table, pd.DataFrame) and is_aggregate(table)):
        raise InputError("Give a table from jaxmarkup.aggregate or jaxmarkup.decompose.")
    kind, table = "part" if "part" in table else "statistic", table[table["period"] != ALL]
    overall = table[is_overall(table)]
    if table["group"].nunique() > len(COLORS):
        table = overall
    names = list(statistics or table[kind].unique())
    if table.empty or not set(names) <= set(table[kind]):
        raise InputError(
            f"Give the rows of up to {len(COLORS)} groups, and statistics that they hold."
        )
    periods = dict(enumerate(sorted(table["period"].unique())))
    table = table.assign(period=table["period"].map({label: at for at, label in periods.items()}))
    groups = table.groupby("group", dropna=False, sort=False)
    figure, all_axes = panels(len(names), 2.2)
    entries: Entries = {}
    for axes, name in zip(all_axes, names, strict=True):
        for (label, rows), color in zip(groups, COLORS, strict=False):
            color = "black" if label in set(overall["group"]) else color
            entries[label] = draw_path(axes, rows[rows[kind] == name], color)
        label_periods(axes, lambda at: periods.get(at, ""), 5)
        axes.set_title(literal(name), fontsize=10)
    if len(entries) > 1:
        legend(figure, entries)
    return figure


def draw_path(axes: Axes, rows: pd.DataFrame, color: str) -> Line2D:
    """The estimates against `period`, which is a number, with a band for any intervals."""
    (line,) = axes.plot(rows["period"], rows["estimate"], color=color, marker="o", ms=3)
    if "ci_low" in rows:
        ends = rows["ci_low"], rows["ci_high"]
        axes.fill_between(rows["period"], *ends, color=color, alpha=0.15, lw=0)
        # An interval without an end has no band, and must not pass for a narrow one.
        for period in rows["period"][rows["ci_high"].isin([float("inf")])]:
            axes.axvline(period, color=color, alpha=0.15, lw=8)
    return line
