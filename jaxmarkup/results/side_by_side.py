"""Several fits side by side, as a paper's table."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.identity import kind_of
from jaxmarkup.contract.options import as_tuple, require_choice
from jaxmarkup.contract.sampled import GroupPosterior
from jaxmarkup.data.files.writing import write_file
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.terms import family
from jaxmarkup.formats import grids
from jaxmarkup.results.fit import Bootstrap, split_result
from jaxmarkup.results.overview import warnings_of
from jaxmarkup.results.tables import normal_table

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
        heading = '<!doctype html><meta charset="utf-8">\n' * (suffix == ".html")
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
    robust = any(
        draws.inflated.any()
        for result in named_results(results).values()
        if isinstance(result, Bootstrap)
        for draws in result._groups
    )
    columns = list(_columns(results, intervals, stars, robust))
    known = list(dict.fromkeys(term for own in columns for term in own.table.index))
    families = list(dict.fromkeys(map(family, known)))
    known.sort(key=lambda term: families.index(family(term)))
    shown = known if terms is None else choose_terms(known, terms)
    choose_terms(known, list(labels or ()))
    body = []
    for term in shown:
        cells = [_cells(own, term, digits, intervals is not None) for own in columns]
        estimates, spreads = zip(*cells, strict=True)
        body += [[(labels or {}).get(term, term), *estimates], ["", *spreads]]
    header = [["", *(own.name for own in columns)]]
    if any(own.group.label is not None for own in columns):
        groups = ["", *("" if own.group.label is None else str(own.group.label) for own in columns)]
        header = [*header, groups] if len({own.name for own in columns}) > 1 else [groups]
    notes = _notes(columns, intervals, stars, robust)
    if any("markup" in family(term) for term in shown):
        pairings = (
            split_result(own)[0].model._markup_definition for own in named_results(results).values()
        )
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
    elif isinstance(results, list | tuple):
        kinds = (kind_of(split_result(result)[0].model) for result in results)
        named = {f"({at + 1}) {kind}": results[at] for at, kind in enumerate(kinds)}
    else:
        named = {kind_of(split_result(results)[0].model): results}
    if not named:
        raise InputError("There is no result to show. Give at least one fit.")
    return named


def _columns(results: Any, level: float | None, stars: bool, robust: bool) -> Iterator[_Column]:
    for name, result in named_results(results).items():
        fit, bootstrap = split_result(result)
        for group in fit._groups:
            own: Any = result[group.label] if group.estimates else fit[group.label]
            count = len(warnings_of(*split_result(own), concise=False))
            draws = 0 if bootstrap is None else bootstrap.n_draws
            estimates = own.tidy(level or 0.95).set_index("term")
            if robust and isinstance(own, Bootstrap):
                estimates["std_error"] = estimates["std_error_iqr"]
            # Stars agree with what stands under the estimate: its interval, or its standard error.
            errors = estimates["std_error"].to_numpy()
            bounds = (
                normal_table(group.estimates, errors, 1 - size)
                if level is None
                else own.tidy(1 - size)
                for size in _STARS
                if stars
            )
            excludes = (((one["ci_low"] > 0) | (one["ci_high"] < 0)).to_numpy() for one in bounds)
            estimates["stars"] = sum(excludes)
            yield _Column(name, group, estimates, draws, fit.cluster or fit._panel.id, count)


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


def _footer(columns: list[_Column]) -> list[list[str]]:
    def j_test(own: _Column) -> str:
        test = own.group.overidentification
        return "" if test is None else f"{test.p_value:.3f}"

    rows: dict[str, Any] = {
        "Observations": lambda own: f"{own.group.n_obs:,}",
        "Firms": lambda own: f"{own.group.n_firms:,}",
        "Hansen's J, p-value": j_test,
        "Bootstrap draws": lambda own: f"{own.draws:,}" if own.draws else "",
        "Posterior draws": lambda own: (
            f"{len(own.group.frame):,}" if isinstance(own.group, GroupPosterior) else ""
        ),
        "Status": lambda own: (
            own.group.status.replace("_", " ") * (own.group.status != "converged")
        ),
        "Verdict": lambda own: own.group.verdict.grade,
        "Warnings": lambda own: str(own.warnings or ""),
    }
    lines = [[name, *map(cell, columns)] for name, cell in rows.items()]
    return [line for line in lines if any(line[1:])]


def _notes(columns: list[_Column], level: float | None, stars: bool, robust: bool) -> list[str]:
    clusters = " or ".join(dict.fromkeys(own.cluster for own in columns))
    what = (
        "Standard errors in parentheses"
        if level is None
        else f"{100 * level:g}% intervals in brackets"
    )
    notes = [f"{what}, clustered by {clusters}."]
    if any(own.draws for own in columns):
        spreads = "interquartile ranges over 1.349" if robust else "standard deviations"
        kind = spreads if level is None else "percentiles"
        notes.append(f"With bootstrap draws, they are the draws' {kind}.")
    if any(isinstance(own.group, GroupPosterior) for own in columns):
        kind = "standard deviations" if level is None else "percentiles"
        notes.append(f"With posterior draws, the table has their means and {kind}.")
    return notes + ["Stars mark p below 0.1, 0.05 and 0.01."] * stars
