"""Opening a text file that may be compressed, in whatever encoding it has."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from jaxmarkup.data.files import request
from jaxmarkup.errors import InputError

TEXT = (".csv", ".tsv", ".txt", ".tab")
COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")
MAX_LINE = 20_000_000

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: io.BufferedReader(pa.CompressedInputStream(raw, "zstd")),
}
# UTF-32's little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def _bytes_of(file: Path) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        raw = stack.enter_context(file.open("rb"))
        start = raw.peek(8)
        if start.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(raw))
            yield stack.enter_context(archive.open(_only_member(archive, file)))
            return
        opener = next((own for mark, own in _OPENERS.items() if start.startswith(mark)), None)
        yield raw if opener is None else stack.enter_context(opener(raw))


def unpacked_start(file: Path) -> bytes:
    """Nothing if the file cannot be unpacked, which its reader will report."""
    try:
        with _bytes_of(file) as stream:
            return stream.read(32)
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error, zipfile.BadZipFile):
        return b""


def unpacked(file: Path, limit: int) -> bytes:
    with _bytes_of(file) as stream:
        content = b"".join(
            itertools.islice(iter(lambda: stream.read(1 << 20), b""), (limit >> 20) + 1)
        )
    if len(content) > limit:
        raise request.too_large(f"more than {limit:,} bytes")
    return content


def _only_member(archive: zipfile.ZipFile, file: Path) -> zipfile.ZipInfo:
    members = [
        own
        for own in archive.infolist()
        if own.filename.lower().endswith(TEXT) and not own.filename.startswith("__MACOSX/")
    ]
    tables = [own for own in members if not own.filename.lower().endswith(".txt")] or members
    if len(tables) != 1:
        raise InputError(
            f"{file.name!r} is an archive with {len(tables)} CSV files, not one. Unpack the one "
            "you want; if it is a workbook, name it .xlsx."
        )
    if tables[0].file_size > request.MAX_BYTES:
        raise request.too_large(f"more than {request.MAX_BYTES:,} bytes")
    return tables[0]


def marked_encoding(file: Path) -> str:
    """What the file's first bytes say; UTF-8 if they say nothing."""
    with _bytes_of(file) as stream:
        start = stream.read(1000)
    if marked := [encoding for mark, encoding in _MARKS.items() if start.startswith(mark)]:
        return marked[0]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start:
        raise ValueError("it has NUL bytes, which text does not")
    return "utf-8"


def guess_code_page(file: Path) -> str:
    from charset_normalizer import from_bytes

    with _bytes_of(file) as stream:
        blocks = iter(lambda: stream.readline(MAX_LINE), b"")
        sample = b"".join(itertools.islice((own for own in blocks if not own.isascii()), 2000))
    matches = from_bytes(sample)
    # Short western European text fits many code pages; the commonest of them is the best guess.
    if (best := matches.best()) is None or any(
        "cp1252" in own.could_be_from_charset for own in matches
    ):
        return "cp1252"
    return best.encoding


@contextmanager
def lines_of(file: Path, encoding: str) -> Iterator[Iterator[str]]:
    def lines(text: IO[str]) -> Iterator[str]:
        total = 0
        while line := text.readline(MAX_LINE):
            total += len(line)
            if len(line) == MAX_LINE:
                raise request.too_large(f"a line of more than {MAX_LINE:,} characters")
            if total > request.MAX_BYTES:
                raise request.too_large(f"more than {request.MAX_BYTES:,} bytes")
            yield line

    with _bytes_of(file) as stream, io.TextIOWrapper(stream, encoding) as text:
        yield lines(text)
