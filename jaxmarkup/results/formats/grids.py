"""A table of text as plain text, Markdown, LaTeX or HTML. Every cell is escaped here."""

import re
import textwrap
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
_NUMBERS = re.compile(r"[(\[]?-?[\d.]([\d.,e+ -]|to)*[)\]]?[*!]*")
_PANEL = re.compile(r"[A-Z]\. ")
_LONGEST_HEADING, _BREAK = 14, r"\\"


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
    first, *more = [*grid.header, *grid.body, *grid.footer]
    rule, top, _, *lines, _ = ruled_table(first, more, grid.labels)
    lines, ends = [top, *lines], (len(grid.header), len(grid.header) + len(grid.body))
    parts = lines[: ends[0]], lines[ends[0] : ends[1]], lines[ends[1] :]
    ruled = [line for part in parts if part for line in (*part, rule)]
    return "\n".join([rule, *ruled, *paragraph(" ".join(grid.notes))])


def markdown(grid: Grid) -> str:
    def inert(cell: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~@#!])", r"\\\1", printable(cell))

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(inert, cells))} |"

    header = [": ".join(filter(None, parts)) for parts in zip(*grid.header, strict=True)]
    header = header or [""] * len(grid.body[0])
    alignment = "|" + ":--|" * grid.labels + "--:|" * (len(header) - grid.labels)
    lines = [line(header), alignment, *map(line, grid.body + grid.footer)]
    return "\n".join([*lines, "", inert(" ".join(grid.notes))]).rstrip()


def latex(grid: Grid) -> str:
    def inert(cell: str) -> str:
        return "".join(_LATEX.get(mark, mark) for mark in printable(cell))

    def numeric(cell: str) -> str:
        if not _NUMBERS.fullmatch(cell):
            # The headings of a wide panel stand in the body.
            return inert(cell) if grid.header or len(grid.body[0]) < 5 else heading(cell)
        digits = cell.rstrip("*!")
        marks = f"\\rlap{{$^{{{cell[len(digits) :]}}}$}}" if digits != cell else ""
        return re.sub(r"(?<!e)-", "$-$", digits) + marks

    def heading(cell: str) -> str:
        wrapped = textwrap.wrap(printable(cell), _LONGEST_HEADING, break_long_words=False)
        return (
            inert(cell)
            if len(wrapped) < 2
            else rf"\shortstack{{{_BREAK.join(map(inert, wrapped))}}}"
        )

    def line(row: list[str], value: Callable[[str], str]) -> str:
        if not grid.header and _PANEL.match(row[0]) and not any(row[1:]):
            return rf"\addlinespace\multicolumn{{{len(row)}}}{{l}}{{\emph{{{inert(row[0])}}}}} \\"
        return (
            " & ".join([*map(inert, row[: grid.labels]), *map(value, row[grid.labels :])]) + r" \\"
        )

    width = len((grid.header or grid.body)[0])
    blocks = (grid.header, heading), (grid.body, numeric), (grid.footer, numeric)
    ruled = "\n\\midrule\n".join(
        "\n".join(line(row, value) for row in rows) for rows, value in blocks if rows
    )
    columns = "l" * grid.labels + "c" * (width - grid.labels)
    tabular = "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", ruled, r"\bottomrule", r"\end{tabular}"]
    )
    # The box measures the table, so that the notes wrap at its width with no further package.
    return (
        f"{{\\setbox2=\\hbox{{{tabular}}}"
        + "\\begin{minipage}{\\wd2}\\box2\n\\smallskip\\footnotesize\n"
        + f"{inert(' '.join(grid.notes))}\n\\end{{minipage}}}}"
    )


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
