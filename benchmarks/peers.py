"""Seconds for one ACF bootstrap draw in other packages, or None where one is not installed."""

import importlib.util
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import timed

_DRAWS = 20
_PRODEST = """
suppressMessages(library(prodest))
d <- read.csv(commandArgs(TRUE)[1])
run <- function(draws) system.time(prodestACF(
  d$log_y, cbind(d$log_lab1, d$log_lab2), d$log_k, d$log_materials, d$id, d$year, R = draws
))[["elapsed"]]
invisible(run(2))
cat((run(%d + 2) - run(2)) / %d)
"""


def r_prodest(chile: Path) -> float | None:
    if not shutil.which("Rscript"):
        return None
    script = "; ".join(_PRODEST.replace("(\n", "(").replace("\n)", ")").strip().splitlines())
    run = subprocess.run(
        ["Rscript", "-e", script % (_DRAWS, _DRAWS), chile], capture_output=True, text=True
    )
    if "no package called" in run.stderr:
        return None
    run.check_returncode()
    return float(run.stdout.split()[-1])


def pymarkup(chile: Path) -> float | None:
    """It has no bootstrap, so a draw is a refit. Its model has one free input and an AR(1) law."""
    if importlib.util.find_spec("PyMarkup") is None:
        return None
    from PyMarkup import ACFEstimator

    frame, estimator = pd.read_csv(chile), ACFEstimator(include_market_share=False)
    logs = {"sale_D": "log_y", "cogs_D": "log_lab1", "capital_D": "log_k"}
    frame = frame.assign(**{name: np.exp(frame[log]) for name, log in logs.items()})
    firms, random = frame["id"].unique(), np.random.default_rng(0)

    def draw() -> None:
        picks = pd.DataFrame({"id": random.choice(firms, len(firms))}).reset_index(names="copy")
        sample = picks.merge(frame).assign(id=lambda rows: rows["copy"])
        # Its public method rolls windows; this is one window's fit.
        if estimator._estimate_window(estimator._preprocess(sample)) is None:
            raise RuntimeError("PyMarkup returned no estimate.")

    with warnings.catch_warnings(action="ignore"):  # its dummies and constant are collinear
        return timed(draw, _DRAWS)[1]
