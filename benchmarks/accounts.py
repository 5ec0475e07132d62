"""How often the ranges of `markups` hold the truth, and what the command costs.

Set JAXMARKUP_WORLDS to a Python file with its own `WORLDS` and `truth` to try other economies.
"""

import dataclasses
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmarkup as jm
from benchmarks import technologies
from benchmarks.common import run_named, show
from benchmarks.technologies import Technology

ROLES = {
    "id": "firm",
    "time": "year",
    "by": "industry",
    **{
        name: name
        for name in ("sales", "wage_bill", "materials_cost", "capital_stock", "employees")
    },
}
EVIDENCE = {
    "sales_deflator": "price_index",
    "materials_deflator": "materials_index",
    "scale_instrument": "diff(log(materials_index))",
}


def as_surveyed(frame: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Both bills have errors of 10%. A third of the firms enter late, and small ones leave."""
    random = np.random.default_rng(seed)
    firms, firm = np.unique(frame["firm"], return_inverse=True)
    age = frame["year"] - frame["year"].min()
    entry = (random.random(len(firms)) < 1 / 3) * random.integers(1, age.max(), len(firms))
    leaves = random.random(len(frame)) < 0.1 * (1 - frame["sales"].rank(pct=True))
    leaves &= age >= entry[firm]
    gone = leaves.groupby(firm).cumsum() - leaves > 0
    errors = np.exp(random.normal(-(0.1**2) / 2, 0.1, (2, len(frame))))
    noisy = {
        name: frame[name] * errors[at] for at, name in enumerate(("wage_bill", "materials_cost"))
    }
    return frame.assign(**noisy)[(age >= entry[firm]) & ~gone]


def _worlds() -> dict[str, Any]:
    path = os.environ.get("JAXMARKUP_WORLDS")
    return runpy.run_path(path) if path else vars(technologies)


def _holds(ends: dict[str, float], value: float) -> bool:
    return ends["low"] <= value <= ends["high"]


def ranges(panels: int = 100) -> None:
    worlds, rows = _worlds(), []
    for name, world in worlds["WORLDS"].items():
        for seed in range(panels):
            clean = world(seed)
            for data, frame in {"clean": clean, "surveyed": as_surveyed(clean, seed)}.items():
                level, growth = worlds["truth"](frame)
                said = jm.markups(frame, **ROLES, draws=400, seed=seed).headline()
                rows.append(
                    {"economy": name, "data": data, "level": _holds(said["markup"], level)}
                    | {"growth": _holds(said["growth"], growth)}
                    | {"direction": said["growth"]["finding"] != "unclear"}
                )
    table = pd.DataFrame(rows).pivot_table(index="economy", columns="data", sort=False)
    table.columns = [", ".join(pair) for pair in table.columns]
    show(
        f"Shares of {panels} panels: the range holds the truth, or a direction is named",
        table.reset_index(),
        2,
    )


def small_industries(panels: int = 100) -> None:
    """Ten industries are drawn from one large one. The user cost is taken as known."""
    everyone, rows = Technology(industries=1, firms=100_000, years=5, size_sd=0.0)(0), []
    totals = everyone.groupby("year").sum()
    truth = totals.eval("sales / (wage_bill + materials_cost + 0.15 * capital_stock)").mean()
    amounts = ["sales", "wage_bill", "materials_cost", "capital_stock"]
    for firms, size_sd in [(3, 1.0), (8, 1.0), (30, 1.0), (30, 2.0), (200, 2.0)]:
        held = []
        for seed in range(panels):
            random = np.random.default_rng(seed)
            chosen = random.choice(100_000, 10 * firms, replace=False)
            sample = everyone[everyone["firm"].isin(chosen)].copy()
            firm = pd.factorize(sample["firm"])[0]
            sizes = np.exp(size_sd * random.standard_normal(len(chosen)))
            sample[amounts] = sample[amounts].mul(sizes[firm], axis=0)
            sample["industry"] = firm % 10
            result = jm.markups(sample, **ROLES, user_cost_range=(0.15, 0.15), draws=400)
            held += [*result.industries().eval(f"over_cost_low <= {truth} <= over_cost_high")]
        rows.append({"firms": firms, "s.d. of log size": size_sd, "coverage": np.mean(held)})
    show(f"An industry's interval for sales over total cost, in {10 * panels} industries", rows, 2)


def scale(panels: int = 200) -> None:
    worlds, rows = _worlds()["WORLDS"], []
    for name, truth in {"high markups": 1.0, "increasing returns": 1.15}.items():
        world = worlds.get(name) or worlds[name.replace(" ", "_")]
        for data in ("clean", "surveyed"):
            frames = (
                world(seed) if data == "clean" else as_surveyed(world(seed), seed)
                for seed in range(panels)
            )
            sets = pd.DataFrame(
                jm.markups(frame, **ROLES, **EVIDENCE, draws=200).headline()["scale"]
                for frame in frames
            )
            found = sets[sets["source"] == "instrument"]
            rows.append(
                {"scale": truth, "data": data, "bounded": len(found) / panels}
                | {"holds, if bounded": found.eval(f"low <= {truth} <= high").mean()}
                | {"low": found["low"].median(), "high": found["high"].median()}
            )
    show(f"The set for the scale from the price of materials, in {panels} panels", rows)


def cost() -> None:
    """Each command runs in a new process, with no cache of programs."""

    def measured(*arguments: str) -> dict[str, float]:
        began = time.perf_counter()
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([sys.executable, *arguments], **silent) as process:
            _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, f"{arguments} failed"
        return {
            "seconds": time.perf_counter() - began,
            "CPU seconds": usage.ru_utime + usage.ru_stime,
            "GB": usage.ru_maxrss / 1e6,
        }

    rows = [{"run": "import jax, pandas"} | measured("-c", "import jax, pandas")]
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in ROLES.items()]
    with tempfile.TemporaryDirectory() as folder:
        for firms in (1_500, 100_000):
            file = Path(folder) / "accounts.csv"
            world = dataclasses.replace(Technology(), industries=30, firms=firms)
            world(0).to_csv(file, index=False, float_format="%.8g")
            for more in ([], ["--out", f"{folder}/{firms}"]):
                command = "-m", "jaxmarkup", "markups", str(file), *flags, *more
                rows.append(
                    {"run": f"{10 * firms:,} rows {' '.join(more[:1])}"} | measured(*command)
                )
    show("The command, on a CSV file of 30 industries", rows, 1)


if __name__ == "__main__":
    run_named(ranges, small_industries, scale, cost)
