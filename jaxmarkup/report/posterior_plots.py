"""Plots of a posterior against its prior."""

from typing import Any

import numpy as np
from scipy import ndimage

from jaxmarkup.errors import InputError
from jaxmarkup.report.canvas import (
    COLORS,
    Entries,
    Plot,
    legend,
    literal,
    panels,
    title_term,
)
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.names import Names
from jaxmarkup.results.posterior import Posterior

_MAX_GROUPS = 60
_BINS = 120


def densities(posterior: Posterior, terms: list[str]) -> Plot:
    """A panel for each estimate and a row for each group, whose tallest curve fills it."""
    groups = posterior._sampled
    if len(groups) > _MAX_GROUPS:
        raise InputError(
            f"A plot holds {_MAX_GROUPS} groups, not {len(groups)}. Pick one with posterior[group]."
        )
    figure, all_axes = panels(len(terms), 2.2 + 0.3 * len(groups), across=5, sharey=True)
    entries: Entries = {}
    styles: dict[str, Any] = {
        "prior": {"color": "#999999", "alpha": 0.45, "lw": 0},
        "own data alone": {"facecolor": "none", "edgecolor": COLORS[1], "lw": 0.9},
        "posterior": {"color": COLORS[0], "alpha": 0.7, "lw": 0},
    }
    for axes, term in zip(all_axes, terms, strict=True):
        rows = [
            {
                label: draws[term].dropna().to_numpy()
                for label, draws in zip(
                    styles, (group.prior, group.alone, group.frame), strict=True
                )
                if draws is not None and term in draws and draws[term].count()
            }
            for group in groups
        ]
        ends = [np.quantile(draws, [0.005, 0.995]) for row in rows for draws in row.values()]
        ends = ends or [np.zeros(2)]
        edges = np.linspace(np.min(ends) - 1e-6, np.max(ends) + 1e-6, _BINS + 1)
        for place, row in enumerate(rows):
            heights = {label: _density(draws, edges) for label, draws in row.items()}
            for label, height in heights.items():
                top = place - 0.9 * height / max(map(np.max, heights.values()))
                middles = (edges[1:] + edges[:-1]) / 2
                entries[label] = axes.fill_between(middles, place, top, **styles[label])
        labels = ["" if group.label is None else literal(group.label, 30) for group in groups]
        axes.set_yticks(range(len(groups)), labels)
        axes.set_ylim(len(groups) - 1, -1)
        title_term(axes, Names.of(posterior).brief.term(term), len(terms))
        axes.locator_params(axis="x", nbins=4)
    legend(figure, {label: entries[label] for label in styles if label in entries})
    return figure


def _density(draws: Floats, edges: Floats) -> Floats:
    width = np.subtract(*np.quantile(draws, [0.75, 0.25])) / 6 / (edges[1] - edges[0])
    shares = np.histogram(draws, edges)[0] / len(draws)
    return np.asarray(ndimage.gaussian_filter1d(shares, np.clip(width, 0.5, 4)))
