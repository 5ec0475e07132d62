"""Plots of the tables that `aggregate` and `decompose` give."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxmarkup.analysis.cells import ALL, is_overall
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError
from jaxmarkup.report.canvas import (
    COLORS,
    Entries,
    Plot,
    label_periods,
    legend,
    literal,
    panels,
    plot_series,
    set_title,
)
from jaxmarkup.results.names import Names


def is_aggregate(table: pd.DataFrame) -> bool:
    columns = set(table)
    return {"group", "period", "estimate"} <= columns and bool({"part", "statistic"} & columns)


@as_declared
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
    if table[kind].is_unique:
        return _of_one_period(table.set_index(kind).loc[names])
    table = table.assign(period=table["period"].map({label: at for at, label in periods.items()}))
    groups = table.groupby("group", dropna=False, sort=False)
    figure, all_axes = panels(len(names), 2.2)
    entries: Entries = {}
    for axes, name in zip(all_axes, names, strict=True):
        for at, (label, rows) in enumerate(groups):
            color = "black" if label in set(overall["group"]) else COLORS[at]
            entries[label] = draw_path(axes, rows[rows[kind] == name], at, color)
        label_periods(axes, lambda at: periods.get(at, ""), 5)
        set_title(axes, literal(Names().term(name)))
    if len(entries) > 1:
        legend(figure, entries)
    return figure


def _of_one_period(rows: pd.DataFrame) -> Plot:
    figure, (axes,) = panels(1)
    places = range(len(rows))
    if "ci_low" in rows:
        axes.hlines(places, rows["ci_low"], rows["ci_high"], color="black", lw=1)
        for place in np.flatnonzero(rows["ci_high"] == np.inf).tolist():
            axes.axhline(place, color="black", alpha=0.15, lw=8)
    axes.plot(rows["estimate"], places, "o", color="black", ms=4)
    axes.set_yticks(places, [literal(Names().term(name)) for name in rows.index])
    axes.axvline(0, color="black", lw=0.8, ls=":")
    axes.invert_yaxis()
    axes.set_xlabel(literal(rows["period"].iloc[0]))
    return figure


def draw_path(axes: Axes, rows: pd.DataFrame, series: int, color: str) -> tuple[Artist, ...]:
    """The estimates against `period`, which is a number, with any intervals.

    Only the first series has a band, since two would mix. The others have bars.
    """
    line = plot_series(axes, rows["period"], rows["estimate"], series, color)
    if "ci_low" not in rows or not rows["ci_low"].count():
        return (line,)
    periods, ends = rows["period"], (rows["ci_low"], rows["ci_high"])
    # An interval without an end has no band, and must not pass for a narrow one.
    for period in periods[rows["ci_high"] == np.inf]:
        axes.axvline(period, color=color, alpha=0.15, lw=8)
    if not series:
        return axes.fill_between(periods, *ends, color=color, alpha=0.18, lw=0), line
    axes.vlines(periods + 0.04 * series, *ends, color=color, lw=0.8)
    return Line2D([], [], color=color, marker="|", ms=9, lw=0), line
