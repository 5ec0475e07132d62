"""Compiled programs kept on disk, so that a later process neither traces nor compiles them.

JAX's own cache still traces, which is half of the wait. An entry is machine code: it is read only
from jaxtyping import PyTree
from jax.stages import Compiled
from a folder that no other user can write, and is a cache, never a saved result.
"""

import contextlib
import hashlib
import importlib.metadata
import io
import os
import pickle
import platform
import secrets
import sys
import types
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jaxtyping import PyTree

from jaxmarkup import stamp
from jaxmarkup.atomic import write_atomically

MAX_BYTES = 500_000_000
_SUFFIX = ".program"
_DIGEST = 32
# The fingerprint covers these packages' code, and cannot see a change in a user's.
_KNOWN = {"jaxmarkup", "jax", "jaxlib", "equinox", "numpy", "builtins", "collections", "copyreg"}


_MIXED_CODE = secrets.token_hex()


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for file in stamp.source_files():
        digest.update(Path(file).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def source_fingerprint() -> str:
    """Of the package's code: a version number would not change with an edit or a commit.

    After an update the process may run any mix of old and new modules, and so matches no other.
    """
    digest = _source_digest()
    return digest if stamp.code_is_unchanged() else _MIXED_CODE


@cache
def _machine() -> tuple[str, ...]:
    """A home folder may be shared by machines whose processors know different instructions."""
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = sys.version, *map(importlib.metadata.version, stamp.LIBRARIES)
    return _source_digest(), platform.machine(), processor, *versions


def _folder() -> Path | None:
    setting = os.environ.get("JAXMARKUP_CACHE", "")
    if setting.lower() == "off":
        return None
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(setting).expanduser() / "programs" if setting else root / "jaxmarkup"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if _is_private(folder) else None
    except (OSError, RuntimeError):
        return None


def _is_private(folder: Path) -> bool:
    if not hasattr(os, "getuid"):
        # Python cannot read Windows' permissions, which by default close a profile to other users.
        return folder.resolve().is_relative_to(Path.home().resolve())
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


class _Describer(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        named = isinstance(value, type | types.FunctionType)
        if named and value.__module__.partition(".")[0] not in _KNOWN:
            raise pickle.PicklingError
        return NotImplemented


def locate(description: object, devices: tuple[jax.Device, ...]) -> Path | None:
    """Where a program belongs; nowhere if the cache is off or a user's own code shapes it."""
    if (folder := _folder()) is None:
        return None
    hardware = [
        (device.id, device.device_kind, device.client.platform_version) for device in devices
    ]
    settings = os.environ.get("XLA_FLAGS"), repr(sorted(_numerical_settings().items()))
    describer = _Describer(stream := io.BytesIO())
    describer.fast = True  # equal values then give equal bytes, whatever objects they share
    try:
        describer.dump((description, _machine(), hardware, settings))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    if not stamp.code_is_unchanged():
        return None
    return folder / (hashlib.sha256(stream.getvalue()).hexdigest() + _SUFFIX)


def _numerical_settings() -> dict[str, object]:
    words = "prng", "threefry", "random", "precision", "promotion", "optimization"
    return {
        name: value
        for name, value in jax.config.values.items()
        if any(word in name for word in words)
    }


class Entry(NamedTuple):
    code: bytes
    # Trees of the arguments and of the outputs' shapes. Equinox's structures do not survive
    # pickling, but its modules do.
    inputs: PyTree
    outputs: PyTree

    def executable(self, devices: tuple[jax.Device, ...]) -> Compiled | None:
        """None if XLA refuses the code."""
        try:
            _register_linear_algebra(self.code, devices[0])
            inputs, outputs = map(jax.tree.structure, (self.inputs, self.outputs))
            loaded: Compiled = serialize_executable.deserialize_and_load(
                self.code, inputs, outputs, devices[0].client, devices
            )
        except Exception:
            return None
        return loaded


def read(path: Path) -> Entry | None:
    """None for an entry that is absent or damaged, which is then compiled again."""
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST:]).digest() != content[:_DIGEST]:
            return None
        path.touch()
        return Entry(*pickle.loads(content[_DIGEST:]))
    except Exception:  # unpickling may raise anything
        return None


def _register_linear_algebra(content: bytes, device: jax.Device) -> None:
    """JAX links LAPACK when it first lowers a call to it, and a loaded program skips lowering."""
    if b"lapack_" in content:
        place = jax.sharding.make_single_device_sharding(device)
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "f4", sharding=place))


def store(path: Path, executable: Compiled) -> None:
    """A cache that cannot be written costs time alone, so no failure here is an error."""
    if not stamp.code_is_unchanged():  # tracing may have imported a new module
        return
    with contextlib.suppress(Exception):
        code, inputs, _ = serialize_executable.serialize(executable)
        outputs = jax.tree.map(
            lambda output: jax.ShapeDtypeStruct(output.shape, output.dtype), executable.out_info
        )
        content = pickle.dumps((code, inputs.unflatten([0] * inputs.num_leaves), outputs))
        write_atomically(path, hashlib.sha256(content).digest() + content)
        entries = [(file.stat(), file) for file in path.parent.glob(f"*{_SUFFIX}")]
        room = MAX_BYTES
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            room -= status.st_size
            if room < 0:
                entry.unlink()
