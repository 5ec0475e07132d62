"""Finding a table's header among the titles above it and the descriptions below it."""

from collections.abc import Sequence

from jaxmarkup.data.files import numerals
from jaxmarkup.data.files.request import Request
from jaxmarkup.data.panels.periods import is_date

# A title and its notes may take this many lines above the header.
HEADER_SEARCH = 100
_MOST_DESCRIPTIONS = 10

Rows = Sequence[Sequence[object]]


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
    for row in body[: _MOST_DESCRIPTIONS + 1]:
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
