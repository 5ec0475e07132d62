"""A table of text as plain text, Markdown, LaTeX or HTML. Every cell is escaped here."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from html import escape

import pandas as pd

from jaxmarkup.results.formats.text import frame_cells, paragraph, printable, ruled_table

Rows = list[list[str]]

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break or a rule, these two would be read as its argument.
    "[": "{[}",
    "*": "{*}",
}
_NUMBERS = re.compile(r"[(\[]?-?[\d.][\d.,e+ -]*[)\]]?\**")


@dataclass(frozen=True)
class Grid:
    header: Rows
    body: Rows
    footer: Rows = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    labels: int = 1  # how many columns are on the left

    @classmethod
    def of(cls, frame: pd.DataFrame, digits: int = 4) -> "Grid":
        header, body, labels = frame_cells(frame, digits)
        return cls([header], body, labels=labels)


def text_lines(grid: Grid) -> list[str]:
    """With each note on lines of its own."""
    return ruled_table(grid.header[0], grid.body, grid.labels) + paragraph(*grid.notes)


def text(grid: Grid) -> str:
    first, *more = grid.header
    rule, top, _, *lines, _ = ruled_table(first, [*more, *grid.body, *grid.footer], grid.labels)
    ends = len(more), len(more) + len(grid.body)
    parts = [top, *lines[: ends[0]]], lines[ends[0] : ends[1]], lines[ends[1] :]
    ruled = [line for part in parts if part for line in (*part, rule)]
    return "\n".join([rule, *ruled, *paragraph(" ".join(grid.notes))])


def markdown(grid: Grid) -> str:
    def inert(cell: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~@#!])", r"\\\1", printable(cell))

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(inert, cells))} |"

    header = [": ".join(filter(None, parts)) for parts in zip(*grid.header, strict=True)]
    alignment = "|" + ":--|" * grid.labels + "--:|" * (len(header) - grid.labels)
    lines = [line(header), alignment, *map(line, grid.body + grid.footer)]
    return "\n".join([*lines, "", inert(" ".join(grid.notes))]).rstrip()


def latex(grid: Grid) -> str:
    def inert(cell: str) -> str:
        return "".join(_LATEX.get(mark, mark) for mark in printable(cell))

    def numeric(cell: str) -> str:
        if not _NUMBERS.fullmatch(cell):
            return inert(cell)
        digits = re.sub(r"(?<!e)-", "$-$", cell.rstrip("*"))
        return digits + (f"$^{{{'*' * cell.count('*')}}}$" if "*" in cell else "")

    def lines(rows: Rows, value: Callable[[str], str]) -> list[str]:
        split = grid.labels
        return [
            " & ".join([*map(inert, row[:split]), *map(value, row[split:])]) + r" \\"
            for row in rows
        ]

    width = len(grid.header[0])
    parts = [rf"\begin{{tabular}}{{{'l' * grid.labels}{'c' * (width - grid.labels)}}}", r"\toprule"]
    parts += lines(grid.header, inert)
    for rows in filter(None, (grid.body, grid.footer)):
        parts += [r"\midrule", *lines(rows, numeric)]
    notes = [
        rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {inert(note)}}} \\" for note in grid.notes
    ]
    return "\n".join([*parts, r"\bottomrule", *notes, r"\end{tabular}"])


def _inert_html(value: object) -> str:
    """In its own element, a dollar sign cannot pair with another into a notebook's formula."""
    return escape(printable(value)).replace("$", "<span>$</span>")


def html(grid: Grid) -> str:
    def section(tag: str, cell: str, rows: Rows) -> str:
        lines = (
            "".join(
                f'<{cell} style="text-align:{"left" if at < grid.labels else "right"}">'
                f"{_inert_html(content)}</{cell}>"
                for at, content in enumerate(row)
            )
            for row in rows
        )
        return f"<{tag}>{''.join(f'<tr>{line}</tr>' for line in lines)}</{tag}>\n" if rows else ""

    parts = ("thead", "th", grid.header), ("tbody", "td", grid.body), ("tfoot", "td", grid.footer)
    notes = f"\n<p><small>{_inert_html(' '.join(grid.notes))}</small></p>" if grid.notes else ""
    # The classes tell MathJax, in its several versions, to leave the table alone.
    opening = '<table class="tex2jax_ignore mathjax_ignore">\n'
    return f"{opening}{''.join(section(*part) for part in parts)}</table>{notes}"


def html_with_stops(grid: Grid) -> str:
    """Notes that had a line each run on in HTML, and so must end in full stops."""
    return html(replace(grid, notes=[f"{note.rstrip('.')}." for note in grid.notes]))


def element(content: str, tag: str = "p") -> str:
    return f"<{tag}>{_inert_html(content)}</{tag}>"
