"""Many groups at a glance: a line for each, and each verdict's reason and warning once."""

import re
from collections.abc import Iterator
from typing import TypeGuard

import numpy as np
import pandas as pd

from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.sampled import GroupPosterior
from jaxmarkup.contract.verdict import GRADES
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.results import digest
from jaxmarkup.results.draws import Resampled
from jaxmarkup.results.grouped import Grouped

_HEADINGS = {
    "returns_to_scale": "Returns",
    "demand_elasticity": "Demand",
    "median_markup": "Markup",
    "markup": "Markup",
}
_MEANINGS = {
    "elasticity": "mean elasticities",
    "returns_to_scale": "their sum",
    "demand_elasticity": "demand elasticity",
    "median_markup": "median markup",
}
_MOST_TERMS = 6
_LONGEST_HEADING = 24


def headline_terms(fit: Grouped) -> list[str]:
    known = list(dict.fromkeys(name for group in fit._groups for name in group.estimates))
    totals = [name for name in _HEADINGS if name in known]
    inputs = [name for name in known if family(name) == "elasticity"]
    return inputs[: _MOST_TERMS - len(totals)] + totals or known[:4]


def overview_cells(
    fit: Grouped, bootstrap: Resampled | None, width: float = np.inf
) -> tuple[list[list[str]], str]:
    """The header and a row for each group, as full as fits in `width`; and the table's legend."""
    terms = headline_terms(fit)
    leading = next((own.leading for own in fit._groups if _is_pooled(own)), None)
    for digits, with_errors, longest in _layouts(terms):
        rows = [
            [*_row(group, bootstrap, terms, digits, with_errors, longest), *_ending(group, leading)]
            for group in fit._groups
        ]
        header = [_cut(fit.by or "", longest), "Firms", *(_heading(t, longest) for t in terms)]
        cells = [[*header, *["Sources"] * bool(leading), "Verdict"], *rows]
        if digest.needs_numbers([group.label for group in fit._groups]):
            numbers = ["", *range(1, len(cells))]
            cells = [[f"{n:>2} {row[0]}", *row[1:]] for n, row in zip(numbers, cells, strict=True)]
        if sum(max(map(len, column)) + 2 for column in zip(*cells, strict=True)) - 2 <= width:
            break
    notes = [_MEANINGS[kind] for kind in dict.fromkeys(map(family, terms)) if kind in _MEANINGS]
    if with_errors:
        notes.append(f"{'bootstrap ' * bool(bootstrap)}standard errors in parentheses")
    sources = f" Sources: the percentages of the precision of {leading} that come from own data, "
    sources += "the other groups and the prior."
    return cells, f"Shown: {', '.join(notes)}." * bool(notes) + sources * bool(leading)


def _layouts(terms: list[str]) -> Iterator[tuple[int, list[str], int]]:
    """Decimals, the terms with errors and the longest label, from the fullest to the barest."""
    fewer = [term for term in terms if term != "returns_to_scale"]
    yield from ((digits, terms, 80) for digits in (3, 2))
    yield from ((2, fewer, longest) for longest in range(40, 11, -1))
    yield from ((2, [], longest) for longest in range(40, 7, -1))


def _row(
    group: GroupFit,
    bootstrap: Resampled | None,
    terms: list[str],
    digits: int,
    with_errors: list[str],
    longest: int,
) -> list[str]:
    errors = dict(zip(group.estimates, group.std_errors, strict=True))
    if bootstrap is not None and (draws := bootstrap._draws_of(group)):
        errors = dict(zip(group.estimates, draws.robust_errors, strict=True))

    def cell(term: str) -> str:
        if term not in group.estimates:
            return ""
        error = f" ({_brief(errors[term], digits)})" if np.isfinite(errors[term]) else ""
        return _brief(group.estimates[term], digits) + f"{error:{digits + 5}}" * (
            term in with_errors
        )

    label = "all" if group.label is None else _cut(str(group.label), longest)
    return [label, f"{group.n_firms:,}", *map(cell, terms)]


def _is_pooled(group: GroupFit) -> TypeGuard[GroupPosterior]:
    return isinstance(group, GroupPosterior) and group.alone is not None


def _ending(group: GroupFit, leading: str | None) -> list[str]:
    shares = np.asarray(group.sources.loc[leading]) if leading and _is_pooled(group) else ()
    return ["/".join(f"{100 * own:.0f}" for own in shares)] * bool(leading) + [group.verdict.grade]


def _brief(value: float, digits: int) -> str:
    """A wild value gives up its decimals, so that it does not widen the column."""
    if not np.isfinite(value):
        return "."
    if abs(value) >= 1e4:
        return f"{value:.0e}".replace("e+0", "e")
    return f"{value:.{max(digits + 1 - len(str(int(abs(value)))), 0)}f}"


def _heading(term: str, longest: int) -> str:
    if term in _HEADINGS:
        return _HEADINGS[term]
    name = subject(term) if family(term) == "elasticity" else term
    columns = re.findall(r"[^\W\d]\w*\b(?!\()", name)
    if name.startswith("log(") and columns and "+" not in name and len(name) > len(columns[0]) + 12:
        name = columns[0]  # a deflated or rescaled amount goes by its column
    elif inner := re.fullmatch(r"log\(exp\((\w+)\)\)", name):
        name = inner[1]
    return _cut(
        re.sub(r"^log\((\w+)\)$|^(?:log|ln)_(\w+)$", r"\1\2", name), min(longest, _LONGEST_HEADING)
    )


def _cut(label: str, longest: int) -> str:
    """In the middle, since labels often differ only at one end."""
    end = (longest - 2) // 3
    return label if len(label) <= longest else f"{label[: longest - 2 - end]}..{label[-end:]}"


def verdict_notes(fit: Grouped) -> list[str]:
    """The reasons that the warnings do not give, each once and the worst first."""
    notes = []
    for grade in reversed(GRADES):
        own = [
            (at, group.verdict.text)
            for at, group in enumerate(fit._groups)
            if group.verdict.grade == grade
            and not any(group.verdict.reason in message for message in group.messages)
        ]
        notes += [
            f"{grade.capitalize()}, {fit._naming(groups)}{text}"
            for groups, text in digest.merged(own)
            if grade != "sound"
        ]
    return notes


def draw_counts(bootstrap: Resampled, group: GroupFit | None = None) -> str:
    """What happened to the draws of one group, or of all."""
    own = [draws for draws in bootstrap._groups if group is None or draws.fit is group]
    counts = pd.DataFrame([draws.counts for draws in own]).sum()
    words = {str(name).replace("_", " "): count for name, count in counts.items()}
    besides = {
        "chose a rival minimum": words.pop("switched", 0),
        "ran away": words.pop("runaway", 0),
    }
    statuses, others = (
        [f"{count:,} {what}" for what, count in part.items() if count] for part in (words, besides)
    )
    return f"Draws: {', '.join(statuses)}." + f" Of them, {' and '.join(others)}." * bool(others)


def warnings_of(fit: Grouped, bootstrap: Resampled | None, concise: bool) -> list[str]:
    """The fit's and then its bootstrap's; if concise and the groups are many, each kind once."""
    own, label = (
        (fit._warnings_once, fit._label_once) if concise else (fit._all_warnings, fit._label)
    )
    return own + (label(bootstrap._warnings_of) if bootstrap else [])
