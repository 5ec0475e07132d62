"""Many groups at a glance: a line for each, and each verdict's reason and warning once."""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np
import pandas as pd

from jaxmarkup.estimation.terms import family
from jaxmarkup.results import digest
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.contract.verdict import GRADES
from jaxmarkup.results.draws import GroupDraws, draw_counts
from jaxmarkup.results.formats.grids import Grid
from jaxmarkup.results.grouped import Grouped
from jaxmarkup.results.names import Names
from jaxmarkup.results.tables import WIDENED, group_table, widening_note

_HEADINGS = {
    "substitution_elasticity": "Substitution",
    "returns_to_scale": "Returns",
    "labor_augmenting_growth": "Growth",
    "demand_elasticity": "Demand",
    "median_markup": "Markup",
    "markup": "Markup",
}
_MEANINGS = {
    "substitution_elasticity": "elasticity of substitution",
    "elasticity": "mean elasticities",
    "returns_to_scale": "their sum",
    "labor_augmenting_growth": "growth of labour's productivity",
    "demand_elasticity": "demand elasticity",
    "median_markup": "median markup",
}
_MOST_TERMS = 6


def headline_terms(result: Grouped) -> list[str]:
    known = list(dict.fromkeys(name for group in result._groups for name in group.estimates))
    totals = [name for name in _HEADINGS if name in known]
    inputs = [name for name in known if family(name) == "elasticity"]
    if inputs and "labor_augmenting_growth" in totals:
        totals.remove("labor_augmenting_growth")
    return inputs[: _MOST_TERMS - len(totals)] + totals or known[:4]


def overview_grid(result: Grouped, width: float = np.inf) -> Grid:
    """A row for each group, as full as fits in `width`. The first note is the legend."""
    terms, groups = headline_terms(result), result._groups
    leading = next((group.leading for group in groups if _is_pooled(group)), None)
    last = ["Sources", "Verdict"] if leading else ["Verdict"]
    widened = [_widened(result, group, terms) for group in groups]
    names = Names.of(result).brief
    headings = [_HEADINGS.get(term, name) for term, name in names.terms(terms).items()]
    by = result.by if result.by and result.by.isidentifier() else "Group" * bool(result.by)
    for digits, with_errors, longest in _layouts(terms):
        cells = [[by, "Firms", *headings, *last]]
        for group, marked in zip(groups, widened, strict=True):
            label = "all" if group.label is None else _cut(str(group.label), longest)
            estimates = _estimates(group, result._draws_of(group), terms, digits, with_errors)
            if any(map(len, widened)):
                marks = (WIDENED if term in set(marked["term"]) else " " for term in terms)
                estimates = [cell + mark for cell, mark in zip(estimates, marks, strict=True)]
            cells.append([label, f"{group.n_firms:,}", *estimates, *_ending(group, leading)])
        if digest.needs_numbers([group.label for group in groups]):
            numbers = ["", *range(1, len(cells))]
            cells = [[f"{n:>2} {row[0]}", *row[1:]] for n, row in zip(numbers, cells, strict=True)]
        if sum(max(map(len, column)) + 2 for column in zip(*cells, strict=True)) - 2 <= width:
            break
    shown = [_MEANINGS[kind] for kind in dict.fromkeys(map(family, terms)) if kind in _MEANINGS]
    if with_errors:
        shown.append(f"{'bootstrap ' if result._draws else ''}standard errors in parentheses")
    legend = f"Shown: {', '.join(shown)}." if shown else ""
    if leading:
        legend += (
            f" Sources: the percentages of the precision of {leading} that come from own data, "
            "the other groups and the prior."
        )
    notes = [legend, draw_counts(result._draws)] if result._draws else [legend]
    notes += (
        f"{note} Quote the interval of --details or tidy()." for note in widening_note(widened)
    )
    return Grid(cells[:1], cells[1:], notes=notes)


def _widened(result: Grouped, group: GroupFit, terms: list[str]) -> pd.DataFrame:
    """The rows of those terms whose intervals span another answer."""
    if not group.rivals:
        return pd.DataFrame({"term": []})
    draws = result._draws_of(group)
    table = group_table(group, 0.95) if draws is None else draws.table(0.95, "percentile")
    return table[table["term"].isin(terms) & (table["widened"] != "")]


def _layouts(terms: list[str]) -> Iterator[tuple[int, list[str], int]]:
    """Decimals, the terms with errors and the longest label, from the fullest to the barest."""
    fewer = [term for term in terms if term != "returns_to_scale"]
    yield from ((digits, terms, 80) for digits in (3, 2))
    yield from ((2, fewer, longest) for longest in range(40, 11, -1))
    yield from ((2, [], longest) for longest in range(40, 7, -1))


def _estimates(
    group: GroupFit, draws: GroupDraws | None, terms: list[str], digits: int, with_errors: list[str]
) -> list[str]:
    spreads = group.std_errors if draws is None else draws.robust_errors
    errors = dict(zip(group.estimates, spreads, strict=True))

    def cell(term: str) -> str:
        if term not in group.estimates:
            return ""
        estimate = _brief(group.estimates[term], digits)
        if term not in with_errors:
            return estimate
        error = f" ({_brief(errors[term], digits)})" if np.isfinite(errors[term]) else ""
        return estimate + error.ljust(digits + 5)

    return [cell(term) for term in terms]


def _is_pooled(group: GroupFit) -> TypeGuard[GroupPosterior]:
    return isinstance(group, GroupPosterior) and group.alone is not None


def _ending(group: GroupFit, leading: str | None) -> list[str]:
    if not leading:
        return [group.verdict.grade]
    shares = np.asarray(group.sources.loc[leading]) if _is_pooled(group) else ()
    return ["/".join(f"{100 * share:.0f}" for share in shares), group.verdict.grade]


def _brief(value: float, digits: int) -> str:
    """A wild value gives up its decimals, so that it does not widen the column."""
    if not np.isfinite(value):
        return "."
    if abs(value) >= 1e4:
        return f"{value:.0e}".replace("e+0", "e")
    return f"{value:.{max(digits + 1 - len(str(int(abs(value)))), 0)}f}"


def _cut(label: str, longest: int) -> str:
    """In the middle, since labels often differ only at one end."""
    end = (longest - 2) // 3
    return label if len(label) <= longest else f"{label[: longest - 2 - end]}..{label[-end:]}"


def verdict_notes(result: Grouped) -> list[str]:
    """The reasons that the warnings do not give, each once and the worst first."""
    notes = []
    for grade in reversed(GRADES[1:]):
        reasons = [
            (at, group.verdict.text)
            for at, group in enumerate(result._groups)
            if group.verdict.grade == grade
            and not any(group.verdict.reason in message for message in group.messages)
        ]
        notes += [
            f"{grade.capitalize()}, {result._naming(groups)}{text}"
            for groups, text in digest.merged(reasons)
        ]
    return notes
