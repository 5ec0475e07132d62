"""Reading one sheet of an Excel or OpenDocument workbook."""

import datetime
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook

from jaxmarkup.data.files import numerals
from jaxmarkup.data.files.headers import HEADER_SEARCH, Rows, description_rows, header_position
from jaxmarkup.data.files.request import MAX_BYTES_IN_MEMORY, Loaded, Request, require_bytes
from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.columns import as_text
from jaxmarkup.errors import InputError


def read_workbook(file: Path, request: Request) -> Loaded:
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            require_bytes(sum(part.file_size for part in archive.infolist()), MAX_BYTES_IN_MEMORY)
    with file.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        rows = _filled_rows(book, _choose_sheet(book, request, file))
    if not rows:
        raise InputError(f"That sheet of {file.name!r} is empty. Choose another with --sheet.")
    first, *body = rows[header_position(rows[:HEADER_SEARCH], request) :]
    described, notes = description_rows(body, request, file.name)
    del body[:described]
    header = [as_text(cell).strip() for cell in first]
    texts = [
        pa.array([row[at] if isinstance(row[at], str) else None for row in body], pa.string())
        for at in range(len(header))
    ]
    marks, picked = numerals.decimal_marks(texts), request.pick(header)
    columns, ambiguous = [], {}
    for at in picked:
        name, cells = header[at], pd.Series([row[at] for row in body], dtype=object)
        typed = pd.Series(texts[at].is_null().to_numpy(zero_copy_only=False))
        if request.is_identifier(name, header):
            columns.append(numerals.identifiers(pa.array(cells.map(as_text), pa.string())))
            continue
        # A spreadsheet keeps a number as text when it is not in the user's own notation.
        missing = request.missing_in(name, header)
        column, unclear = numerals.convert(texts[at], missing, request.decimal, marks, "\t")
        if unclear is not None:
            ambiguous[name] = numerals.ambiguity(name, unclear)
        if typed.any():
            column = cells.where(typed, column.astype(object)).infer_objects()
        if cells[typed].map(lambda cell: isinstance(cell, datetime.date)).any():
            column = column.map(lambda cell: as_text(cell) if pd.notna(cell) else None)
        columns.append(column)
    frame = pd.concat(columns, axis=1, keys=[header[at] for at in picked])
    return Loaded(frame, ambiguous=ambiguous, notes=notes)


def _filled_rows(book: CalamineWorkbook, sheet: str, limit: int | None = None) -> Rows:
    rows = book.get_sheet_by_name(sheet).to_python(nrows=limit)
    return [row for row in rows if any(str(cell).strip() for cell in row)]


def _choose_sheet(book: CalamineWorkbook, request: Request, file: Path) -> str:
    sheets: list[str] = book.sheet_names
    if request.sheet is not None:
        numbered = {str(number): name for number, name in enumerate(sheets, 1)}
        chosen = names.find(str(request.sheet), sheets) or numbered.get(str(request.sheet))
        if chosen is None:
            raise InputError(
                f"{file.name!r} has no sheet {request.sheet!r}. Choose from "
                f"{', '.join(map(repr, sheets))}, or count from 1."
            )
        return chosen
    if len(sheets) == 1:
        return sheets[0]
    starts = {name: _filled_rows(book, name, HEADER_SEARCH) for name in sheets}
    fitting = [name for name, rows in starts.items() if any(map(request.is_header, rows))]
    fitting = fitting or [name for name, rows in starts.items() if rows] or sheets[:1]
    if len(fitting) > 1:
        raise InputError(
            f"{file.name!r} has several sheets that could be the panel: "
            f"{', '.join(map(repr, fitting))}. Choose one with --sheet (sheet= in Python)."
        )
    return fitting[0]
