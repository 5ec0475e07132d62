"""One self-contained HTML report."""

import base64
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from importlib import resources

import jinja2
import pandas as pd

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.comparison import Comparison
from jaxmarkup.analysis.price_growth import PriceDecomposition
from jaxmarkup.atomic import write_file
from jaxmarkup.auditing.result import Audit
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError
from jaxmarkup.report import plots, sections
from jaxmarkup.report.aggregate_plots import is_aggregate, plot_aggregates
from jaxmarkup.report.audit_plot import plot_audit
from jaxmarkup.report.canvas import COLORS, Plot
from jaxmarkup.report.markup_plots import plot_headline, plot_specifications
from jaxmarkup.report.sections import Reported
from jaxmarkup.results import pages
from jaxmarkup.results.fit import Bootstrap, Result, fit_of
from jaxmarkup.results.formats.grids import Grid, html
from jaxmarkup.results.formats.text import printable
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

Captioned = tuple[str, Callable[[], Plot]]


@as_declared
def write_report(
    result: Reported,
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
    lead, overview, verdicts = "", "", []
    if not isinstance(result, Study | Comparison):
        lead, verdicts = fit_of(result)._lead_html(level), verdict_notes(fit_of(result))
        if not (isinstance(result, Markups) and result._shows_headline):
            overview = pages.overview_html(result, interval)
    figures, left_out = _drawn([*_plots(result, level, prices), *_of_tables(tables or {})])
    _render(
        path,
        title=result._title,
        lead=lead,
        leading={name: figures.pop(name) for name in (_HEADLINE, _CURVE) if name in figures},
        overview=overview,
        forest=figures.pop(_FOREST, None),
        verdicts=verdicts,
        warnings=[*result._concise_warnings, *warnings],
        sample=sections.sample(result),
        estimates=result._html(level, interval),
        tables={name: html(Grid.of(table)) for name, table in (tables or {}).items()},
        figures=figures,
        left_out=left_out,
        settings=sections.settings(result),
        command=command,
        notice="" if isinstance(result, Study) else _FIRM_LEVEL,
    )


def write_release(
    path: str | os.PathLike[str], tables: Mapping[str, pd.DataFrame], rules: str
) -> None:
    """A report made from tables that have passed the disclosure rules, and from nothing else."""
    figures, left_out = _drawn(_of_tables(tables))
    shown = {name: html(Grid.of(table)) for name, table in tables.items()}
    page = {"tables": shown, "figures": figures, "left_out": left_out}
    _render(
        path, title="jaxmarkup results under disclosure control", notice=rules, bare=True, **page
    )


def _of_tables(tables: Mapping[str, pd.DataFrame]) -> Iterator[Captioned]:
    for name, table in tables.items():
        if is_aggregate(table) and len(table):
            yield name, partial(plot_aggregates, table)


def _drawn(plots: Iterable[Captioned]) -> tuple[dict[str, str], dict[str, str]]:
    """The pictures by caption, and why any other is left out."""
    figures, left_out = {}, {}
    for caption, draw in plots:
        try:
            figures[caption] = base64.b64encode(draw().render("svg")).decode()
        except InputError as error:
            left_out[caption] = str(error)
    return figures, left_out


def _render(path: str | os.PathLike[str], **parts: object) -> None:
    environment = jinja2.Environment(
        autoescape=True,
        finalize=lambda part: part if hasattr(part, "__html__") else printable(part),
    )
    template = environment.from_string(
        resources.files(__package__).joinpath("page.html").read_text("utf-8")
    )
    write_file(path, template.render(**parts))


def _plots(
    result: Reported, level: float, prices: PriceDecomposition | None
) -> Iterator[Captioned]:
    if isinstance(result, Audit):
        yield "The bias under each threat", partial(plot_audit, result)
        return
    if isinstance(result, Study):
        yield "Estimates over the replications", partial(plots.plot_draws, result)
        return
    if isinstance(result, Comparison):
        with_markups = {name: fit for name, fit in result.fits.items() if _has_markups(fit)}
        yield "Estimates", partial(plots.plot_estimates, result, level=level)
        yield "The distribution of markups", partial(plots.plot_markups, with_markups)
        return
    if isinstance(result, Markups):
        if result._shows_methods:
            yield _CURVE, partial(plot_specifications, result, level=level)
        if result._shows_headline:
            yield _HEADLINE, partial(plot_headline, result, level=level)
            yield "The distribution of relative markups", partial(plots.plot_markups, result)
            return
    groups = [group for group in result._groups if group.estimates]
    if len(groups) > 1:
        yield _FOREST, partial(plots.plot_estimates, result, level=level)
    if _has_markups(result):
        yield "The distribution of markups", partial(plots.plot_markups, result)
        yield "Markups over time", partial(plots.plot_trend, result)
    if isinstance(result, Bootstrap) and len(groups) <= len(COLORS):
        yield "Bootstrap draws", partial(plots.plot_draws, result)
    if isinstance(result, Posterior):
        yield "Prior and posterior", partial(plots.plot_draws, result)
    has_rivals = any(len(group.minima) > 1 for group in groups)
    if has_rivals and len(groups) <= FEW_GROUPS:
        minima = partial(plots.plot_criterion, result, profile=False)
        yield "The minima that the search found", minima
    if prices is not None:
        yield "Price growth and its components", partial(plots.plot_prices, prices)
    if not (_has_markups(result) or len(groups) > 1):
        yield "Estimates", partial(plots.plot_estimates, result, level=level)


def _has_markups(result: Result) -> bool:
    return any("markup" in group.observations for group in result._groups)
