"""Plots of a posterior against its prior, and of the aggregate markup under several methods."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy import ndimage

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.errors import InputError
from jaxmarkup.report.canvas import COLORS, legend, literal, panels
from jaxmarkup.results.posterior import Posterior

_MAX_GROUPS = 60
_BINS = 120


def densities(posterior: Posterior, terms: list[str]) -> Figure:
    """A panel for each estimate and a row for each group, whose tallest curve fills it."""
    groups = posterior._sampled
    if len(groups) > _MAX_GROUPS:
        raise InputError(
            f"A plot holds {_MAX_GROUPS} groups, not {len(groups)}. Pick one with posterior[group]."
        )
    figure, all_axes = panels(len(terms), 2.2 + 0.3 * len(groups), across=5, sharey=True)
    entries: dict[str, Any] = {}
    styles: dict[str, Any] = {
        "prior": {"color": "#999999", "alpha": 0.45, "lw": 0},
        "own data alone": {"facecolor": "none", "edgecolor": COLORS[1], "lw": 0.9},
        "posterior": {"color": COLORS[0], "alpha": 0.7, "lw": 0},
    }
    for axes, term in zip(all_axes, terms, strict=True):
        rows = [
            {
                label: draws[term].dropna().to_numpy()
                for label, draws in zip(styles, (own.prior, own.alone, own.frame), strict=True)
                if draws is not None and term in draws and draws[term].count()
            }
            for own in groups
        ]
        ends = [np.quantile(own, [0.005, 0.995]) for row in rows for own in row.values()]
        ends = ends or [np.zeros(2)]
        edges = np.linspace(np.min(ends) - 1e-6, np.max(ends) + 1e-6, _BINS + 1)
        for place, row in enumerate(rows):
            heights = {label: _density(own, edges) for label, own in row.items()}
            for label, own in heights.items():
                top = place - 0.9 * own / max(map(np.max, heights.values()))
                middles = (edges[1:] + edges[:-1]) / 2
                entries[label] = axes.fill_between(middles, place, top, **styles[label])
        labels = ["" if own.label is None else literal(own.label, 30) for own in groups]
        axes.set_yticks(range(len(groups)), labels)
        axes.set_ylim(len(groups) - 1, -1)
        axes.set_title(literal(term.replace("[", " ["), 16 if len(terms) > 3 else 36), fontsize=10)
        axes.locator_params(axis="x", nbins=4)
    legend(figure, {label: entries[label] for label in styles if label in entries})
    return figure


def _density(draws: Any, edges: Any) -> Any:
    width = np.subtract(*np.quantile(draws, [0.75, 0.25])) / 6 / (edges[1] - edges[0])
    shares = np.histogram(draws, edges)[0] / len(draws)
    return ndimage.gaussian_filter1d(shares, np.clip(width, 0.5, 4))


def plot_specifications(result: Markups, *, level: float = 0.95) -> Figure:
    """The specification curve: the aggregate markup's level, growth and path under each method."""
    if not isinstance(result, Markups):
        raise InputError(f"Give the result of jaxmarkup.markups, not a {type(result).__name__}.")
    table, trend = result.specifications(level), result.trend(level)
    colors = dict(zip(table["method"], COLORS, strict=False))
    table = table.dropna(subset="markup").sort_values("markup")
    figure, (first, second, third) = panels(3, 3.0)
    titles = {"markup": ("Aggregate markup", 1), "growth": ("Its growth, % a period", 0)}
    for axes, (name, (title, benchmark)) in zip((first, second), titles.items(), strict=True):
        rows, own = np.arange(len(table)), table["method"].map(colors)
        axes.hlines(rows, table[f"{name}_ci_low"], table[f"{name}_ci_high"], colors=own, lw=2)
        axes.scatter(table[name], rows, 30, own, zorder=3)
        axes.axvline(benchmark, color="black", lw=0.8, ls=":")
        axes.set_yticks(rows, table["method"] if axes is first else [""] * len(rows))
        axes.set(ylim=(-0.5, len(rows) - 0.5))
        axes.set_title(title, fontsize=10)
    for method, path in trend[trend["statistic"] == "harmonic"].groupby("method", sort=False):
        third.plot(result._periods, path["estimate"], color=colors[method], marker="o", ms=3)
    calendar = result._panel._calendar
    third.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    third.xaxis.set_major_formatter(FuncFormatter(lambda at, _: str(calendar.label(at))))
    third.set_title("Its path", fontsize=10)
    return figure
