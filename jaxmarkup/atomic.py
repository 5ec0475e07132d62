"""Writing a file so that no reader, and no crash, ever sees half of it."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from jaxmarkup.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream such that `path` holds either its old content or all that was written."""
    temporary = path.parent / f".{path.name[:50]}.{secrets.token_hex(4)}"
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with replacing(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    with writing_to(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def writing_to(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    try:
        with replacing(Path(path).expanduser()) as stream:
            yield stream
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose another folder."
        ) from error
