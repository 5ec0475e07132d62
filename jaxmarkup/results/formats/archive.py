"""The container: a ZIP file of one JSON document, and the arrays that it refers to."""

import json
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmarkup.errors import InputError

FORMAT = "jaxmarkup"
VERSION = 4
_MANIFEST = "manifest.json"

Record = dict[str, Any]  # an object in the manifest


class NewerFormat(InputError):
    """A later release wrote the file."""


class Writer:
    def __init__(self, stream: IO[bytes]) -> None:
        self._zip = zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1)

    def array(self, values: ArrayLike) -> str:
        name = f"arrays/{len(self._zip.filelist)}.npy"
        with self._zip.open(name, "w", force_zip64=True) as member:
            np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
        return name

    def finish(self, document: Record) -> None:
        heading = {"format": FORMAT, "version": VERSION}
        # Unlike `writestr`, this stamps no time, so one result is always the same bytes.
        with self._zip.open(_MANIFEST, "w", force_zip64=True) as member:
            member.write(json.dumps(heading | document, allow_nan=False).encode())

    def close(self) -> None:
        self._zip.close()


class Reader:
    def __init__(self, archive: zipfile.ZipFile, file: Path) -> None:
        self._zip = archive
        self.document = json.loads(archive.read(_MANIFEST))
        if self.document["format"] != FORMAT or not self.document["version"] >= 1:
            raise ValueError("it is of another format")
        if self.document["version"] > VERSION:
            raise NewerFormat(
                f"{file.name!r} has the format version {self.document['version']}, and this "
                f"jaxmarkup reads up to {VERSION}. Upgrade jaxmarkup."
            )

    @property
    def version(self) -> int:
        return int(self.document["version"])

    def array(self, name: str) -> Any:
        with self._zip.open(name) as member:
            values = np.lib.format.read_array(member, allow_pickle=False)
            if member.read(1):  # reaching the end also verifies the checksum
                raise ValueError(f"{name} is longer than its header says")
        return values
