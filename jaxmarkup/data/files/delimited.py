"""Reading CSV and TSV files as people and spreadsheets save them.

The cells are split here, not by pandas, which pads a short line and shifts the columns under a long
one, both in silence.
"""

import csv
import dataclasses
import itertools
import operator
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from jaxmarkup.data.files import numerals, streams
from jaxmarkup.data.files.headers import HEADER_SEARCH, description_rows, header_position
from jaxmarkup.data.files.request import Loaded, Request, require_size
from jaxmarkup.errors import InputError

_SEPARATORS = ",;\t|"
_BATCH_CELLS = 200_000
_SAMPLE_ROWS = 2000


def read_delimited(file: Path, request: Request) -> Loaded:
    encoding = request.encoding or streams.marked_encoding(file)
    try:
        return _read(file, request, encoding)
    except csv.Error as error:
        if "field limit" not in str(error):
            raise
        raise InputError(
            f"A cell of {file.name!r} has more than {csv.field_size_limit():,} characters, which "
            "is the limit. Shorten it, or close the double quote that opens it."
        ) from error
    except UnicodeError as error:
        if encoding != "utf-8" or request.encoding:
            raise InputError(
                f"{file.name!r} is not all {encoding} text. Give its encoding with --encoding "
                "(encoding= in Python), or save it again as UTF-8."
            ) from error
    encoding = streams.guess_code_page(file)
    loaded = read_delimited(file, dataclasses.replace(request, encoding=encoding))
    labels = loaded.frame.select_dtypes(exclude=["number", "bool"])
    texts = itertools.chain(
        loaded.frame.columns, *(own.dropna().unique() for _, own in labels.items())
    )
    if (example := next((text for text in texts if not text.isascii()), None)) is None:
        return loaded
    note = (
        f"{file.name!r} is not UTF-8, and was read as {encoding}. If {example!r} is misspelt, give "
        "the right encoding with --encoding (encoding= in Python)."
    )
    return dataclasses.replace(loaded, notes=(*loaded.notes, note))


def _split(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_header(lines: list[str], request: Request) -> tuple[str, int]:
    """The separator, and how many rows precede the header."""
    tables, failure = {}, None
    for separator in f"{_SEPARATORS} ":
        try:
            tables[separator] = list(_split(lines, separator))
        except csv.Error as error:
            failure = error

    def score(separator: str) -> tuple[int, bool, int]:
        rows = tables[separator]
        if not any("".join(row).strip() for row in rows):
            return -1, False, 0
        header, *body = rows[header_position(rows, request) :]
        if separator == " " and not request.is_header(header):
            return -1, False, 0
        alike = sum(len(row) == len(header) for row in body) * (len(header) > 1)
        return request.is_header(header) * (1 + (separator != " ")), len(header) > 1, alike

    best = max(tables, key=score, default=None)
    if failure and (best is None or not any(score(best)[:2]) or score(best)[0] < 0):
        raise failure
    if best is None or score(best)[0] < 0:
        raise ValueError("it has no header line")
    return best, header_position(tables[best], request)


def _read(file: Path, request: Request, encoding: str) -> Loaded:
    with streams.lines_of(file, encoding) as lines:
        start = list(itertools.islice(lines, HEADER_SEARCH))
        if not "".join(start).strip():
            raise InputError(f"{file.name!r} is empty. It needs a header line and rows of data.")
        separator, skipped = _find_header(start, request)
        reader = _split(itertools.chain(start, lines), separator)
        header = [
            name.strip("\ufeff").strip() for name in next(itertools.islice(reader, skipped, None))
        ]
        while not header[-1]:
            header.pop()
        picked, rows = request.pick(header), _checked(reader, header, separator, file)
        sample = list(itertools.islice(rows, min(_SAMPLE_ROWS, _BATCH_CELLS // len(header))))
        described, notes = description_rows(sample, request, file.name)
        del sample[:described]
        columns = _gather(itertools.chain(sample, rows), picked, _BATCH_CELLS // len(header))

    # Every column has a say, so that the numbers do not depend on which ones are loaded.
    numeric = (at for at, name in enumerate(header) if not request.is_identifier(name, header))
    marks = numerals.decimal_marks(_strings(row[at] for row in sample) for at in numeric)
    converted, ambiguous = [], {}
    for at in picked:
        name, cells = header[at], columns.pop(0)
        if request.is_identifier(name, header):
            converted.append(numerals.identifiers(cells))
            continue
        missing = request.missing_in(name, header)
        column, unclear = numerals.convert(cells, missing, request.decimal, marks, separator)
        converted.append(column)
        if unclear is not None:
            ambiguous[name] = numerals.ambiguity(name, unclear)
    frame = pd.concat(converted, axis=1, keys=[header[at] for at in picked])
    return Loaded(frame, ambiguous=ambiguous, notes=notes)


def _checked(reader: Any, header: list[str], separator: str, file: Path) -> Iterator[list[str]]:
    """The rows that hold anything, each known to have a cell for every name."""
    width, line = len(header), reader.line_num
    for cells in reader:
        first, line = line + 1, reader.line_num
        if not (cells and (cells[0].strip() or "".join(cells).strip(" \t\xa0\x1a"))):
            continue
        if line > first and any(
            part.count(separator) >= width - 1 for cell in cells for part in cell.splitlines()[1:]
        ):
            raise InputError(
                f"A double quote on line {first} of {file.name!r} is not closed, and swallows the "
                "lines after it. Close it or remove it."
            )
        if len(cells) < width or (len(cells) > width and "".join(cells[width:]).strip()):
            raise InputError(
                f"Line {first} of {file.name!r} has {len(cells)} cells, but the header has {width} "
                f"names. Remove any note below the data, and put a cell that contains "
                f"{separator!r} in double quotes."
            )
        yield cells


def _strings(cells: Iterable[str]) -> pa.Array:
    return pa.array(list(cells), pa.large_string())


def _gather(rows: Iterator[list[str]], picked: list[int], batch_rows: int) -> list[pa.Array]:
    batches: list[list[pa.Array]] = [[_strings([])] for _ in picked]
    n_rows = 0
    while batch := list(itertools.islice(rows, batch_rows)):
        require_size(n_rows := n_rows + len(batch), len(picked))
        for at, own in zip(picked, batches, strict=True):
            own.append(_strings(map(operator.itemgetter(at), batch)))
    return [pa.concat_arrays(batches.pop(0)) for _ in picked]
