"""Finding a table's header among the titles above it and the descriptions below it."""

import contextlib
import csv
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from jaxmarkup.data.files import numerals
from jaxmarkup.data.files.request import Request
from jaxmarkup.data.panels.spellings import is_date
from jaxmarkup.errors import InputError

# A title and its notes may take this many lines above the header.
HEADER_SEARCH = 100
MOST_DESCRIPTIONS = 10
_SEPARATORS = ",;\t| "

Rows = Sequence[Sequence[object]]


class Layout(NamedTuple):
    """How a text file's table is laid out."""

    separator: str
    header: list[str]
    n_lines: int  # up to the end of the header
    width: int  # of a row, which may end in empty cells that have no name
    is_padded: bool  # spaces align the columns, or stand before quotes

    @property
    def schema(self) -> pa.Schema:
        """By position, since names may repeat."""
        return pa.schema([(str(at), pa.large_string()) for at in range(self.width)])


def find_layout(lines: list[str], request: Request, title: str) -> Layout:
    """From a file's first lines, by the separator that splits them best."""
    if not "".join(lines).strip():
        raise InputError(f"{title!r} is empty. It needs a header line and rows of data.")
    candidates = [_split_by(separator, lines, request) for separator in _SEPARATORS]
    best = max(filter(None, candidates), key=lambda candidate: candidate[0], default=None)
    if best is None:
        raise ValueError("it has no header line")
    return best[1]


def _split_by(
    separator: str, lines: list[str], request: Request
) -> tuple[tuple[int, ...], Layout] | None:
    """How well the separator fits, and the layout under it; None if it gives no header."""
    is_space = separator == " "
    stripped = [line.strip() for line in lines] if is_space else lines
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=True)
    rows, last_lines = [], []
    with contextlib.suppress(csv.Error):  # under a wrong separator a line may be one huge cell
        for cells in reader:
            if "".join(cells).strip():
                rows.append(cells)
                last_lines.append(reader.line_num)
    if not rows:
        return None
    position = header_position(rows, request)
    header, body = [name.strip("\ufeff").strip() for name in rows[position]], rows[position + 1 :]
    has_keys = request.is_header(header)
    if is_space and not has_keys:
        return None
    n_alike = sum(len(row) == len(header) for row in body) if len(header) > 1 else 0
    score = has_keys, has_keys and not is_space, len(header) > 1, n_alike
    while not header[-1]:
        header.pop()
    layout = Layout(
        separator,
        header,
        n_lines=last_lines[position],
        width=max(len(header), len(body[0]) if body else 0),
        is_padded=is_space or any(f'{separator} "' in line for line in lines),
    )
    return score, layout


def header_position(rows: Rows, request: Request) -> int:
    """The first row that names the id and the time; failing that, the first that is mostly full."""
    filled = [sum(str(cell).strip() != "" for cell in row) for row in rows]
    named = (at for at, row in enumerate(rows) if request.is_header(row))
    return next(named, next(at for at, count in enumerate(filled) if 2 * count > max(filled)))


def description_rows(body: Rows, request: Request, title: str) -> tuple[int, tuple[str, ...]]:
    """How many rows under the header hold labels or units, and a note that counts them.

    Such a row has no number or date at all, and has words where the first data have numbers.
    """
    above: list[list[bool | None]] = []
    for row in body[: MOST_DESCRIPTIONS + 1]:
        if any(figures := _are_figures(row, request)):
            break
        above.append(figures)
    else:
        return 0, ()
    words = [
        (position, at)
        for position, cells in enumerate(above)
        for at, (cell, figure) in enumerate(zip(cells, figures, strict=False))
        if figure and cell is False
    ]
    if not words:
        return 0, ()
    count, example = words[-1][0] + 1, body[words[0][0]][words[0][1]]
    rows = "1 row" if count == 1 else f"{count} rows"
    return count, (
        f"Skipped {rows} of descriptions under the header of {title!r}, with text such as "
        f"{example!r} and no number or date.",
    )


def _are_figures(row: Sequence[object], request: Request) -> list[bool | None]:
    """Whether each cell is a number or a date; None if it is missing."""
    texts = [str(cell) for cell in row]
    numbers = numerals.are_numbers(texts, request.missing)
    pairs = zip(texts, numbers, strict=True)
    return [is_date(text) if number is False else number for text, number in pairs]
