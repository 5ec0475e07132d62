"""Plots of fits, bootstraps and studies. Each returns a Matplotlib figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxmarkup.analysis.aggregates import aggregate_markups
from jaxmarkup.analysis.price_growth import PriceDecomposition
from jaxmarkup.contract.verdict import GRADES
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family
from jaxmarkup.report.canvas import COLORS, legend, literal, panels
from jaxmarkup.report.posterior_plots import densities
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.fit import Bootstrap, Fit, Result, split_result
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


def plot_markups(results: Any) -> Figure:
    """The distribution of markups over rows, by group or for several results as in `table`."""
    named = named_results(results)
    series: dict[Any, Any] = {}
    for name, result in named.items():
        fit = split_result(result)[0]
        markups = _markups(fit)
        if len(named) == 1 and 1 < len(fit._groups) <= len(COLORS):
            series |= {own.label: markups[own.rows] for own in fit._groups if own.estimates}
        else:
            series[name] = markups
    figure, (axes,) = panels(1)
    entries = _histograms(axes, series, "Markup", "rows")
    entries["price equals marginal cost"] = axes.axvline(1, color="black", lw=0.8, ls=":")
    legend(figure, entries)
    return figure


def plot_trend(result: Result, sales: str | None = None, *, level: float = 0.95) -> Figure:
    """Markups over time: the median, and bands for their spread over firms.

    Given `sales` in levels, it shows the sales-weighted and harmonic means instead, and for a
    bootstrap or a posterior their confidence bands.
    """
    fit = split_result(result)[0]
    entries: dict[str, Any] = {}
    markups, panel = pd.Series(_markups(fit)), fit._panel
    periods = np.unique(panel._period[panel._dated])
    figure, (axes,) = panels(1)
    if sales is None:
        known = markups.notna().to_numpy()
        spread = (
            markups[known]
            .groupby(panel._period[known])
            .quantile(np.array([0.1, 0.25, 0.5, 0.75, 0.9]))
        )
        lowest, low, median, high, highest = (own for _, own in spread.unstack().items())
        for label, ends in {"80% of rows": (lowest, highest), "half of rows": (low, high)}.items():
            alpha = 0.15 * (1 + len(entries))
            entries[label] = axes.fill_between(
                median.index, *ends, color=COLORS[0], alpha=alpha, lw=0
            )
        (entries["median"],) = axes.plot(median, color=COLORS[0], marker="o", ms=3)
    else:
        table = aggregate_markups(result, sales, percentiles=(), level=level)
        if (share := table["left_out_share"].max()) > 0:
            note = f"Failed or implausible groups, with up to {share:.1%} of sales, are left out"
            axes.set_title(note, fontsize=9)
        position = {panel._calendar.label(period): period for period in periods}
        names = {"sales_weighted": "sales-weighted mean", "harmonic": "harmonic mean"}
        for (statistic, label), color in zip(names.items(), COLORS, strict=False):
            own = table[table["statistic"] == statistic]
            at = own["period"].map(position)
            (entries[label],) = axes.plot(at, own["estimate"], color=color, marker="o", ms=3)
            if "ci_low" in table:
                band = axes.fill_between(
                    at, own["ci_low"], own["ci_high"], color=color, alpha=0.2, lw=0
                )
                entries.setdefault(f"{100 * level:g}% confidence band", band)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda at, _: str(panel._calendar.label(at))))
    axes.set(xlabel=literal(panel.time), ylabel="Markup")
    legend(figure, entries)
    return figure


def plot_estimates(
    results: Any, terms: Sequence[str] | None = None, *, level: float = 0.95
) -> Figure:
    """Estimates and their intervals, for each group or for several results as in `table`."""
    named, tables = named_results(results), []
    for name, result in named.items():
        fit, table = split_result(result)[0], result.tidy(level)
        for group in fit._groups:
            parts = [name] * (len(named) > 1 or group.label is None) + [group.label] * (
                group.label is not None
            )
            note = f" ({group.status.replace('_', ' ')})" * (group.status != "converged")
            own = table[table["group"].isin([group.label])] if len(fit._groups) > 1 else table
            tables.append(
                (": ".join(map(str, parts)) + note, own.assign(grade=group.verdict.grade))
            )
    if len(tables) > MAX_ROWS:
        raise InputError(
            f"A plot holds {MAX_ROWS} groups, not {len(tables)}. Pick some with fit[group]."
        )
    rows = pd.concat(
        [own.assign(row=at) for at, (_, own) in enumerate(tables) if len(own)]
        or [pd.DataFrame({"term": []})]
    )
    known = list(rows["term"].unique())
    shown = _terms(known, terms)
    if terms is None and "returns_to_scale" in known and family(shown[0]) == "elasticity":
        shown.insert(sum(family(term) == "elasticity" for term in shown), "returns_to_scale")
    figure, all_axes = panels(len(shown), 1.2 + 0.24 * len(tables), across=5, sharey=True)
    entries: dict[str, Any] = {}
    for axes, term in zip(all_axes, shown, strict=True):
        entries |= _forest(axes, rows[rows["term"] == term], term)
        axes.set_yticks(range(len(tables)), [literal(label, 30) for label, _ in tables])
        axes.set_ylim(len(tables) - 0.5, -0.5)
        axes.set_title(literal(term.replace("[", " ["), 16 if len(shown) > 3 else 36), fontsize=10)
    figure.suptitle(f"Estimates with {100 * level:g}% intervals", fontsize=10)
    legend(figure, {name: entries[name] for name in (*GRADES, _BEYOND) if name in entries})
    return figure


def _forest(axes: Any, rows: pd.DataFrame, term: str) -> dict[str, Any]:
    """The view follows the plausible groups, so that a wild one does not flatten the others."""
    colors = rows["grade"].map(_GRADE_COLORS)
    axes.hlines(rows["row"], rows["ci_low"], rows["ci_high"], colors=colors, lw=1.5)
    unbounded = rows["ci_high"] == np.inf
    for row, color in zip(rows["row"][unbounded], colors[unbounded], strict=True):
        axes.axhline(row, color=color, lw=1.5)
    axes.plot(rows["estimate"], rows["row"], "o", color="white", ms=7)
    entries = {
        str(grade): axes.scatter(
            own["estimate"], own["row"], 28, _GRADE_COLORS[str(grade)], zorder=3
        )
        for grade, own in rows.groupby("grade")
    }
    tame = rows[~rows["grade"].isin(["implausible", "failed"])]
    tame = tame if len(tame) else rows
    margin = (tame["ci_high"] - tame["ci_low"]).replace(np.inf, np.nan).median()
    low, high = tame["estimate"].min() - margin, tame["estimate"].max() + margin
    if np.isfinite(low + high) and high > low:
        low, high = max(low, axes.get_xlim()[0]), min(high, axes.get_xlim()[1])
        axes.set_xlim(low, high)
        for end, marker, beyond in (
            (low, "<", rows["estimate"] < low),
            (high, ">", rows["estimate"] > high),
        ):
            if beyond.any():
                (entries[_BEYOND],) = axes.plot(
                    [end] * beyond.sum(),
                    rows["row"][beyond],
                    marker,
                    color=COLORS[1],
                    clip_on=False,
                )
    mark = _BENCHMARKS.get(family(term), np.nan)
    if axes.get_xlim()[0] < mark < axes.get_xlim()[1]:
        axes.axvline(mark, color="black", lw=0.8, ls=":")
    axes.grid(axis="x", alpha=0.25)
    axes.locator_params(axis="x", nbins=4)
    return entries


def plot_draws(result: Bootstrap | Posterior | Study, terms: Sequence[str] | None = None) -> Figure:
    """A bootstrap's draws around the estimate, a posterior against its prior, or a study's
    estimates around the truth."""
    if isinstance(result, Posterior):
        first = next(iter(result._sampled), None)
        usual = list(first.prior.columns[:MAX_PANELS]) if first and terms is None else []
        return densities(result, usual or _terms(list(first.estimates if first else ()), terms))
    sources: dict[Any, tuple[pd.DataFrame, Any]]
    if isinstance(result, Study):
        sources = {cell.label: (cell.estimates, cell.truth) for cell in result._cells}
        line, unit = "truth", "replications"
        remedy = "Run a study with fewer models or points in its grid"
    elif isinstance(result, Bootstrap):
        sources = {
            "draws" if own.fit.label is None else own.fit.label: (own.frame, own.fit.estimates)
            for own in result._draws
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
    shown = _terms(
        list(dict.fromkeys(term for own, _ in sources.values() for term in own.columns)), terms
    )
    figure, all_axes = panels(len(shown))
    entries: dict[Any, Any] = {}
    lines: dict[str, Any] = {}
    for axes, term in zip(all_axes, shown, strict=True):
        series = {
            label: own.get(term, pd.Series()).to_numpy(float) for label, (own, _) in sources.items()
        }
        entries |= _histograms(axes, series, term, unit)
        centres = [centre.get(term, np.nan) for _, centre in sources.values()]
        for centre, color in zip(centres, COLORS, strict=False):
            if np.isfinite(centre):
                color = "black" if np.nanmax(centres) == np.nanmin(centres) else color
                lines.setdefault(line, axes.axvline(centre, color=color, lw=1, ls="--"))
    legend(figure, entries | lines)
    return figure


def plot_criterion(
    result: Fit | Bootstrap,
    term: str | None = None,
    *,
    profile: bool = True,
    values: Sequence[float] | None = None,
) -> Figure:
    """The first step's criterion against one estimate, with every minimum that the search found.

    The curve is the least criterion found at each of `values`. It takes some seconds to compute;
    without `profile` the minima stand alone.
    """
    fit = split_result(result)[0]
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
    entries = {}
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
        kinds: dict[str, Any] = {
            "chosen": (minima["chosen"], {"color": COLORS[1], "marker": "*", "ms": 13}),
            "admissible": (
                ~minima["chosen"] & minima["admissible"],
                {"color": COLORS[2], "marker": "o"},
            ),
            "not admissible": (
                ~minima["chosen"] & ~minima["admissible"],
                {"color": COLORS[6], "marker": "x"},
            ),
        }
        for label, (rows, style) in kinds.items():
            if (rows := rows & near).any():
                (entries[label],) = axes.plot(
                    at[rows], criterion[rows], ls="", clip_on=False, **style
                )
        beyond = f"\n(out of view: {(~near).sum()})" * (not near.all())
        axes.set(xlabel=literal(term) + beyond, ylabel="Criterion", ylim=(0, None))
        axes.set_title(
            "" if group.label is None else literal(group.label), fontsize=10, loc="right"
        )
    legend(figure, entries)
    return figure


def plot_prices(decomposition: PriceDecomposition) -> Figure:
    """Price growth after each kind of innovation, split into its components."""
    if not isinstance(decomposition, PriceDecomposition):
        raise InputError("Give the result of jaxmarkup.decompose_prices.")
    # pandas 2.2 cannot count groups of which one has no label, and `list` would ask it to.
    groups = list(iter(decomposition.growth().groupby("group", dropna=False, sort=False)))
    if not 0 < len(groups) <= MAX_PANELS:
        raise InputError(f"A plot holds 1 to {MAX_PANELS} groups. Decompose one with fit[group].")
    figure, all_axes = panels(len(groups), sharey=True)
    entries = {}
    for axes, (label, table) in zip(all_axes, groups, strict=True):
        components, kinds = (
            list(table.groupby("component", sort=False)),
            table["innovation"].unique(),
        )
        width = 0.8 / len(components)
        for place, (name, own) in enumerate(components):
            at = np.arange(len(own)) + width * (place + 0.5) - 0.4
            color = "#555555" if name == "price" else COLORS[place - 1]
            entries[str(name).replace("_", " ")] = axes.bar(
                at, 100 * own["estimate"], width, color=color
            )
            if "ci_low" in own:
                axes.vlines(at, 100 * own["ci_low"], 100 * own["ci_high"], color="black", lw=1)
        axes.axhline(0, color="black", lw=0.8)
        axes.set_xticks(range(len(kinds)), kinds)
        axes.set(xlabel="Last period's innovation", ylabel="Growth, %")
        axes.set_title("" if pd.isna(label) else literal(label), fontsize=10)
    legend(figure, entries)
    return figure


def _markups(fit: Estimates) -> Any:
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


def _histograms(axes: Any, series: Mapping[Any, Any], name: str, unit: str) -> dict[Any, Any]:
    """Over the range that holds the bulk of each series; the label counts what lies outside."""
    known = {label: own[np.isfinite(own)] for label, own in series.items()}
    ranges = []
    for own in filter(len, known.values()):
        low, high = np.quantile(own, [0.25, 0.75])
        # Values shared by whole groups of firms, as Hall's markups are, have no outliers.
        reach = np.inf if 20 * len(np.unique(own)) < len(own) else 3 * (high - low)
        ranges += [max(own.min(), low - reach), min(own.max(), high + reach)]
    low, high = min(ranges, default=0.0), max(ranges, default=0.0)
    margin = 0.05 if high - low < 1e-9 else 0.0
    # Series that lie far apart need more bins, or each would fill only one.
    apart = (high - low) / max(np.diff(ranges)[::2].max(initial=0), 1e-9)
    n_bins = int(np.clip(2 * np.sqrt(max(map(len, known.values()))), 15, 60) * np.clip(apart, 1, 5))
    bins, entries, outside = np.linspace(low - margin, high + margin, n_bins), {}, 0
    for position, (label, own) in enumerate(known.items()):
        if len(own):
            counts, color = np.histogram(own, bins)[0], COLORS[position % len(COLORS)]
            outside += len(own) - counts.sum()
            axes.stairs(counts / len(own), bins, color=color, fill=True, alpha=0.2)
            entries[label] = axes.stairs(counts / len(own), bins, color=color, lw=1.2)
    axes.set(xlabel=literal(name) + f"\n(out of view: {outside:,})" * bool(outside))
    axes.set_ylabel(f"Share of {unit}")
    axes.locator_params(axis="x", nbins=5)
    return entries
