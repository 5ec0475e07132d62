"""Plots of the tables that `aggregate` and `decompose` give."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxmarkup.analysis.cells import ALL, is_overall
from jaxmarkup.errors import InputError
from jaxmarkup.report.canvas import COLORS, legend, literal, panels


def is_aggregate(table: pd.DataFrame) -> bool:
    return {"group", "period", "estimate"} <= set(table) and bool(
        {"part", "statistic"} & set(table)
    )


def plot_aggregates(table: pd.DataFrame, statistics: Sequence[str] | None = None) -> Figure:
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
    periods = sorted(table["period"].unique())
    figure, all_axes = panels(len(names), 2.2)
    entries = {}
    for axes, name in zip(all_axes, names, strict=True):
        for (label, rows), color in zip(
            table.groupby("group", dropna=False, sort=False), COLORS, strict=False
        ):
            own = rows[rows[kind] == name]
            at, color = (
                np.array([*map(periods.index, own["period"])]),
                "black" if label in set(overall["group"]) else color,
            )
            (entries[label],) = axes.plot(at, own["estimate"], color=color, marker="o", ms=3)
            if "ci_low" in own:
                axes.fill_between(at, own["ci_low"], own["ci_high"], color=color, alpha=0.15, lw=0)
        ticks = [
            int(at)
            for at in MaxNLocator(5, integer=True).tick_values(0, max(len(periods) - 1, 1))
            if 0 <= at < len(periods)
        ]
        axes.set_xticks(ticks, [str(periods[at]) for at in ticks])
        axes.set_title(literal(name), fontsize=10)
    if len(entries) > 1:
        legend(figure, entries)
    return figure
