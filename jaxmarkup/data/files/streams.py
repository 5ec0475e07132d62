"""The bytes of a file that may be compressed, whatever its ending."""

import bz2
import contextlib
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from jaxmarkup.data.files.request import MAX_BYTES_IN_MEMORY, require_bytes
from jaxmarkup.errors import InputError

TEXT = (".csv", ".tsv", ".txt", ".tab")
COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")
# What the unpackers raise for a damaged file.
DAMAGED = OSError, EOFError, ValueError, lzma.LZMAError, zlib.error, zipfile.BadZipFile
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: io.BufferedReader(pa.CompressedInputStream(raw, "zstd")),
}


@contextlib.contextmanager
def unpacked(file: Path) -> Iterator[IO[bytes]]:
    """pandas and Arrow go by the ending, and R's files have none for their compression."""
    with file.open("rb") as raw:
        start = raw.peek(8)
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(raw) as archive, archive.open(_only_table(archive, file)) as table:
                yield table
            return
        openers = (opener for mark, opener in _OPENERS.items() if start.startswith(mark))
        with next(openers, contextlib.nullcontext)(raw) as stream:
            yield stream


def unpacked_whole(file: Path) -> bytes:
    content = io.BytesIO()
    with unpacked(file) as stream:
        while block := stream.read(1 << 20):
            content.write(block)
            require_bytes(content.tell(), MAX_BYTES_IN_MEMORY)
    return content.getvalue()


def _only_table(archive: zipfile.ZipFile, file: Path) -> str:
    texts = [
        name
        for name in archive.namelist()
        if name.lower().endswith(TEXT) and not name.startswith("__MACOSX/")
    ]
    tables = [name for name in texts if not name.lower().endswith(".txt")] or texts
    if len(tables) != 1:
        raise InputError(
            f"{file.name!r} is an archive with {len(tables)} CSV files, not one. Unpack the one "
            "you want; if it is a workbook, name it .xlsx."
        )
    return tables[0]
