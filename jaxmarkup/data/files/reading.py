"""Reading a panel from a file of any known format."""

import codecs
import contextlib
import copy
import dataclasses
import glob
import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from jaxmarkup.data.files import dates, partitions, typed_files
from jaxmarkup.data.files.delimited import read_delimited
from jaxmarkup.data.files.kinds import kind_of
from jaxmarkup.data.files.missing_codes import blank_codes
from jaxmarkup.data.files.request import Loaded, Request, require_bytes, require_size
from jaxmarkup.data.files.stacking import stacked
from jaxmarkup.data.files.wide import lengthened, variables_of
from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@as_declared
def read_panel(
    path: Paths,
    *,
    id: str,
    time: str,
    product: str | None = None,
    columns: Iterable[str] | None = None,
    missing: Iterable[str | float] | str | float = (),
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    frequency: str | None = None,
    every: int | None = None,
    wide: bool = False,
    table: str | None = None,
) -> Panel:
    """Read a panel from a CSV (perhaps compressed), Excel, Stata, SAS, SPSS, R or Arrow file.

    Parameters
    ----------
    path
        The file. Its content gives the format, or else its extension does. Several files, or a
        pattern such as `census_*.csv`, are stacked, and so is a folder of Parquet files.
    id, time, product, frequency, every
        As for a `Panel`.
    columns
        Load only what these columns or formulas need, such as `model.columns_used`.
    missing
        Codes for a missing value, such as -1000. They never apply to the id or the time.
    sheet
        A workbook's sheet, by name or counted from 1. The default is the one with the id and time.
    decimal
        The decimal mark, `.` or `,`, if the file's numbers leave it unclear.
    encoding
        A text file's encoding, such as `cp1250`, if it is neither UTF-8 nor UTF-16.
    wide
        The file has a column for each variable and year, such as `Sales 2010`. It is reshaped, and
        `time` names the new column of years.
    table
        Which data frame of an R file that holds several.
    """
    request = Request(
        identifiers=(id,) if product is None else (id, product),
        time=time,
        formulas=None if columns is None else as_texts(columns),
        missing=as_texts(missing),
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        table=table,
    )
    keys = {"id": id, "time": time, "product": product, "frequency": frequency, "every": every}
    panel = panel_from(path, request, wide, keys)
    refuse_duplicates(
        panel, lambda: panel_from(path, dataclasses.replace(request, formulas=None), wide, keys)
    )
    return panel


def panel_from(path: Paths, request: Request, wide: bool, keys: dict[str, Any]) -> Panel:
    """With any duplicate rows."""
    files, time, parts = files_of(path), keys["time"], {}
    for file in files:
        try:
            parts[str(file)] = _load_wide(file, request, time) if wide else load(file, request)
        except InputError as error:
            if len(files) == 1 or file.name in str(error):
                raise
            raise InputError(f"In {file.name!r}: {error}") from error
    loaded = stacked(parts)
    if reason := loaded.ambiguous.get(names.resolve(time, list(loaded.frame.columns))):
        raise InputError(reason)
    panel = Panel._with_duplicates(loaded.frame, **keys)
    panel._value_labels, panel._ambiguous = loaded.value_labels, loaded.ambiguous
    panel._notes, panel._variables = panel._notes + loaded.notes, loaded.variables
    shifted = dates.shifted_midnights(panel._column(panel.time))
    if shifted and (files[0].is_dir() or kind_of(files[0]) != "r"):  # R states its zone
        panel._notes += shifted
    options = {name: getattr(request, name) for name in ("missing", "sheet", "decimal", "encoding")}
    more = {name: value for name, value in {"wide": wide, "table": request.table}.items() if value}
    panel._source = {"file": ", ".join(file.name for file in files), **options, **more}
    return panel


def refuse_duplicates(panel: Panel, whole: Callable[[], Panel]) -> None:
    """What tells two rows apart is often a column that was not loaded."""
    if panel._repeats().any():
        wider = copy.copy(panel)
        with contextlib.suppress(InputError):
            wider._frame = whole()._frame
        wider._refuse_duplicates()


def files_of(paths: Paths) -> list[Path]:
    files: list[Path] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        given = Path(path).expanduser()
        matches = [] if given.exists() else sorted(map(Path, glob.glob(str(given))))
        files += map(_file_or_folder, matches or [given])
    if not files or len({file.resolve() for file in files}) < len(files):
        raise InputError("Give at least one file, and none of them twice.")
    return files


def _load_wide(path: str | os.PathLike[str], request: Request, time: str) -> Loaded:
    loaded = load(path, dataclasses.replace(request, time=None, formulas=None))
    variables = variables_of(list(loaded.frame.columns))
    frame, notes = lengthened(loaded.frame, time)

    frame = frame.iloc[:, request.pick(list(frame.columns))]
    labels = {variables.get(name, name): coding for name, coding in loaded.value_labels.items()}
    ambiguous = {variables.get(name, name): why for name, why in loaded.ambiguous.items()}
    return Loaded(frame, labels, ambiguous, loaded.notes + notes)


def as_texts(values: object) -> tuple[str, ...]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return tuple(map(str, values))
    return (str(values),)


def existing_file(path: str | os.PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(file)!r}. Check the path.")
    return file


def _file_or_folder(path: str | os.PathLike[str]) -> Path:
    source = Path(path).expanduser()
    return source if source.is_dir() else existing_file(source)


def load(path: str | os.PathLike[str], request: Request) -> Loaded:
    source = _file_or_folder(path)
    loaded = _read_folder(source, request) if source.is_dir() else _read_file(source, request)
    pa.default_memory_pool().release_unused()  # it would keep several times the table's size
    notes = blank_codes(loaded.frame, request.missing, request.keys)
    return dataclasses.replace(loaded, notes=loaded.notes + notes)


def _read_folder(folder: Path, request: Request) -> Loaded:
    (files, notes), parts, n_rows = partitions.parts_of(folder), {}, 0
    for file in files:
        try:
            parts[str(file)] = part = _read_file(file, request)
        except InputError as error:  # the parts often have the same name
            raise InputError(f"In {str(file)!r}: {error}") from error
        require_size(n_rows := n_rows + len(part.frame), part.frame.shape[1])
    filled = {name: part for name, part in parts.items() if len(part.frame)}
    loaded = stacked(filled or parts)
    return dataclasses.replace(loaded, notes=loaded.notes + notes)


def _read_file(file: Path, request: Request) -> Loaded:
    require_bytes(file.stat().st_size)
    try:
        kind = kind_of(file)
        _require_options(file, kind, request)
        return _reader(kind)(file, request)
    except InputError:
        raise
    except Exception as error:  # the parsers raise many unrelated types for a damaged file
        raise InputError(
            f"Cannot read {file.name!r} as a {file.suffix.lower()} file: "
            f"{str(error).strip() or type(error).__name__}. Check that it is complete and of that "
            "format, or save it again."
        ) from error


def _require_options(file: Path, kind: str, request: Request) -> None:
    if request.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be . or , and not {request.decimal!r}.")
    if request.sheet is not None and kind != "workbook":
        raise InputError(f"{file.name!r} is no workbook, and has no sheets. Leave sheet out.")
    if request.table is not None and kind != "r":
        raise InputError(f"{file.name!r} is no R file, and has only one table. Leave table out.")
    try:
        "".encode(codecs.lookup(request.encoding or "utf-8").name)
    except LookupError:
        raise InputError(
            f"There is no encoding {request.encoding!r}. Give a name such as cp1252 or gb18030."
        ) from None


def _reader(kind: str) -> Callable[[Path, Request], Loaded]:
    if kind == "workbook":
        from jaxmarkup.data.files.workbooks import read_workbook

        return read_workbook
    if kind == "r":
        from jaxmarkup.data.files.r_files import read_r

        return read_r
    readers = {
        "text": read_delimited,
        "parquet": typed_files.read_parquet,
        "feather": typed_files.read_feather,
    }
    return readers.get(kind, partial(typed_files.read_statistical, kind=kind))
