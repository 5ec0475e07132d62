"""The rows of a text file, which Arrow splits into cells. No line is padded, shifted or lost."""

import re
from collections.abc import Iterable, Iterator
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxmarkup.data.files.headers import Layout
from jaxmarkup.data.files.request import require_bytes, too_large
from jaxmarkup.errors import InputError

MAX_LINE = 20_000_000
_BLOCK = 4_000_000  # characters
_MOST_LINES_IN_CELL = 1000
_BLANK = " \t\xa0\x1a"  # the last is the mark with which DOS ends a file


def next_line(text: IO[str]) -> str:
    line = text.readline(MAX_LINE)
    if len(line) == MAX_LINE:
        raise too_large(f"a line of more than {MAX_LINE:,} characters")
    return line


def records(text: IO[str], start: str, layout: Layout, title: str) -> Iterator[pa.Table]:
    """Blocks of the rows that hold anything, as text. `start` was read ahead, under the header.

    Arrow's own reader of streams reads ahead in a thread, and hangs Python's exit after an error.
    """
    line, size = layout.n_lines + 1, 0
    while block := start + text.read(_BLOCK) + next_line(text):
        start, block = "", block + _rest_of_cell(block, text)
        size += len(block)
        require_bytes(size)
        if layout.is_padded:
            block = _without_padding(block, layout.separator)
        yield _rows(block + "\n", line, layout, title)
        line += block.count("\n")


def _rest_of_cell(block: str, text: IO[str]) -> str:
    """The lines that close a quote which the block leaves open."""
    lines: list[str] = []
    n_quotes = block.count('"')
    while n_quotes % 2 and len(lines) < _MOST_LINES_IN_CELL:
        lines.append(next_line(text))
        n_quotes += lines[-1].count('"')
    return "".join(lines)


def _without_padding(block: str, separator: str) -> str:
    """To Arrow each space between aligned columns is a separator, and a quote after one is text."""
    return re.sub(rf'(?m)("[^"]*")|(?:^|(?<=[{separator}])) +| +$', r"\1", block)


def _rows(block: str, first_line: int, layout: Layout, title: str) -> pa.Table:
    table, misfits = _parsed(block, layout)
    for row in misfits:
        if _swallows_lines([row.text], layout):
            raise _open_quote(first_line + row.number - 1, title)
        if row.text.strip(_BLANK + layout.separator):
            raise _ragged(first_line + row.number - 1, row.actual_columns, layout, title)
    # Arrow accepts a row that spans lines, or that holds something beyond the last name.
    joined = pc.binary_join_element_wise(*table.columns, pa.scalar("", pa.large_string()))
    suspect = pc.match_substring(joined, "\n")
    for column in table.columns[len(layout.header) :]:
        suspect = pc.or_(suspect, pc.not_equal(column, ""))
    for at in pc.indices_nonzero(suspect.combine_chunks()).to_pylist():
        cells = [column[at].as_py() for column in table.columns]
        if _swallows_lines(cells, layout):
            raise _open_quote(first_line + _place(at, misfits), title)
        if "".join(cells[len(layout.header) :]).strip(_BLANK):
            raise _ragged(first_line + _place(at, misfits), len(cells), layout, title)
    return table.filter(pc.not_equal(pc.utf8_trim(joined, _BLANK), ""))


def _parsed(block: str, layout: Layout) -> tuple[pa.Table, list[pyarrow.csv.InvalidRow]]:
    """The rows that have the right number of cells, and the others."""
    misfits: list[pyarrow.csv.InvalidRow] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        misfits.append(row)
        return "skip"

    content = pa.array([block], pa.large_string())[0].as_buffer()  # which its threads may free
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        # Only in one thread does it know a row's number.
        pyarrow.csv.ReadOptions(
            use_threads=False, block_size=len(content), column_names=layout.schema.names
        ),
        pyarrow.csv.ParseOptions(
            delimiter=layout.separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=layout.schema),
    )
    return table, misfits


def _swallows_lines(cells: Iterable[str], layout: Layout) -> bool:
    later_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(layout.separator) >= len(layout.header) - 1 for line in later_lines)


def _place(position: int, misfits: list[pyarrow.csv.InvalidRow]) -> int:
    """Of a row of the table, among all the block's rows."""
    return position + sum(row.number - count <= position for count, row in enumerate(misfits, 1))


def _open_quote(line: int, title: str) -> InputError:
    return InputError(
        f"A double quote on line {line} of {title!r} is not closed, and swallows the lines "
        "after it. Close it or remove it."
    )


def _ragged(line: int, n_cells: int, layout: Layout, title: str) -> InputError:
    expected = f"the header has {len(layout.header)} names"
    if n_cells != layout.width > len(layout.header):
        expected = f"the lines before it have {layout.width}"
    return InputError(
        f"Line {line} of {title!r} has {n_cells} cells, but {expected}. Remove any note below "
        f"the data, end all lines alike, and put a cell that contains {layout.separator!r} in "
        "double quotes."
    )
