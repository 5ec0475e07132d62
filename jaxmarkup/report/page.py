"""One self-contained HTML report."""

import base64
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import pandas as pd

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.comparison import Comparison
from jaxmarkup.analysis.price_growth import PriceDecomposition
from jaxmarkup.data.files.writing import write_file
from jaxmarkup.errors import InputError
from jaxmarkup.formats.grids import Grid, html
from jaxmarkup.formats.text import printable
from jaxmarkup.report import plots, sections
from jaxmarkup.report.aggregate_plots import is_aggregate, plot_aggregates
from jaxmarkup.report.canvas import COLORS
from jaxmarkup.report.markup_plots import plot_headline, plot_specifications
from jaxmarkup.results import pages
from jaxmarkup.results.fit import Bootstrap, split_result
from jaxmarkup.results.grouped import FEW_GROUPS
from jaxmarkup.results.overview import verdict_notes
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.tables import Interval, require_interval, require_level
from jaxmarkup.simulation.study import Study

_FOREST = "Estimates by group"
_HEADLINE = "Sales over total cost by industry, and the three readings of its growth"
_CURVE = "The aggregate markup, its growth and its path under each method"
_FIRM_LEVEL = (
    "This report can show single firms' values, in its medians, plots and warnings. For one that "
    "does not, run the command with --disclosure."
)


def write_report(
    result: Any,
    path: str | os.PathLike[str],
    *,
    level: float = 0.95,
    interval: Interval = "percentile",
    tables: Mapping[str, pd.DataFrame] | None = None,
    prices: PriceDecomposition | None = None,
    warnings: Sequence[str] = (),
    command: str | None = None,
) -> None:
    """Write one HTML file: an overview, warnings, the sample, details, plots and the settings.

    Parameters
    ----------
    result
        A fit, a bootstrap, a posterior, a comparison or a Monte Carlo study.
    path
        The file to write.
    level, interval
        The confidence level, and the kind of bootstrap interval in the tables.
    tables
        More tables to include, by heading.
    prices
        A decomposition of price growth to plot.
    warnings
        More warnings to list.
    command
        The command that made the result.
    """
    require_level(level)
    require_interval(interval)
    pair = None if isinstance(result, Study | Comparison) else split_result(result)
    figures, left_out = _drawn([*_plots(result, level, prices), *_of_tables(tables or {})])
    _render(
        path,
        title=result._title,
        lead=pair[0]._lead_html(level) if pair else "",
        leading={name: figures.pop(name) for name in (_HEADLINE, _CURVE) if name in figures},
        overview=pages.overview(*pair, interval) if pair and not _has_headline(result) else "",
        forest=figures.pop(_FOREST, None),
        verdicts=verdict_notes(pair[0]) if pair else [],
        warnings=[*result._concise_warnings, *warnings],
        sample=sections.sample(result),
        estimates=result._html(level, interval),
        tables={name: html(Grid.of(own)) for name, own in (tables or {}).items()},
        figures=figures,
        left_out=left_out,
        settings=sections.settings(result),
        command=command,
        notice=_FIRM_LEVEL * (not isinstance(result, Study)),
    )


def write_release(
    path: str | os.PathLike[str], tables: Mapping[str, pd.DataFrame], rules: str
) -> None:
    """A report made from tables that have passed the disclosure rules, and from nothing else."""
    figures, left_out = _drawn(list(_of_tables(tables)))
    shown = {name: html(Grid.of(own)) for name, own in tables.items()}
    page: dict[str, Any] = {"tables": shown, "figures": figures, "left_out": left_out}
    _render(
        path, title="jaxmarkup results under disclosure control", notice=rules, bare=True, **page
    )


def _has_headline(result: object) -> bool:
    return isinstance(result, Markups) and result._headline is not None and bool(result._paths)


def _of_tables(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, Any]]:
    for name, table in tables.items():
        if is_aggregate(table) and len(table):
            yield name, partial(plot_aggregates, table)


def _drawn(plots: list[tuple[str, Any]]) -> tuple[dict[str, str], dict[str, str]]:
    """The pictures by caption, and why any other is left out."""
    figures, left_out = {}, {}
    for caption, draw in plots:
        try:
            figures[caption] = base64.b64encode(draw().render("svg")).decode()
        except InputError as error:
            left_out[caption] = str(error)
    return figures, left_out


def _render(path: str | os.PathLike[str], **parts: Any) -> None:
    environment = jinja2.Environment(
        autoescape=True, finalize=lambda own: own if hasattr(own, "__html__") else printable(own)
    )
    template = environment.from_string(
        resources.files(__package__).joinpath("page.html").read_text("utf-8")
    )
    write_file(path, template.render(**parts))


def _plots(
    result: Any, level: float, prices: PriceDecomposition | None
) -> Iterator[tuple[str, Any]]:
    if isinstance(result, Study):
        yield "Estimates over the replications", partial(plots.plot_draws, result)
        return
    fits = result.fits if isinstance(result, Comparison) else {"": split_result(result)[0]}
    with_markups = {
        name: fit
        for name, fit in fits.items()
        if any("markup" in own.observations for own in fit._groups)
    }
    if isinstance(result, Comparison):
        yield "Estimates", partial(plots.plot_estimates, result, level=level)
        yield "The distribution of markups", partial(plots.plot_markups, with_markups)
        return
    groups = [group for group in fits[""]._groups if group.estimates]
    if _has_headline(result):
        yield _HEADLINE, partial(plot_headline, result, level=level)
    if isinstance(result, Markups) and result._methods(level):
        yield _CURVE, partial(plot_specifications, result, level=level)
    if _has_headline(result):
        yield "The distribution of relative markups", partial(plots.plot_markups, result)
        return
    if len(groups) > 1:
        yield _FOREST, partial(plots.plot_estimates, result, level=level)
    if with_markups:
        yield "The distribution of markups", partial(plots.plot_markups, result)
        yield "Markups over time", partial(plots.plot_trend, result)
    if isinstance(result, Bootstrap) and len(groups) <= len(COLORS):
        yield "Bootstrap draws", partial(plots.plot_draws, result)
    if isinstance(result, Posterior):
        yield "Prior and posterior", partial(plots.plot_draws, result)
    if len(groups) <= FEW_GROUPS and any(len(group.minima) > 1 for group in groups):
        yield (
            "The minima that the search found",
            partial(plots.plot_criterion, result, profile=False),
        )
    if prices is not None:
        yield "Price growth and its components", partial(plots.plot_prices, prices)
    if not (with_markups or len(groups) > 1):
        yield "Estimates", partial(plots.plot_estimates, result, level=level)
