"""The whole command against the SciPy loop's whole process, and where the command's time goes."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import begin, data_file, show, timed

CHECKOUT = Path(__file__).resolve().parents[1]
FLAGS = (
    "--id id --time year --output log_y --free log_lab1 --free log_lab2 --state log_k "
    "--proxy log_materials --first-stage-degree 2 --markov-degree 3"
)


def seconds(arguments: list[str], cache: str | None = None) -> float:
    """With no `cache` of programs named, an empty one."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"JAXMARKUP_CACHE": cache or empty}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command, options = [sys.executable, *arguments], {"check": True, "capture_output": True}
        return timed(lambda: subprocess.run(command, env=environment, cwd=CHECKOUT, **options))[1]


def main() -> None:
    begin()
    chile = str(data_file("chile.csv").resolve())
    no_draws = ["-m", "jaxmarkup", "fit", "acf", chile, *FLAGS.split()]
    fit = [*no_draws, "--bootstrap", "1000"]
    with tempfile.TemporaryDirectory() as cache:
        seconds(fit, cache)  # fills it
        runs = {
            "the SciPy loop": (["-m", "benchmarks.scipy_acf", chile], None),
            "first run": (fit, None),
            "warm cache": (fit, cache),
            "warm cache, no draws": (no_draws, cache),
            "importing JAX, pandas and equinox": (["-c", "import jax, pandas, equinox"], None),
            "--help": (["-m", "jaxmarkup", "--help"], None),
        }
        # A shared machine has slow spells, so the processes take turns.
        turns = [{name: seconds(*run) for name, run in runs.items()} for _ in range(3)]
    times = {name: statistics.median(turn[name] for turn in turns) for name in runs}
    baseline = times["the SciPy loop"]
    rows = [{"process": name, "s": time, "ratio": time / baseline} for name, time in times.items()]
    show("ACF on chile.csv, 1,000 draws", rows, 2)


if __name__ == "__main__":
    main()
