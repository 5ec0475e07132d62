"""A table that is stored as a folder of Parquet files, such as `panel/year=2001/part-0.parquet`."""

import itertools
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from jaxmarkup.data.files import numerals
from jaxmarkup.errors import InputError

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def parts_of(folder: Path) -> tuple[list[Path], tuple[str, ...]]:
    """The Parquet files, and a note on any others."""
    if (folder / "_delta_log").exists() or any(folder.glob("metadata/*.metadata.json")):
        raise InputError(
            f"{folder.name!r} is a Delta or Iceberg table, whose files also hold deleted rows. "
            "Export it as plain Parquet."
        )
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file() and not any(map(_is_bookkeeping, file.relative_to(folder).parts))
    ]
    parts = [file for file in files if _is_parquet(file)]
    if not parts:
        raise InputError(
            f"{str(folder)!r} is a folder with no Parquet files. Give a file, or a pattern such as "
            f"{str(folder / '*.csv')!r}."
        )
    others = sorted(set(files) - set(parts))
    return parts, tuple(
        f"Only the Parquet files of {folder.name!r} were read, and not {other.name!r} "
        f"({len(others):,} such in all)."
        for other in others[:1]
    )


def keys_of(file: Path) -> list[tuple[str, pd.Series]]:
    """The columns that the enclosing folders name, each with its one value. 0111 stays text."""
    folders = itertools.takewhile(lambda folder: "=" in folder.name, file.absolute().parents)
    pairs = [folder.name.split("=", 1) for folder in folders]
    return [
        (unquote(name), numerals.identifiers(pa.array([unquote(text).replace(_NO_VALUE, "")])))
        for name, text in reversed(pairs)
    ]


def _is_bookkeeping(name: str) -> bool:
    """Such as Spark's _SUCCESS, its checksums and its unfinished parts."""
    return name.startswith((".", "_")) and "=" not in name


def _is_parquet(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1" or file.suffix.lower() in (".parquet", ".pq")
