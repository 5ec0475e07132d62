"""What the benchmarks share: the real panels, a stopwatch and Markdown tables."""

import os
import platform
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import jax
import pandas as pd

import jaxmarkup as jm

Result = TypeVar("Result")


def begin() -> None:
    """Say where the figures come from. The tables count what the warnings would repeat."""
    warnings.simplefilter("ignore", jm.JaxmarkupWarning)
    os.environ.setdefault("JAXMARKUP_CACHE", "off")  # so that a first run does compile
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # child processes share a GPU
    print(
        f"jaxmarkup {jm.__version__}, JAX {jax.__version__} on {jax.default_backend()}, "
        f"{os.cpu_count()} cores, Python {platform.python_version()}\n"
    )


def run_named(*studies: Callable[[], None]) -> None:
    """Run the studies named on the command line, or all."""
    begin()
    by_name = {study.__name__: study for study in studies}
    for name in sys.argv[1:] or by_name:
        by_name[name]()


def data_file(name: str) -> Path:
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("JAXMARKUP_TEST_DATA", default)) / name
    if not path.is_file():
        sys.exit(f"There is no {path}. Set JAXMARKUP_TEST_DATA to the folder of real panels.")
    return path


def panel_of(frame: pd.DataFrame) -> jm.Panel:
    """Of a frame that an economy drew."""
    return jm.Panel(frame, id="firm", time="year")


def accuracy(study: jm.Study, *settings: str) -> pd.DataFrame:
    """Of each estimate whose truth is known, at each value of the grid's `settings`."""
    return study.tidy()[[*settings, "model", "term", "truth", "bias", "sd", "coverage"]].dropna()


def timed(function: Callable[[], Result], repeats: int = 1) -> tuple[Result, float]:
    """The last result, and the median of the seconds taken."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    return result, statistics.median(seconds)


def show(title: str, rows: pd.DataFrame | Iterable[object], digits: int = 3) -> None:
    table = pd.DataFrame(rows)

    def line(cells: Iterable[object]) -> str:
        texts = (f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(texts)} |"

    print(f"{title}\n\n{line(table.columns)}\n|{'---|' * table.shape[1]}")
    print("\n".join(map(line, table.itertuples(index=False))), end="\n\n", flush=True)
