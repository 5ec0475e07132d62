"""The whole command against the SciPy loop's whole process, and where the command's time goes."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import CHECKOUT, begin, data_file, first_release, show, timed

FLAGS = (
    "--id id --time year --output log_y --free log_lab1 --free log_lab2 --state log_k "
    "--proxy log_materials --first-stage-degree 2 --markov-degree 3"
)


def seconds(arguments: list[str], folder: Path, cache: str, xla_cache: str = "") -> float:
    """With no `cache` named, an empty one. Python finds the package in `folder` first.

    An `xla_cache` spares the compilation, but not the tracing.
    """
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"JAXMARKUP_CACHE": cache or empty, "PYTHONPATH": str(folder)}
        if xla_cache:
            environment["JAX_COMPILATION_CACHE_DIR"] = xla_cache
            environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command, options = [sys.executable, *arguments], {"check": True, "capture_output": True}
        return timed(lambda: subprocess.run(command, env=environment, cwd=folder, **options))[1]


def main() -> None:
    begin()
    chile = str(data_file("chile.csv").resolve())
    no_draws = ["-m", "jaxmarkup", "fit", "acf", chile, *FLAGS.split()]
    fit = [*no_draws, "--bootstrap", "1000"]
    with tempfile.TemporaryDirectory() as cache, first_release() as release:
        runs = {
            "the SciPy loop": (["-m", "benchmarks.scipy_acf", chile], CHECKOUT, cache),
            "first run": (fit, CHECKOUT, ""),
            "first run of the first release": (fit, release, ""),
            "first run, were compiling free": (fit, CHECKOUT, "", f"{cache}/xla"),
            "warm cache": (fit, CHECKOUT, cache),
            "warm cache in the first release": (fit, release, cache),
            "warm cache, no draws": (no_draws, CHECKOUT, cache),
            "importing JAX, pandas and equinox": (
                ["-c", "import jax, pandas, equinox"],
                CHECKOUT,
                cache,
            ),
            "--help": (["-m", "jaxmarkup", "--help"], CHECKOUT, cache),
        }
        for run in runs.values():
            if run[0] is fit and any(run[2:]):  # fill the caches
                seconds(*run)
        # A shared machine has slow spells, so the processes take turns.
        turns = [{name: seconds(*run) for name, run in runs.items()} for _ in range(3)]
    times = {name: statistics.median(turn[name] for turn in turns) for name in runs}
    baseline = times["the SciPy loop"]
    rows = [{"process": name, "s": own, "ratio": own / baseline} for name, own in times.items()]
    show("ACF on chile.csv, 1,000 draws", rows, 2)


if __name__ == "__main__":
    main()
