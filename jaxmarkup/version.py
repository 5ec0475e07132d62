"""The versions that a result records."""

import platform
from functools import cache

__version__ = "0.1.0"


@cache
def _versions() -> dict[str, str]:
    from importlib import metadata  # slow to import, and `jaxmarkup --help` does not need it

    libraries = {
        name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "pandas", "scipy")
    }
    return {"jaxmarkup": __version__, "python": platform.python_version(), **libraries}


def versions() -> dict[str, str]:
    return dict(_versions())
