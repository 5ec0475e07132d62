"""Plots of a posterior against its prior."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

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
