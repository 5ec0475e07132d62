"""Any results as one table for a paper."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxmarkup.atomic import write_file
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.report.columns import Part, parts_of
from jaxmarkup.results.contract.options import as_tuple, require_choice
from jaxmarkup.results.formats import grids
from jaxmarkup.results.formats.grids import Grid
from jaxmarkup.results.side_by_side import Style
from jaxmarkup.results.tables import require_level

FORMATS = {".txt": "text", ".md": "markdown", ".tex": "latex", ".html": "html"}


@dataclass(frozen=True, repr=False)
class Table:
    """The result of `table`. It prints as text, and shows as HTML in a notebook."""

    _grid: Grid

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
        """A `tabular` with its notes, to put in a `table` of your own. It needs booktabs."""
        return grids.latex(self._grid)

    def html(self) -> str:
        """An HTML fragment."""
        return grids.html(self._grid)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write it atomically, as `.txt`, `.md`, `.tex` or `.html` says."""
        require_choice("The extension", suffix := Path(path).suffix.lower(), FORMATS)
        heading = '<!doctype html><meta charset="utf-8">\n' if suffix == ".html" else ""
        write_file(path, heading + getattr(self, FORMATS[suffix])() + "\n")


@as_declared
def table(
    results: Any,
    *,
    terms: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int = 3,
    intervals: float | None = None,
    stars: bool = False,
) -> Table:
    """Results of one kind side by side, and those of different kinds in panels.

    Parameters
    ----------
    results
        One, a list, or a dict by heading: fits, a `Comparison`, results of `markups`, second-step
        regressions, aggregates, decompositions, Monte Carlo studies or audits.
    terms
        The estimates, statistics or parts to show, in order. `elasticity` stands for every
        `elasticity[...]`.
    labels
        Names to print, by estimate, formula or column.
    digits
        How many decimals.
    intervals
        A confidence level, to show intervals instead of standard errors.
    stars
        Mark estimates that differ from zero at 10%, 5% and 1%.
    """
    require_count("digits", digits, 0, 15)
    require_level(intervals or 0.95)
    if not isinstance(labels or {}, Mapping):
        raise InputError(
            'labels must be a dict, or in R a named list, such as {"RI": "Materials"}.'
        )
    style = Style(
        None if terms is None else as_tuple(terms), labels or {}, digits, intervals, stars
    )
    first, *others = parts = parts_of(results, style)
    return Table(_in_panels(parts) if others else first.grid)


def _in_panels(parts: Sequence[Part]) -> Grid:
    width, body = max(len(part.grid.header[0]) for part in parts), []
    for letter, (title, grid) in zip("ABCDEFGHIJKLMNOPQRSTUVWXYZ", parts, strict=False):
        header = grid.header if len(grid.header[0]) > 2 else []
        rows = [[f"{letter}. {title}"], *header, *grid.body, *grid.footer]
        body += [row + [""] * (width - len(row)) for row in rows]
    notes = dict.fromkeys(note for part in parts for note in part.grid.notes)
    return Grid([], body, notes=list(notes))
