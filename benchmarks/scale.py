"""Many industries, many rows and many draws. Each size runs in its own process, for its memory."""

import json
import re
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet

import jaxmarkup as jm
from benchmarks.common import panel_of, run_named, show, timed

MODEL = jm.ACF(
    output="log_output",
    free=["log_labor", "log_materials"],
    state="log_capital",
    proxy="log_materials",
    demand_shifters=["log_wage", "demand_state", "acquired"],
    share="materials_share",
    first_stage_degree=2,
)


def simulated(n_rows: int) -> pd.DataFrame:
    economy, columns = jm.MarketEconomy(n_firms=1000), ["firm", "year", *MODEL.columns_used]
    parts = (economy.frame(seed)[columns] for seed in range(n_rows // 10_000))
    return pd.concat(
        (part.assign(firm=part["firm"] + 1000 * seed) for seed, part in enumerate(parts)),
        ignore_index=True,
    )


def industries() -> None:
    """Sizes run from 300 to 15,000 rows."""
    frame = simulated(120_000)
    ends = np.cumsum(np.geomspace(30, 1500, 30)).round()
    frame = frame[frame["firm"] <= ends[-1]].assign(
        industry=lambda table: np.searchsorted(ends, table["firm"])
    )
    panel, rows = panel_of(frame), []
    for by in (None, "industry"):
        fit, first = timed(partial(MODEL.fit, panel, by=by))
        again = timed(partial(MODEL.fit, panel, by=by), 3)[1]
        estimated = f"{(fit.groups()['reason'].isna()).sum()} of {len(fit.groups())}"
        rows.append([by or "pooled", estimated, first, again])
    columns = ["fit", "estimated", "first, s", "later, s"]
    show(f"{len(frame):,} rows", pd.DataFrame(rows, columns=columns), 2)


def _measure(file: str, draws: int) -> None:
    warnings.simplefilter("ignore", jm.JaxmarkupWarning)
    panel = jm.read_panel(file, id="firm", time="year")
    by = "industry" if "industry" in pyarrow.parquet.read_schema(file).names else None
    fit, fitting = timed(partial(MODEL.fit, panel, by=by))
    drawing = timed(partial(fit.bootstrap, draws, progress=False))[1] if draws else 0.0
    # Not getrusage, whose peak starts at the parent's.
    status = Path("/proc/self/status").read_text()
    peak, held = (
        int(re.findall(rf"{name}:\s+(\d+)", status)[0]) * 1024 / 1e9 for name in ("VmHWM", "VmRSS")
    )
    labor = fit.tidy().query("term == 'elasticity[log_labor]'")["estimate"]
    row = {"rows": len(panel), "groups": len(labor), "draws": draws}
    row |= {"fit, s": fitting, "draws, s": drawing, "peak GB": peak, "GB at the end": held}
    print(json.dumps(row | {"labour": labor.mean()}))


def _apart(*sizes: tuple[int, int], groups: int = 1) -> None:
    found = []
    for n_rows, draws in sizes:
        with tempfile.TemporaryDirectory() as folder:
            more = {"industry": lambda table: table["firm"] % groups} if groups > 1 else {}
            simulated(n_rows).assign(**more).to_parquet(file := f"{folder}/panel.parquet")
            script = f"from benchmarks.scale import _measure; _measure({file!r}, {draws})"
            found.append(json.loads(subprocess.check_output([sys.executable, "-c", script])))
    show("With compilation", found, 2)


def rows() -> None:
    _apart((100_000, 200), (1_000_000, 200))


def ten_million() -> None:
    for groups in 1, 25:
        _apart((10_000_000, 0), groups=groups)


def draws() -> None:
    _apart((10_000, 1000), (10_000, 30_000))


if __name__ == "__main__":
    run_named(industries, rows, ten_million, draws)
