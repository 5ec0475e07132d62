"""Several fits side by side, as a paper's table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.atomic import write_file
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.terms import family
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.identity import kind_of
from jaxmarkup.results.contract.options import as_tuple, given, require_choice
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.fit import fit_of
from jaxmarkup.results.formats import grids
from jaxmarkup.results.tables import (
    WIDENED,
    group_table,
    require_level,
    revenue_note,
    widening_note,
)

FORMATS = {".txt": "text", ".md": "markdown", ".tex": "latex", ".html": "html"}
_STARS = 0.1, 0.05, 0.01


@dataclass(frozen=True, repr=False)
class Table:
    """The result of `table`. It prints as text, and shows as HTML in a notebook."""

    _grid: grids.Grid

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return self.html()

    def text(self) -> str:
        """Plain text, in aligned columns."""
        return grids.text(self._grid)

    def markdown(self) -> str:
        """A pipe table."""
        return grids.markdown(self._grid)

    def latex(self) -> str:
        """A `tabular` to put in a `table` of your own. It needs the booktabs package."""
        return grids.latex(self._grid)

    def html(self) -> str:
        """An HTML fragment."""
        return grids.html(self._grid)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write it atomically, as `.txt`, `.md`, `.tex` or `.html` says."""
        require_choice("The extension", suffix := Path(path).suffix.lower(), FORMATS)
        heading = '<!doctype html><meta charset="utf-8">\n' if suffix == ".html" else ""
        write_file(path, heading + getattr(self, FORMATS[suffix])() + "\n")


@dataclass(frozen=True)
class _Column:
    name: str
    group: GroupFit
    table: pd.DataFrame  # by term
    draws: int
    cluster: str
    warnings: int


def table(
    results: Any,
    *,
    terms: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int = 3,
    intervals: float | None = None,
    stars: bool = False,
) -> Table:
    """Estimates side by side, with a column for each result and group.

    Parameters
    ----------
    results
        Fits, bootstraps or posteriors: one, a list, a dict by column heading, or a `Comparison`.
    terms
        The estimates to show, in order. `elasticity` stands for every `elasticity[...]`.
    labels
        Row headings, by the estimate's name.
    digits
        How many decimals.
    intervals
        A confidence level, to show intervals instead of standard errors.
    stars
        Mark estimates that differ from zero at 10%, 5% and 1%.
    """
    require_count("digits", digits, 0, 15)
    require_level(intervals or 0.95)
    named = named_results(results)
    robust = any(draws.inflated.any() for result in named.values() for draws in result._draws)
    columns = [
        _column(name, result, group, intervals, stars, robust)
        for name, result in named.items()
        for group in result._groups
    ]
    known = list(dict.fromkeys(term for column in columns for term in column.table.index))
    families = list(dict.fromkeys(map(family, known)))
    known.sort(key=lambda term: families.index(family(term)))
    shown = known if terms is None else choose_terms(known, terms)
    choose_terms(known, list(labels or ()))
    body = []
    for term in shown:
        cells = [_cells(column, term, digits, intervals is not None) for column in columns]
        estimates, spreads = zip(*cells, strict=True)
        marks = (WIDENED if _is_widened(column, term) else "" for column in columns)
        body += [
            [(labels or {}).get(term, term), *estimates],
            ["", *map(str.__add__, spreads, marks)],
        ]
    header = _header(columns)
    notes = _notes(columns, intervals, stars, robust)
    notes += widening_note(column.table[column.table.index.isin(shown)] for column in columns)
    notes += revenue_note(column.group for column in columns)
    notes += dict.fromkeys(given(*(result.model._assumption for result in named.values())))
    if any("markup" in family(term) for term in shown):
        pairings = (result.model._markup_definition for result in named.values())
        notes += filter(None, dict.fromkeys(pairings))
    if getattr(results, "failures", None):
        notes.append(f"Not estimated: {', '.join(results.failures)}.")
    for at, column in enumerate(columns, 1):
        if column.group.reason:
            heading = ", ".join(filter(None, (line[at] for line in header)))
            notes.append(f"{heading} has no estimates. {column.group.reason}")
    return Table(grids.Grid(header, body, _footer(columns), notes))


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


def _column(
    name: str, result: Estimates, group: GroupFit, level: float | None, stars: bool, robust: bool
) -> _Column:
    draws = result._draws_of(group)

    def tidy(level: float) -> pd.DataFrame:
        return group_table(group, level) if draws is None else draws.table(level, "percentile")

    table = tidy(level or 0.95).assign(stars=0)
    if robust and draws is not None:
        table["std_error"] = table["std_error_iqr"]
    # Stars agree with what stands under the estimate: its standard error, or its interval.
    for size in _STARS if stars else ():
        if level is None:
            margin = critical_value(1 - size) * table["std_error"]
            clear = table["estimate"].abs() > margin
            for rival in group.rivals:  # but never claim what another answer denies
                low, high = rival.joint.interval(1 - size)
                clear &= np.where(table["estimate"] > 0, ~(low <= 0), ~(high >= 0))
            table["stars"] += clear
        else:
            ends = tidy(1 - size)
            table["stars"] += (ends["ci_low"] > 0) | (ends["ci_high"] < 0)
    n_draws = len(result._draws[0].status) if result._draws else 0
    n_warnings = len(result._data_warnings) + len(result._messages(group))
    cluster = result.cluster or result._panel.id
    return _Column(name, group, table.set_index("term"), n_draws, cluster, n_warnings)


def _header(columns: list[_Column]) -> grids.Rows:
    names, labels = [column.name for column in columns], [column.group.label for column in columns]
    if all(label is None for label in labels):
        return [["", *names]]
    groups = ["", *("" if label is None else str(label) for label in labels)]
    return [["", *names], groups] if len(set(names)) > 1 else [groups]


def _is_widened(column: _Column, term: str) -> bool:
    return "widened" in column.table and bool(column.table["widened"].get(term))


def _cells(column: _Column, term: str, digits: int, interval: bool) -> tuple[str, str]:
    if term not in column.table.index:
        return "", ""
    row = column.table.loc[[term]].iloc[0]
    estimate, error, low, high = row[["estimate", "std_error", "ci_low", "ci_high"]]
    marked = _fixed(estimate, digits) + "*" * int(row["stars"] if error > 0 else 0)
    if interval and high == np.inf:
        return marked, "unbounded"
    if interval:
        return marked, f"[{_fixed(low, digits)}, {_fixed(high, digits)}]"
    return marked, f"({_fixed(error, digits)})"


def _fixed(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if np.isfinite(value) else "."


def _footer(columns: list[_Column]) -> grids.Rows:
    def facts(column: _Column) -> dict[str, str]:
        group, test = column.group, column.group.overidentification
        return {
            "Observations": f"{group.n_obs:,}",
            "Firms": f"{group.n_firms:,}",
            "Hansen's J, p-value": "" if test is None else f"{test.p_value:.3f}",
            "Bootstrap draws": f"{column.draws:,}" if column.draws else "",
            "Posterior draws": f"{len(group.frame):,}" if isinstance(group, GroupPosterior) else "",
            "Status": "" if group.status == "converged" else group.status.replace("_", " "),
            "Verdict": group.verdict.grade,
            "Warnings": str(column.warnings or ""),
        }

    by_fact = pd.DataFrame(map(facts, columns))
    return [[str(name), *cells] for name, cells in by_fact.items() if any(cells)]


def _notes(columns: list[_Column], level: float | None, stars: bool, robust: bool) -> list[str]:
    clusters = " or ".join(dict.fromkeys(column.cluster for column in columns))
    what = (
        "Standard errors in parentheses"
        if level is None
        else f"{100 * level:g}% intervals in brackets"
    )
    notes = [f"{what}, clustered by {clusters}."]
    if any(column.draws for column in columns):
        spreads = "interquartile ranges over 1.349" if robust else "standard deviations"
        kind = spreads if level is None else "percentiles"
        notes.append(f"With bootstrap draws, they are the draws' {kind}.")
    if any(isinstance(column.group, GroupPosterior) for column in columns):
        kind = "standard deviations" if level is None else "percentiles"
        notes.append(f"With posterior draws, the table has their means and {kind}.")
    if stars:
        notes.append("Stars mark p below 0.1, 0.05 and 0.01.")
    return notes
