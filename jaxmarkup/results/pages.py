"""Fits and bootstraps as HTML, for the report and for notebooks."""

import re
from collections.abc import Iterator

from jaxmarkup.contract.verdict import GRADES
from jaxmarkup.formats.grids import Grid, element, html
from jaxmarkup.results.draws import Resampled
from jaxmarkup.results.grouped import FEW_GROUPS, Grouped
from jaxmarkup.results.overview import draw_counts, overview_cells
from jaxmarkup.results.tables import Interval
from jaxmarkup.results.text import (
    estimate_cells,
    failure_note,
    group_notes,
    group_summary,
    inference_notes,
)


def overview(fit: Grouped, bootstrap: Resampled | None, interval: Interval) -> str:
    """A row for each group, with its verdict marked by a class for the style sheet."""
    (header, *rows), legend = overview_cells(fit, bootstrap)
    notes = [legend, *inference_notes(fit, bootstrap, interval)]
    notes += [draw_counts(bootstrap)] if bootstrap else []
    table = html(Grid([header], rows, notes=notes))
    return re.sub(
        rf">({'|'.join(GRADES)})</td></tr>", r'><span class="\1">\1</span></td></tr>', table
    )


def _details(
    fit: Grouped, bootstrap: Resampled | None, level: float, interval: Interval
) -> Iterator[str]:
    for group in fit._groups:
        yield "<details>" if len(fit._groups) > FEW_GROUPS else "<details open>"
        yield element(fit._heading(group) + group_summary(group), "summary")
        if group.estimates:
            draws = bootstrap._draws_of(group) if bootstrap else None
            header, *rows = estimate_cells(group, draws, level, interval)
            notes = [f"{own.rstrip('.')}." for own in group_notes(group, bootstrap)]
            yield html(Grid([header], rows, notes=notes))
        elif len(fit._groups) <= FEW_GROUPS:
            yield element(failure_note(group))
        if len(fit._groups) > FEW_GROUPS:  # the list of all warnings then has no group's numbers
            own = group.messages + (bootstrap._warnings_of(group) if bootstrap else [])
            yield from (element(f"Warning: {message}") for message in own)
        yield "</details>"


def details(fit: Grouped, bootstrap: Resampled | None, level: float, interval: Interval) -> str:
    """Each group's full table, folded away if the groups are many."""
    return "\n".join(_details(fit, bootstrap, level, interval))
