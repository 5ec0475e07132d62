"""Plots of fits, bootstraps and studies. Each returns a Matplotlib figure."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmarkup.analysis.aggregates.aggregation import aggregate_markups
from jaxmarkup.analysis.comparison import Comparison
from jaxmarkup.analysis.price_growth import PriceDecomposition
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family
from jaxmarkup.report.aggregate_plots import draw_path
from jaxmarkup.report.canvas import (
    COLORS,
    DASHES,
    HATCHES,
    MARKERS,
    Entries,
    Plot,
    label_periods,
    legend,
    literal,
    panels,
    set_title,
    title_term,
)
from jaxmarkup.report.posterior_plots import densities
from jaxmarkup.results.contract.group import Floats, Label
from jaxmarkup.results.contract.verdict import GRADES
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.fit import Bootstrap, Result, fit_of
from jaxmarkup.results.names import Names
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.side_by_side import choose_terms, named_results
from jaxmarkup.simulation.study import Study

MAX_PANELS = 12
MAX_ROWS = 200
_GRADE_COLORS: dict[str, str] = dict(
    zip(GRADES, (COLORS[at] for at in (2, 0, 4, 1, 6)), strict=True)
)
_BENCHMARKS = {"elasticity": 0, "returns_to_scale": 1, "markup": 1, "median_markup": 1}
_BEYOND = "out of view"
_HEADLINE = "elasticity", "markup", "median_markup", "demand_elasticity", "short_run_scale"

Results = Result | Comparison | Sequence[Result] | Mapping[str, Result]


def plot_markups(results: Results) -> Plot:
    """The distribution of markups over rows, by group or for several results as in `table`."""
    named = named_results(results)
    series: dict[Label, Floats] = {}
    for name, result in named.items():
        fit = fit_of(result)
        markups = _markups(fit)
        if len(named) == 1 and 1 < len(fit._groups) <= len(COLORS):
            series |= {group.label: markups[group.rows] for group in fit._groups if group.estimates}
        else:
            series[name] = markups
    figure, (axes,) = panels(1)
    entries = _histograms(axes, series, "Markup", "rows")
    entries["price equals marginal cost"] = axes.axvline(1, color="black", lw=0.8, ls=":")
    legend(figure, entries)
    return figure


def plot_trend(result: Result, sales: str | None = None, *, level: float = 0.95) -> Plot:
    """Markups over time: the median, and bands for their spread over firms.

    Given `sales` in levels, it shows the sales-weighted and harmonic means instead, and for a
    bootstrap or a posterior their confidence bands.
    """
    panel, markups = fit_of(result)._panel, _markups(result)
    figure, (axes,) = panels(1)
    if sales is None:
        entries = _spread_over_time(axes, markups, panel._period)
    else:
        table = aggregate_markups(result, sales, percentiles=(), level=level)
        period_of = {panel._calendar.label(at): at for at in np.unique(panel._period[panel._dated])}
        entries = _means_over_time(axes, table.assign(period=table["period"].map(period_of)), level)
    label_periods(axes, panel._calendar.label, 8)
    axes.set(xlabel=literal(Names.of(result).formula(panel.time)), ylabel="Markup")
    legend(figure, entries)
    return figure


def _spread_over_time(axes: Axes, markups: Floats, period: Positions) -> Entries:
    known = ~np.isnan(markups)
    by_period = pd.Series(markups[known]).groupby(period[known])
    median, entries = by_period.median(), Entries()
    for label, tail, alpha in (("80% of rows", 0.1, 0.15), ("half of rows", 0.25, 0.3)):
        ends = by_period.quantile(tail), by_period.quantile(1 - tail)
        entries[label] = axes.fill_between(median.index, *ends, color=COLORS[0], alpha=alpha, lw=0)
    (entries["median"],) = axes.plot(median, color=COLORS[0], marker="o", ms=3)
    return entries


def _means_over_time(axes: Axes, table: pd.DataFrame, level: float) -> Entries:
    if (share := table["left_out_share"].max()) > 0:
        note = f"Failed or implausible groups, with up to {share:.1%} of sales, are left out"
        set_title(axes, note)
    names = {"sales_weighted": "sales-weighted mean", "harmonic": "harmonic mean"}
    entries: Entries = {}
    for at, (statistic, label) in enumerate(names.items()):
        drawn = draw_path(axes, table[table["statistic"] == statistic], at, COLORS[at])
        entries[label + f", {100 * level:g}% interval" * (len(drawn) > 1)] = drawn
    return entries


@as_declared
def plot_estimates(
    results: Results, terms: Sequence[str] | None = None, *, level: float = 0.95
) -> Plot:
    """Estimates and their intervals, for each group or for several results as in `table`."""
    named = named_results(results)
    names = Names.of(next(iter(named.values()))).brief
    tables: list[tuple[str, pd.DataFrame]] = []
    for name, result in named.items():
        groups, table = fit_of(result)._groups, result.tidy(level)
        for group in groups:
            label = name if group.label is None else str(group.label)
            if len(named) > 1 and group.label is not None:
                label = f"{name}: {label}"
            if group.status != "converged":
                label += f" ({group.status.replace('_', ' ')})"
            rows = table[table["group"].isin([group.label])] if len(groups) > 1 else table
            tables.append((label, rows.assign(row=len(tables), grade=group.verdict.grade)))
    if len(tables) > MAX_ROWS:
        raise InputError(
            f"A plot holds {MAX_ROWS} groups, not {len(tables)}. Pick some with fit[group]."
        )
    rows = pd.concat([table for _, table in tables if len(table)] or [pd.DataFrame({"term": []})])
    known = list(rows["term"].unique())
    shown = _terms(known, terms)
    if terms is None and "returns_to_scale" in known and family(shown[0]) == "elasticity":
        shown.insert(sum(family(term) == "elasticity" for term in shown), "returns_to_scale")
    figure, all_axes = panels(len(shown), 1.2 + 0.24 * len(tables), across=5, sharey=True)
    entries: Entries = {}
    for axes, term in zip(all_axes, shown, strict=True):
        entries |= _forest(axes, rows[rows["term"] == term], term)
        axes.set_yticks(range(len(tables)), [literal(label, 30) for label, _ in tables])
        axes.set_ylim(len(tables) - 0.5, -0.5)
        title_term(axes, names.term(term), len(shown))
    figure.suptitle(f"Estimates with {100 * level:g}% intervals", fontsize="medium")
    legend(figure, {name: entries[name] for name in (*GRADES, _BEYOND) if name in entries})
    return figure


def _forest(axes: Axes, rows: pd.DataFrame, term: str) -> Entries:
    """The view follows the plausible groups, so that a wild one does not flatten the others."""
    colors = rows["grade"].map(_GRADE_COLORS)
    unbounded = rows["ci_high"] == np.inf
    low_ends = rows["ci_low"].mask(unbounded)
    axes.hlines(rows["row"], low_ends, rows["ci_high"], colors=list(colors), lw=1.5)
    for row, color in zip(rows["row"][unbounded], colors[unbounded], strict=True):
        axes.axhline(row, color=color, lw=1.5)
    axes.plot(rows["estimate"], rows["row"], "o", color="white", ms=7)
    entries: Entries = {}
    for grade, graded in rows.groupby("grade"):
        color = _GRADE_COLORS[str(grade)]
        marker = MARKERS[[*_GRADE_COLORS].index(str(grade))]
        entries[grade] = axes.scatter(
            graded["estimate"], graded["row"], 28, color, marker=marker, zorder=3
        )
    tame = rows[~rows["grade"].isin(["implausible", "failed"])]
    tame = tame if len(tame) else rows
    margin = (tame["ci_high"] - tame["ci_low"]).replace(np.inf, np.nan).median()
    low, high = tame["estimate"].min() - margin, tame["estimate"].max() + margin
    if np.isfinite(low + high) and high > low:
        low, high = max(low, axes.get_xlim()[0]), min(high, axes.get_xlim()[1])
        axes.set_xlim(low, high)
        for end, marker in ((low, "<"), (high, ">")):
            beyond = rows["row"][rows["estimate"] < low if end == low else rows["estimate"] > high]
            if len(beyond):
                (entries[_BEYOND],) = axes.plot(
                    np.full(len(beyond), end), beyond, marker, color=COLORS[1], clip_on=False
                )
    mark = _BENCHMARKS.get(family(term), np.nan)
    if axes.get_xlim()[0] < mark < axes.get_xlim()[1]:
        axes.axvline(mark, color="black", lw=0.8, ls=":")
    axes.grid(axis="x", alpha=0.25)
    axes.locator_params(axis="x", nbins=4)
    return entries


@as_declared
def plot_draws(result: Bootstrap | Posterior | Study, terms: Sequence[str] | None = None) -> Plot:
    """A bootstrap's draws around the estimate, a posterior against its prior, or a study's
    estimates around the truth."""
    if isinstance(result, Posterior):
        first = next(iter(result._sampled), None)
        usual = list(first.prior.columns[:MAX_PANELS]) if first and terms is None else []
        return densities(result, usual or _terms(list(first.estimates if first else ()), terms))
    sources: dict[Label, tuple[pd.DataFrame, Mapping[str, float] | pd.Series[float]]]
    if isinstance(result, Study):
        sources = {cell.label: (cell.estimates, cell.truth) for cell in result._cells}
        line, unit = "truth", "replications"
        remedy = "Run a study with fewer models or points in its grid"
    elif isinstance(result, Bootstrap):
        sources = {
            "draws" if draws.fit.label is None else draws.fit.label: (
                draws.frame,
                draws.fit.estimates,
            )
            for draws in result._draws
        }
        line, unit = "estimate", "draws"
        remedy = "Pick a group with boot[group]"
    else:
        raise InputError(
            f"Give a bootstrap, a posterior or a study, not a {type(result).__name__}."
        )
    if len(sources) > len(COLORS):
        raise InputError(
            f"A plot holds {len(COLORS)} distributions, not {len(sources)}. {remedy}, or plot "
            "the table from draws()."
        )
    names = Names() if isinstance(result, Study) else Names.of(result).brief
    known = dict.fromkeys(term for frame, _ in sources.values() for term in frame.columns)
    shown = _terms(list(known), terms)
    figure, all_axes = panels(len(shown))
    entries: Entries = {}
    lines: Entries = {}
    for axes, term in zip(all_axes, shown, strict=True):
        series = {
            label: frame.get(term, pd.Series()).to_numpy(float)
            for label, (frame, _) in sources.items()
        }
        entries |= _histograms(axes, series, names.term(term), unit)
        centres = [centre.get(term, np.nan) for _, centre in sources.values()]
        for centre, color in zip(centres, COLORS, strict=False):
            if np.isfinite(centre):
                color = "black" if np.nanmax(centres) == np.nanmin(centres) else color
                lines.setdefault(line, axes.axvline(centre, color=color, lw=1, ls="--"))
    legend(figure, entries | lines)
    return figure


def plot_criterion(
    result: Result,
    term: str | None = None,
    *,
    profile: bool = True,
    values: Sequence[float] | None = None,
) -> Plot:
    """The first step's criterion against one estimate, with every minimum that the search found.

    The curve is the least criterion found at each of `values`. It takes some seconds to compute;
    without `profile` the minima stand alone.
    """
    fit = fit_of(result)
    if isinstance(fit, Posterior):
        raise InputError("A posterior has no criterion to plot. Use plot_draws.")
    groups = [group for group in fit._groups if group.estimates]
    if not 0 < len(groups) <= MAX_PANELS:
        raise InputError(
            f"A plot holds 1 to {MAX_PANELS} estimated groups. Pick one with fit[group]."
        )
    known = [name for name in groups[0].estimates if name in groups[0].minima]
    term = _terms(known, term and [term])[0]
    figure, all_axes = panels(len(groups))
    entries: Entries = {}
    for axes, group in zip(all_axes, groups, strict=True):
        minima = group.minima
        at, criterion = minima[term], minima["criterion"].mask(minima["root"], 0.0)
        # Minima far outside any plausible range would squeeze the rest into a point.
        near = (at - at.iloc[0]).abs() < 3
        if profile:
            grid = (
                np.linspace(at[near].min() - 0.25, at[near].max() + 0.25, 61)
                if values is None
                else values
            )
            curve = fit[group.label].profile(
                {term: np.union1d(grid, at[near]).tolist()}, robust=False
            )
            (entries["least criterion"],) = axes.plot(
                curve[term], curve["criterion"], color=COLORS[0]
            )
        rivals, admissible = ~minima["chosen"], minima["admissible"]
        for label, rows, color, marker, size in (
            ("chosen", ~rivals, COLORS[1], "*", 13),
            ("admissible", rivals & admissible, COLORS[2], "o", 6),
            ("not admissible", rivals & ~admissible, COLORS[6], "x", 6),
        ):
            if (rows := rows & near).any():
                (entries[label],) = axes.plot(
                    at[rows], criterion[rows], marker, color=color, ms=size, clip_on=False
                )
        axes.set(
            xlabel=_axis_label(Names.of(fit).brief.term(term), (~near).sum()),
            ylabel="Criterion",
            ylim=(0, None),
        )
        set_title(axes, "" if group.label is None else literal(group.label), loc="right")
    legend(figure, entries)
    return figure


def plot_prices(decomposition: PriceDecomposition) -> Plot:
    """Price growth after each kind of innovation, split into its components."""
    if not isinstance(decomposition, PriceDecomposition):
        raise InputError("Give the result of jaxmarkup.decompose_prices.")
    # pandas 2.2 cannot count groups of which one has no label, and `list` would ask it to.
    groups = list(iter(decomposition.growth().groupby("group", dropna=False, sort=False)))
    if not 0 < len(groups) <= MAX_PANELS:
        raise InputError(f"A plot holds 1 to {MAX_PANELS} groups. Decompose one with fit[group].")
    figure, all_axes = panels(len(groups), sharey=True)
    entries: Entries = {}
    for axes, (label, table) in zip(all_axes, groups, strict=True):
        kinds, width = table["innovation"].unique(), 0.8 / table["component"].nunique()
        for place, (name, rows) in enumerate(table.groupby("component", sort=False)):
            at = np.arange(len(rows)) + width * (place + 0.5) - 0.4
            color = "#555555" if name == "price" else COLORS[place - 1]
            bars = axes.bar(
                at,
                100 * rows["estimate"],
                width,
                color=color,
                hatch=HATCHES[place],
                edgecolor="white",
                lw=0,
            )
            entries[str(name).replace("_", " ")] = bars
            if "ci_low" in rows:
                axes.vlines(at, 100 * rows["ci_low"], 100 * rows["ci_high"], color="black", lw=1)
        axes.axhline(0, color="black", lw=0.8)
        axes.set_xticks(range(len(kinds)), kinds)
        axes.set(xlabel="Last period's innovation", ylabel="Growth, %")
        set_title(axes, "" if pd.isna(label) else literal(label))
    legend(figure, entries)
    return figure


def _markups(fit: Estimates) -> Floats:
    markups = fit._by_row().get("markup", np.zeros(0))
    if not np.isfinite(markups).any():
        raise InputError(
            "This fit has no markups for its rows. Give the model a share, or use one that "
            "estimates them."
        )
    return markups


def _terms(known: list[str], wanted: Sequence[str] | None) -> list[str]:
    if wanted is None:
        headline = [term for term in known if family(term) in _HEADLINE[:-1]]
        shown = (headline or [term for term in known if term in _HEADLINE] or known)[:6]
    else:
        shown = choose_terms(known, wanted)
    if not 0 < len(shown) <= MAX_PANELS:
        raise InputError(
            f"A plot holds 1 to {MAX_PANELS} estimates, not {len(shown)}. Choose terms."
        )
    return shown


def _histograms(axes: Axes, series: Mapping[Label, Floats], name: str, unit: str) -> Entries:
    """Over the range that holds the bulk of each series; the label counts what lies outside."""
    known = {label: values[np.isfinite(values)] for label, values in series.items()}
    ranges = []
    for values in filter(len, known.values()):
        low, high = np.quantile(values, [0.25, 0.75])
        # Values shared by whole groups of firms, as Hall's markups are, have no outliers.
        reach = np.inf if 20 * len(np.unique(values)) < len(values) else 3 * (high - low)
        ranges += [max(values.min(), low - reach), min(values.max(), high + reach)]
    low, high = min(ranges, default=0.0), max(ranges, default=0.0)
    margin = 0.05 if high - low < 1e-9 else 0.0
    # Series that lie far apart need more bins, or each would fill only one.
    apart = (high - low) / max(np.diff(ranges)[::2].max(initial=0), 1e-9)
    n_bins = int(np.clip(2 * np.sqrt(max(map(len, known.values()))), 15, 60) * np.clip(apart, 1, 5))
    bins, entries, outside = np.linspace(low - margin, high + margin, n_bins), Entries(), 0
    for position, (label, values) in enumerate(known.items()):
        if len(values):
            counts, color = np.histogram(values, bins)[0], COLORS[position % len(COLORS)]
            outside += len(values) - counts.sum()
            axes.stairs(counts / len(values), bins, color=color, fill=True, alpha=0.2)
            entries[label] = axes.stairs(
                counts / len(values), bins, color=color, lw=1.2, ls=DASHES[position % len(DASHES)]
            )
    axes.set(xlabel=_axis_label(name, outside), ylabel=f"Share of {unit}")
    axes.locator_params(axis="x", nbins=5)
    return entries


def _axis_label(name: str, n_beyond: int) -> str:
    return f"{literal(name)}\n({_BEYOND}: {n_beyond:,})" if n_beyond else literal(name)
