"""Results as HTML, for the report and for notebooks."""

import re

from jaxmarkup.results.contract.verdict import GRADES
from jaxmarkup.results.formats.grids import Grid, element, html, html_with_stops
from jaxmarkup.results.grouped import Grouped
from jaxmarkup.results.overview import overview_grid
from jaxmarkup.results.tables import Interval
from jaxmarkup.results.text import failure_note, group_grid, group_summary


def overview_html(result: Grouped, interval: Interval) -> str:
    """A row for each group, with its verdict marked by a class for the style sheet."""
    grid = overview_grid(result)
    legend, *counts = grid.notes
    table = html(Grid(grid.header, grid.body, notes=[legend, *result._notes(interval), *counts]))
    return re.sub(
        rf">({'|'.join(GRADES)})</td></tr>", r'><span class="\1">\1</span></td></tr>', table
    )


def details_html(result: Grouped, level: float, interval: Interval) -> str:
    """Each group's full table, folded away if the groups are many."""
    parts = []
    for group in result._groups:
        parts.append("<details>" if result._has_many_groups else "<details open>")
        parts.append(element(result._heading(group) + group_summary(group), "summary"))
        if group.estimates:
            grid = group_grid(group, result._draws_of(group), level, interval)
            parts.append(html_with_stops(grid))
        elif not result._has_many_groups:
            parts.append(element(failure_note(group)))
        if result._has_many_groups:  # the list of all warnings then has no group's numbers
            parts += [element(f"Warning: {message}") for message in result._messages(group)]
        parts.append("</details>")
    return "\n".join(parts)
