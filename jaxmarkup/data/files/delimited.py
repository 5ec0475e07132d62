"""Reading CSV and TSV files as people and spreadsheets save them."""

import codecs
import dataclasses
import io
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import charset_normalizer
import pandas as pd
import pyarrow as pa

from jaxmarkup.data.files import numerals, streams
from jaxmarkup.data.files.headers import (
    HEADER_SEARCH,
    MOST_DESCRIPTIONS,
    Layout,
    description_rows,
    find_layout,
)
from jaxmarkup.data.files.records import next_line, records
from jaxmarkup.data.files.request import Loaded, Request, require_size
from jaxmarkup.errors import InputError

# A table has too few words to tell one code page from another, so only the commonest is tried.
_CODE_PAGE = "cp1252"
_ENCODINGS = ["utf_8", "utf_16", "utf_32", _CODE_PAGE]
_ENCODING_BYTES = 8_000_000  # how much of a file decides among them
_GIVE_ENCODING = (
    "its encoding with --encoding (encoding= in Python), such as cp1252, cp1250, cp1251, gb18030 "
    "or utf-16-le, or save it again as UTF-8."
)
# How many of the first rows, and of their cells, decide the decimal mark.
_SAMPLE_ROWS, _SAMPLE_CELLS = 2000, 200_000


def read_delimited(file: Path, request: Request) -> Loaded:
    encoding = request.encoding or _encoding_of(file)
    is_assumed = encoding == _CODE_PAGE and not request.encoding
    try:
        with streams.unpacked(file) as stream, io.TextIOWrapper(stream, encoding) as text:
            lines = _first_lines(text)
            layout = find_layout(lines, request, file.name)
            doubts = _doubts_about(layout.header, file) if is_assumed else ()
            picked = _picked(layout.header, request, doubts)
            blocks = records(text, "".join(lines[layout.n_lines :]), layout, file.name)
            loaded = _converted(blocks, layout, picked, request, file.name)
    except UnicodeError as error:
        name = codecs.lookup(encoding).name
        raise InputError(f"{file.name!r} is not all {name} text. Give {_GIVE_ENCODING}") from error
    if not is_assumed:
        return loaded
    labels = loaded.frame.select_dtypes(exclude=["number", "bool"])
    cells = (cell for _, column in labels.items() for cell in column.dropna().unique())
    doubts = _doubts_about(itertools.chain(loaded.frame.columns, cells), file)
    return dataclasses.replace(loaded, notes=loaded.notes + doubts)


def _encoding_of(file: Path) -> str:
    with streams.unpacked(file) as stream:
        start = stream.read(_ENCODING_BYTES)
    if len(start) == _ENCODING_BYTES:  # it may end in half a character
        ends = range(len(start), 0, -4)
        start = start[: next((end for end in ends if start[end - 4 : end].isascii()), 0)]
    # One tiny chunk turns off the library's taste for prose, which would overrule valid UTF-8.
    match = charset_normalizer.from_bytes(
        start, cp_isolation=_ENCODINGS, steps=1, chunk_size=4, threshold=100
    ).best()
    if match is None:
        raise InputError(f"{file.name!r} is not Unicode or {_CODE_PAGE}. Give {_GIVE_ENCODING}")
    return match.encoding


def _first_lines(text: IO[str]) -> list[str]:
    lines = [next_line(text).removeprefix("\ufeff") for _ in range(HEADER_SEARCH)]
    if "\0" in lines[0]:
        raise UnicodeError("text has no NUL characters")
    return lines


def _picked(header: list[str], request: Request, doubts: tuple[str, ...]) -> list[int]:
    """A column may be unknown only because its name is misspelt."""
    try:
        return request.pick(header)
    except InputError as error:
        if not doubts:
            raise
        raise InputError(" ".join([str(error), *doubts])) from error


def _doubts_about(texts: Iterable[str], file: Path) -> tuple[str, ...]:
    """Another code page would change only the characters beyond ASCII."""
    example = next((text for text in texts if not text.isascii()), None)
    if example is None:
        return ()
    return (
        f"{file.name!r} is not UTF-8, and was read as {_CODE_PAGE}. If {example!r} is misspelt, "
        f"give {_GIVE_ENCODING}",
    )


def _converted(
    blocks: Iterable[pa.Table], layout: Layout, picked: list[int], request: Request, title: str
) -> Loaded:
    """The picked columns of blocks of text, as numbers where they can be."""
    header = layout.header
    sample, table = _gathered(blocks, layout, picked)
    first_rows = [list(row.values()) for row in sample[: MOST_DESCRIPTIONS + 1].to_pylist()]
    described, notes = description_rows(first_rows, request, title)
    sample, table = sample[described:], table[described:]
    # Every column has a say, so that the numbers do not depend on which ones are loaded.
    marks = numerals.decimal_marks(
        cells.combine_chunks()
        for name, cells in zip(header, sample.columns, strict=False)
        if not request.is_identifier(name, header)
    )
    names, columns, ambiguous = [header[at] for at in picked], [], {}
    for name in names:
        cells = table.column(0).combine_chunks()
        table = table.remove_column(0)  # frees its text
        if request.is_identifier(name, header):
            columns.append(numerals.identifiers(cells))
            continue
        missing = request.missing_in(name, header)
        column, unclear = numerals.convert(cells, missing, request.decimal, marks, layout.separator)
        columns.append(column)
        if unclear is not None:
            ambiguous[name] = numerals.ambiguity(name, unclear)
    return Loaded(pd.concat(columns, axis=1, keys=names), ambiguous=ambiguous, notes=notes)


def _gathered(
    blocks: Iterable[pa.Table], layout: Layout, picked: list[int]
) -> tuple[pa.Table, pa.Table]:
    """The first rows with every column, and every row with the picked ones."""
    n_sampled, n_rows = min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(layout.header)), 0
    empty = layout.schema.empty_table()
    first, kept = [empty], [empty.select(picked)]
    for block in blocks:
        if n_rows < n_sampled:
            first.append(block[: n_sampled - n_rows])
        n_rows += len(block)
        require_size(n_rows, len(picked))
        kept.append(block.select(picked))
    return pa.concat_tables(first), pa.concat_tables(kept)
