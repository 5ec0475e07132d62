"""Whether the code on disk is still the code that this process began to import."""

import importlib.util
import os
from pathlib import Path

# Besides the package's own code, these shape a compiled program.
LIBRARIES = "jax", "jaxlib", "equinox", "jaxopt", "optax", "numpy", "scipy"


def source_files() -> list[str]:
    walk = os.walk(Path(__file__).parent)
    return sorted(
        os.path.join(top, name) for top, _, names in walk for name in names if name.endswith(".py")
    )


def _stamp() -> object:
    libraries = (importlib.util.find_spec(name) for name in LIBRARIES)
    files = [
        *source_files(),
        *(library.origin for library in libraries if library and library.origin),
    ]
    try:
        return [
            (status.st_size, status.st_mtime_ns, status.st_ino) for status in map(os.stat, files)
        ]
    except OSError:  # an update is under way
        return object()


_AT_IMPORT = _stamp()


def code_is_unchanged() -> bool:
    return _stamp() == _AT_IMPORT
