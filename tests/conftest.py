import gc
import importlib.util
import os
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest
from cuda_lowering import CudaCheck
from hypothesis import settings

from jaxmarkup.batch import compilation

# Most of the suite's time is compilation. These shorten it for the tests' own small computations.
OLD_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
os.environ.setdefault("XLA_FLAGS", f"--xla_backend_optimization_level=0{OLD_EMITTERS}")
jax.config.update("jax_traceback_in_locations_limit", 0)
# JAX's own cache goes by the traced program, so a later run compiles only what an edit changed.
for option, value in {
    "jax_compilation_cache_dir": str(Path(__file__).parents[1] / "build" / "compiled"),
    "jax_compilation_cache_max_size": 2_000_000_000,  # which also locks it against other workers
    "jax_persistent_cache_min_compile_time_secs": 0.25,
}.items():
    jax.config.update(option, type(value)(os.environ.setdefault(option.upper(), str(value))))
# Each of the tests' processes would take 75% of a GPU. `jaxmarkup benchmark` checks one.
jax.config.update("jax_platforms", os.environ.setdefault("JAX_PLATFORMS", "cpu"))
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers fill the cores, and idle threads would spin
    os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the processes that this one starts
gc.set_threshold(200_000, 50, 50)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real panels, which belong to others and are not in the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("JAXMARKUP_TEST_DATA", default))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no real panels in {folder}; set JAXMARKUP_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def chile(data):
    return pd.read_csv(data / "chile.csv")


@pytest.fixture(scope="session")
def colombia(data):
    return pd.read_csv(data / "colombia.csv")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def program_cache(shared_folder):
    """One cache for the run's workers and subprocesses, and never the user's."""
    os.environ.setdefault("JAXMARKUP_CACHE", str(shared_folder / "cache"))


@pytest.fixture(scope="session", autouse=True)
def cuda_check(shared_folder):
    check, lower = CudaCheck(shared_folder / "cuda"), compilation._lower
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compilation, "_lower", lambda traced: check(traced) or lower(traced))
        yield check


@pytest.fixture(autouse=True)
def programs_lower_for_cuda(cuda_check, request):
    # Several models share a kind of problem, and each is to be lowered.
    cuda_check.always = request.path.name == "test_every_model.py"
    yield
    faults, cuda_check.faults = cuda_check.faults, []
    assert not faults


@pytest.fixture(scope="session", autouse=True)
def without_pyfixest():
    """On the Pythons for which the dev extra leaves pyfixest out, a test skips on importing it."""

    class Skipping:
        def find_spec(self, name, path, target=None):
            if name == "pyfixest":
                pytest.skip("pyfixest is not installed")

    if sys.version_info >= (3, 15) and importlib.util.find_spec("pyfixest") is None:
        sys.meta_path.append(Skipping())
