"""Finished parts of a long run, kept in a folder so that the same run can resume."""

import hashlib
import io
import json
import os
import zipfile
from collections import namedtuple
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxmarkup.atomic import write_atomically
from jaxmarkup.batch.program_cache import source_fingerprint
from jaxmarkup.errors import InputError

Folder = str | os.PathLike[str] | None

DATA, VERSION = "data", "version of jaxmarkup"


def digest(arrays: Iterable[ArrayLike]) -> str:
    total = hashlib.sha256()
    for array in map(np.ascontiguousarray, arrays):
        total.update(f"{array.dtype}{array.shape}".encode())
        total.update(array.reshape(-1).view(np.uint8).data)
    return total.hexdigest()


class Checkpoint:
    """One stage's parts. `facts` are all that its results depend on, by the user's names."""

    def __init__(self, folder: str | os.PathLike[str], stage: str, facts: Mapping[str, str]):
        self.root = Path(folder).expanduser()
        self.folder = self.root / stage
        manifest, facts = self.folder / "run.json", {**facts, VERSION: source_fingerprint()}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if manifest.exists() or any(self.folder.glob("*.npz")):
                self._require_same(dict(json.loads(manifest.read_bytes())), facts)
            else:
                write_atomically(manifest, json.dumps(facts, indent=1))
        except InputError:
            raise
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot use the checkpoint {str(self.root)!r}: {error}. Choose another folder."
            ) from error

    def _require_same(self, stored: Mapping[str, str], facts: Mapping[str, str]) -> None:
        reasons = [
            f"the {name} changed"
            if name in (DATA, VERSION)
            else f"{name} was {stored.get(name, 'absent')} and is now {facts.get(name, 'absent')}"
            for name in {**facts, **stored}
            if stored.get(name) != facts.get(name)
        ]
        if reasons:
            raise InputError(
                f"The checkpoint {str(self.root)!r} is from another run: {'; '.join(reasons[:5])}. "
                "Restore those to resume it, or delete it or name another folder to start afresh."
            )

    def save(self, name: str, part: PyTree) -> None:
        arrays: dict[str, Any] = {}
        outline = json.dumps(_pack(part, arrays))
        np.savez(stream := io.BytesIO(), outline=np.array(outline), **arrays)
        try:
            write_atomically(self.folder / f"{name}.npz", stream.getvalue())
        except OSError as error:
            raise InputError(
                f"Cannot write to the checkpoint {str(self.root)!r}: {error.strerror}. Make room, "
                "and run again to resume."
            ) from error

    def parts(self) -> Iterator[PyTree]:
        for file in sorted(self.folder.glob("*.npz")):
            try:
                with file.open("rb") as stream, np.load(stream) as arrays:
                    part = _unpack(json.loads(str(arrays["outline"])), arrays)
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                continue  # what a damaged part held is computed again
            yield part


def _pack(node: PyTree, arrays: dict[str, Any]) -> PyTree:
    if isinstance(node, Mapping) or hasattr(node, "_asdict"):
        kind, items = ("dict", node) if isinstance(node, Mapping) else ("fields", node._asdict())
        return {kind: {key: _pack(value, arrays) for key, value in items.items()}}
    if isinstance(node, list | tuple):
        return [_pack(value, arrays) for value in node]
    if isinstance(node, np.ndarray | np.generic):
        arrays[name := f"array{len(arrays)}"] = node
        return {"array": name}
    return node


def _unpack(node: PyTree, arrays: Mapping[str, np.ndarray]) -> PyTree:
    """A named tuple comes back with its fields, but not its class."""
    if isinstance(node, list):
        return [_unpack(value, arrays) for value in node]
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind == "array":
        return arrays[content]
    items = {key: _unpack(value, arrays) for key, value in content.items()}
    return items if kind == "dict" else namedtuple("Part", items)(**items)
