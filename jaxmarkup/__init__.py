"""Production functions, productivity and markups from firm panels."""

import importlib.util as _importing
import logging as _logging
import warnings as _warnings

from jaxmarkup import stamp as _stamp  # noqa: F401 (it must see the files before any is imported)
from jaxmarkup.version import __version__ as __version__

# On a host with a TPU, JAX advises setting it up, which cannot help: a TPU lacks double precision.
_warnings.filterwarnings("ignore", "Transparent hugepages are not enabled. TPU", module=r"jax\.")
_logging.getLogger("jax._src.xla_bridge").addFilter(
    lambda record: "TPU may be present" not in str(record.msg)
)

# The public names are those of __init__.pyi. They load on first use, so that the command line can
# answer --help without importing JAX.
# `python -m jaxmarkup.benchmark` uses none of them, and runs where that library is absent.
if _importing.find_spec("lazy_loader"):
    import lazy_loader

    __getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
