"""Plots of the result of `markups`."""

import numpy as np

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.statistics import READINGS
from jaxmarkup.report.canvas import (
    COLORS,
    DASHES,
    Entries,
    Plot,
    label_periods,
    legend,
    literal,
    panels,
    plot_series,
    set_title,
)

_MAX_INDUSTRIES = 40
_LEAST_CHANGE = 5  # in percent; a narrower axis would make noise look like a trend


def plot_headline(result: Markups, *, level: float = 0.95) -> Plot:
    """The markup's range in all and in the largest industries, and the three readings over time."""
    _require_markups(result)
    (model, headline), table = result._accounts, result.industries(level)
    said, (least, most) = headline.statements(model, level), headline.scale(model, level)
    shown = table.nlargest(_MAX_INDUSTRIES if result.by else 0, "sales_share").sort_index()
    columns = ["over_cost", "over_cost_low", "over_cost_high", "markup_low", "markup_high"]
    estimate, *ends = np.vstack([[*said.over_cost, *said.markup], shown[columns]]).T
    figure, (first, second) = panels(2, max(3.2, 1.2 + 0.2 * len(estimate)))
    rows = np.arange(len(estimate))
    entries: Entries = {
        f"markup at a scale of {least:g} to {most:g}": first.hlines(
            rows, ends[2], ends[3], colors="#c9c9c9", lw=7
        ),
        "sales over total cost": first.hlines(rows, ends[0], ends[1], colors=COLORS[0], lw=1.5),
    }
    first.scatter(estimate, rows, 18, COLORS[0], zorder=3)
    first.axvline(1, color="black", lw=0.8, ls=":")
    first.set_yticks(rows, ["All", *(literal(label, 30) for label in shown["group"])])
    first.set(ylim=(len(rows) - 0.4, -0.6))
    # One tiny industry's wide range must not squeeze the others.
    first.set_xlim(right=min(first.get_xlim()[1], 1.25 * max(2 * said.markup[1] - 1, *estimate)))
    set_title(first, f"The level, with {100 * level:g}% intervals")
    changes = 100 * (headline.readings / headline.readings[0] - 1)
    for at, name in enumerate(READINGS):
        if name in said.readings or at == 0:
            (line,) = second.plot(result._periods, changes[:, at], color=COLORS[at], ls=DASHES[at])
            entries[f"sales over {name}"] = line
    low, high = second.get_ylim()
    second.set_ylim(min(low, -_LEAST_CHANGE), max(high, _LEAST_CHANGE))
    second.axhline(0, color="black", lw=0.8, ls=":")
    label_periods(second, result._panel._calendar.label, 4)
    set_title(second, "Change since the first period, %")
    legend(figure, entries)
    return figure


def plot_specifications(result: Markups, *, level: float = 0.95) -> Plot:
    """The specification curve: the aggregate markup's level, growth and path under each method."""
    _require_markups(result)
    table, trend = result.specifications(level), result.trend(level)
    colors = dict(zip(table["method"], COLORS, strict=False))
    table = table.dropna(subset="markup").sort_values("markup")
    figure, (first, second, third) = panels(3, 3.0)
    unit = result._growth_unit
    titles = {"markup": ("Aggregate markup", 1), "growth": (f"Its growth, % a {unit}", 0)}
    for axes, (name, (title, benchmark)) in zip((first, second), titles.items(), strict=True):
        rows, by_row = np.arange(len(table)), [colors[method] for method in table["method"]]
        axes.hlines(rows, table[f"{name}_ci_low"], table[f"{name}_ci_high"], colors=by_row, lw=2)
        axes.scatter(table[name], rows, 30, by_row, zorder=3)
        axes.axvline(benchmark, color="black", lw=0.8, ls=":")
        axes.set_yticks(rows, table["method"])
        axes.set(ylim=(-0.5, len(rows) - 0.5))
        set_title(axes, title)
    entries: Entries = {}
    for method, path in trend[trend["statistic"] == "harmonic"].groupby("method", sort=False):
        at = [*colors].index(method)
        entries[method] = plot_series(third, result._periods, path["estimate"], at, colors[method])
    label_periods(third, result._panel._calendar.label, 4)
    set_title(third, "Its path")
    legend(figure, entries)
    return figure


def _require_markups(result: object) -> None:
    if not isinstance(result, Markups):
        raise InputError(f"Give the result of jaxmarkup.markups, not a {type(result).__name__}.")
