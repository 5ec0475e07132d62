"""Columns of estimates side by side, as in a paper's table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import MARKUP_LEVELS, family
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.identity import kind_of
from jaxmarkup.results.contract.options import as_tuple, given
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.fit import fit_of
from jaxmarkup.results.formats.grids import Grid
from jaxmarkup.results.names import Names, sample_note
from jaxmarkup.results.overview import headline_terms
from jaxmarkup.results.tables import WIDENED, group_table, widening_note

STARS, STARS_NOTE = (0.1, 0.05, 0.01), "Stars mark p below 0.1, 0.05 and 0.01."
MOST_COLUMNS = 7  # that fit across a page


class Style(NamedTuple):
    """The options of `table`."""

    terms: Sequence[str] | None = None
    labels: Mapping[str, str] = {}
    digits: int = 3
    level: float | None = None  # of intervals, in place of standard errors
    stars: bool = False

    def number(self, value: float) -> str:
        return f"{round(value, self.digits) + 0.0:.{self.digits}f}" if np.isfinite(value) else "."

    def interval(self, low: float, high: float) -> str:
        if pd.isna(low):
            return ""
        return "unbounded" if high == np.inf else f"[{self.number(low)}, {self.number(high)}]"

    def cell(self, row: Mapping[Any, Any]) -> tuple[str, str]:
        """The estimate, and what stands under it."""
        error = row.get("std_error", np.nan)
        under = "" if pd.isna(error) else f"({self.number(error)})"
        if self.level is not None:
            under = self.interval(row.get("ci_low", np.nan), row.get("ci_high", np.nan))
        stars = "*" * int(row.get("stars", 0) if error > 0 else 0)
        return self.number(row["estimate"]) + stars, under + WIDENED * bool(row.get("widened"))

    def brackets(self) -> str:
        if self.level is None:
            return "Standard errors are in parentheses"
        return f"{100 * self.level:g}% intervals are in brackets"


@dataclass(frozen=True)
class Column:
    heading: tuple[str, str]  # the result's name, and any group or statistic
    cells: dict[str, tuple[str, str]]  # by the name of the row
    facts: dict[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    groups: str = ""  # what the groups are, such as Industry


def grid_of(columns: Sequence[Column]) -> Grid:
    """Too many columns for a page become rows."""
    names = list(dict.fromkeys(name for column in columns for name in column.cells))
    facts = dict.fromkeys(name for column in columns for name in column.facts)
    footer = [[name, *(column.facts.get(name, "") for column in columns)] for name in facts]
    footer = [row for row in footer if any(row[1:])]
    notes = list(dict.fromkeys(note for column in columns for note in column.notes if note))
    top, lower = zip(*(column.heading for column in columns), strict=True)
    header = [["", *top]] * (len(set(top)) > 1 or not any(lower)) + [["", *lower]] * any(lower)
    cells = [[column.cells.get(name, ("", "")) for column in columns] for name in names]
    if len(columns) <= max(MOST_COLUMNS, len(names)):
        return Grid(header, _two_lines(names, cells), footer, notes)
    footer = [row for row in footer if row[0] in ("Firms", "Verdict")]
    cells += [[(fact, "") for fact in row[1:]] for row in footer]
    labels = [": ".join(filter(None, parts)) for parts in zip(*header, strict=True)][1:]
    body = _two_lines(labels, zip(*cells, strict=True))
    return Grid([[columns[0].groups, *names, *(row[0] for row in footer)]], body, notes=notes)


def _two_lines(names: Iterable[str], rows: Iterable[Sequence[tuple[str, str]]]) -> list[list[str]]:
    body = []
    for name, row in zip(names, rows, strict=True):
        estimates, spreads = zip(*row, strict=True)
        body += [[name, *estimates], *[["", *spreads]] * any(spreads)]
    return body


def choose_terms(known: Sequence[str], wanted: Sequence[str] | str) -> list[str]:
    chosen = []
    for name in as_tuple(wanted):
        if not (found := [term for term in known if name in (term, family(term))]):
            raise InputError(f"There is no estimate {name!r}. Choose from {', '.join(known)}.")
        chosen += found
    return list(dict.fromkeys(chosen))


def named_results(results: Any) -> dict[str, Any]:
    if isinstance(getattr(results, "fits", None), dict):  # a comparison
        return dict(results.fits)
    if isinstance(results, Mapping):
        named = {str(name): result for name, result in results.items()}
        for result in named.values():
            fit_of(result)  # which refuses anything else
    elif isinstance(results, list | tuple):
        kinds = (kind_of(fit_of(result).model) for result in results)
        named = {f"({at + 1}) {kind}": results[at] for at, kind in enumerate(kinds)}
    else:
        named = {kind_of(fit_of(results).model): results}
    if not named:
        raise InputError("There is no result to show. Give at least one fit.")
    return named


def fit_columns(named: Mapping[str, Estimates], style: Style) -> list[Column]:
    """One for each result and group."""
    robust = any(draws.inflated.any() for result in named.values() for draws in result._draws)
    groups = [(name, result, group) for name, result in named.items() for group in result._groups]
    known = list(dict.fromkeys(term for *_, group in groups for term in group.estimates))
    families = list(dict.fromkeys(map(family, known)))
    shown = sorted(known, key=lambda term: families.index(family(term)))
    if style.terms is not None:
        shown = [term for wanted in style.terms for term in shown if wanted in (term, family(term))]
    elif len(groups) > MOST_COLUMNS:
        headlines = {term for result in named.values() for term in headline_terms(result)}
        shown = [term for term in shown if term in headlines]
    tables = [
        _tidy(result, group, style, robust).filter(shown, axis=0) for _, result, group in groups
    ]
    marks = widening_note(tables) + [STARS_NOTE] * style.stars
    all_names = {name: Names.of(result, style.labels) for name, result in named.items()}
    about = {name: _sample_notes(result, style, robust) for name, result in named.items()}
    columns = []
    for (name, result, group), table in zip(groups, tables, strict=True):
        names, label = all_names[name], "" if group.label is None else str(group.label)
        rows = zip(names.terms(table.index).values(), table.to_dict("records"), strict=True)
        notes = (
            about[name] + _model_notes(result, group, names, {*map(family, table.index)}) + marks
        )
        if group.reason:
            heading = ", ".join(filter(None, (name * (len(named) > 1), label)))
            notes.append(f"{heading} has no estimates. {group.reason}")
        cells = {row_name: style.cell(row) for row_name, row in rows}
        by = names.formula(result.by) if isinstance(result.by, str) else ""
        columns.append(Column((name, label), cells, _facts(result, group), notes, by))
    return columns


def _tidy(result: Estimates, group: GroupFit, style: Style, robust: bool) -> pd.DataFrame:
    draws = result._draws_of(group)

    def tidy(level: float) -> pd.DataFrame:
        return group_table(group, level) if draws is None else draws.table(level, "percentile")

    table = tidy(style.level or 0.95).assign(stars=0)
    if robust and draws is not None:
        table["std_error"] = table["std_error_iqr"]
    # Stars agree with what stands under the estimate: its standard error, or its interval.
    for size in STARS if style.stars else ():
        if style.level is None:
            margin = critical_value(1 - size) * table["std_error"]
            clear = table["estimate"].abs() > margin
            for rival in group.rivals:  # but never claim what another answer denies
                low, high = rival.joint.interval(1 - size)
                clear &= np.where(table["estimate"] > 0, ~(low <= 0), ~(high >= 0))
            table["stars"] += clear
        else:
            ends = tidy(1 - size)
            table["stars"] += (ends["ci_low"] > 0) | (ends["ci_high"] < 0)
    if group.on_revenue:
        table["std_error"] = table["std_error"].mask(table["term"].map(family).isin(MARKUP_LEVELS))
    return table.set_index("term")


def _facts(result: Estimates, group: GroupFit) -> dict[str, str]:
    test = group.overidentification
    return {
        "Observations": f"{group.n_obs:,}",
        "Firms": f"{group.n_firms:,}",
        "Hansen's J, p-value": "" if test is None else f"{test.p_value:.3f}",
        "Bootstrap draws": f"{len(result._draws[0].status):,}" if result._draws else "",
        "Posterior draws": f"{len(group.frame):,}" if isinstance(group, GroupPosterior) else "",
        "Status": "" if group.status == "converged" else group.status.replace("_", " "),
        "Verdict": group.verdict.grade,
    }


def _sample_notes(result: Estimates, style: Style, robust: bool) -> list[str]:
    notes = [f"{style.brackets()}, clustered by {result.cluster or result._panel.id}."]
    if result._draws:
        spreads = "interquartile ranges over 1.349" if robust else "standard deviations"
        kind = spreads if style.level is None else "percentiles"
        notes.append(f"With bootstrap draws, they are the draws' {kind}.")
    if any(isinstance(group, GroupPosterior) for group in result._groups):
        kind = "standard deviations" if style.level is None else "percentiles"
        notes.append(f"With posterior draws, the table has their means and {kind}.")
    return [*notes, sample_note(result), *result._weighting_notes]


def _model_notes(result: Estimates, group: GroupFit, names: Names, kinds: set[str]) -> list[str]:
    notes = []
    if group.on_revenue:
        notes.append("Output is evidently revenue, which cannot give the level of markups.")
    if "elasticity" in kinds:
        notes.append(
            f"An input's estimate is its {'revenue' if group.on_revenue else 'output'} elasticity."
        )
    notes += given(result.model._assumption)
    if any("markup" in kind for kind in kinds):
        notes += given(result.model._markup_definition)
        text = getattr(result.model, "_markup_input", None)
        if text and getattr(result.model, "share", None):
            name = names.input(text)
            notes[-1] = f"The markup is the elasticity of {name} over its share of sales."
    return notes
