"""Numbers, tables and paragraphs as plain text."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

WIDTH = 100


def number(value: float, digits: int = 4) -> str:
    if not np.isfinite(value):
        return "."
    value = 0.0 if abs(value) < 1e-20 else value
    return (
        f"{value:.{digits}f}" if value == 0 or 10.0**-digits <= abs(value) < 1e5 else f"{value:.1e}"
    )


def interval(low: float, high: float) -> str:
    if high == np.inf:
        return "unbounded"
    return f"[{number(low)}, {number(high)}]" if np.isfinite(low) else "."


def printable(text: object) -> str:
    """Users' labels may hold control characters, which a terminal would obey."""
    return "".join(mark if mark.isprintable() else repr(mark)[1:-1] for mark in str(text))


def ruled_table(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> list[str]:
    """Lines with the first `labels` columns on the left and the numbers on the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if position < labels else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    return [rule, lines[0], rule, *lines[1:], rule]


def frame_cells(table: pd.DataFrame, digits: int) -> tuple[list[str], list[list[str]], int]:
    """The header, the rows and how many columns are labels; no `group` that names no group."""
    if "group" in table and table["group"].isna().all():
        table = table.drop(columns="group")
    numeric = [column.dtype.kind in "fi" and name != "group" for name, column in table.items()]
    rows = [
        [number(cell, digits) if isinstance(cell, float) else str(cell) for cell in row]
        for row in table.itertuples(index=False)
    ]
    return list(map(str, table)), rows, [*numeric, True].index(True)


def frame_lines(table: pd.DataFrame, digits: int = 3) -> list[str]:
    return ruled_table(*frame_cells(table, digits)) if len(table) else ["(none)"]


def paragraph(*texts: str) -> list[str]:
    """Each text on lines of its own."""
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
    return [line for text in texts for line in wrapper.wrap(printable(text))]


def warning_lines(messages: Sequence[str]) -> list[str]:
    lines = paragraph(*(f"Warning: {message}" for message in messages))
    return ["", *lines] if lines else []
