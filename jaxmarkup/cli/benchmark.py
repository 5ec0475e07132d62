"""`jaxmarkup benchmark`."""

import math
import platform
import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxmarkup as jm
from jaxmarkup.batch import devices, host
from jaxmarkup.cli import terminal
from jaxmarkup.errors import EstimationError
from jaxmarkup.results.formats.text import paragraph, ruled_table

TOLERANCE = 1e-6
_GROUPS, _DRAWS, _REPLICATIONS = 8, 16_384, 64


class Task(NamedTuple):
    name: str
    run: Callable[[devices.Device], pd.DataFrame]  # with a status and numbers in each row
    batched: bool = True  # a GPU gets other widths than a CPU


def benchmark(*, device: str | None = None, json: bool = False) -> None:
    """Run a fit, a bootstrap and a Monte Carlo study on the GPU and the CPU, and compare them.

    Without a GPU it times the CPU, and checks a GPU's batch widths there.

    Parameters
    ----------
    device
        What to compare with the CPU, such as gpu:0. The default is every GPU that JAX finds.
    json
        Print JSON instead of a table.
    """
    chosen, cpu = devices.find(device), devices.find("cpu:0")
    emulated = chosen[0].platform == "cpu"
    other = devices.Emulated(chosen) if emulated else chosen
    terminal.tell("Each task runs twice in each place, since the first run may compile.")
    rows = []
    for task in tasks(cpu):
        terminal.tell(f"{task.name} ...")
        rows.append(measure(task, cpu, other if task.batched or not emulated else None))
    machine = {
        "device": None if emulated else f"{len(chosen)} x {chosen[0].device_kind}",
        "cores": min(host.core_count(), devices.MAX_THREADS),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "jax": jax.__version__,
        "jaxmarkup": jm.__version__,
    }
    if json:
        terminal.print_json(machine | {"tolerance": TOLERANCE, "tasks": rows})
    else:
        print("\n".join(_lines(machine, rows)))
    if failed := [row["task"] for row in rows if row["agrees"] is False]:
        raise EstimationError(
            f"The results differ from the CPU's in: {'; '.join(failed)}. Use --device cpu for "
            "your work, and report this output to the maintainers."
        )


def tasks(cpu: devices.Device) -> list[Task]:
    economy = jm.ACFEconomy(n_firms=200, n_periods=6)
    model = jm.ACF(
        output="log_output",
        free=["log_labor"],
        state=["log_capital"],
        proxy="log_materials",
        first_stage_degree=2,
        markov_degree=1,
    )
    with devices.using(cpu):
        frames = [economy.frame(seed) for seed in range(_GROUPS)]
    survey = pd.concat(
        frame.assign(industry=at, firm=frame["firm"] + at * economy.n_firms)
        for at, frame in enumerate(frames)
    )
    whole, first = (jm.Panel(frame, id="firm", time="year") for frame in (survey, frames[0]))
    fit = cache(lambda: model.fit(first, device=cpu))  # later, so that the first task compiles

    def fits(device: devices.Device) -> pd.DataFrame:
        result = model.fit(whole, by="industry", device=device)
        numbers = result.tidy()[["group", "estimate", "std_error"]]
        return numbers.merge(result.groups()[["group", "status"]], on="group")

    return [
        Task(f"ACF in {_GROUPS} industries", fits, batched=False),
        Task(
            f"{_DRAWS:,} bootstrap draws",
            lambda device: fit().bootstrap(_DRAWS, device=device, progress=False).draws(),
        ),
        Task(
            f"{_REPLICATIONS} replications",
            lambda device: jm.monte_carlo(
                economy, model, _REPLICATIONS, device=device, progress=False
            ).draws(),
        ),
    ]


def measure(task: Task, cpu: devices.Device, other: devices.Device) -> dict[str, Any]:
    """No time is reported for an emulated device, lest it be taken for a GPU's."""
    expected, cpu_first = _timed(task, cpu)
    cpu_later = _timed(task, cpu)[1]
    row = {"task": task.name, "cpu_first_seconds": cpu_first, "cpu_seconds": cpu_later}
    row |= dict.fromkeys(("device_first_seconds", "device_seconds", "ratio"))
    if other is None:
        return row | dict.fromkeys(("rows", "compared", "other_status", "difference", "agrees"))
    found, first = _timed(task, other)
    if not isinstance(other, devices.Emulated):
        later = _timed(task, other)[1]
        row |= {"device_first_seconds": first, "device_seconds": later, "ratio": cpu_later / later}
    return row | agreement(expected, found)


def _timed(task: Task, device: devices.Device) -> tuple[pd.DataFrame, float]:
    start = time.perf_counter()
    return task.run(device), time.perf_counter() - start


def agreement(expected: pd.DataFrame, found: pd.DataFrame) -> dict[str, Any]:
    """A flagged row has no root to settle at, so only its status is compared."""
    settled = (expected["status"] == "converged") & (found["status"] == "converged")
    columns = expected.select_dtypes("float").columns
    ours, theirs = (table.loc[settled, columns].to_numpy(float) for table in (expected, found))
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    with np.errstate(invalid="ignore"):
        gaps = np.where(same, 0.0, abs(ours - theirs) / np.maximum(abs(ours), 1))
    difference = float(np.nan_to_num(gaps, nan=math.inf, posinf=math.inf).max(initial=0))
    other_status = int((expected["status"] != found["status"]).sum())
    return {
        "rows": len(expected),
        "compared": int(settled.sum()),
        "other_status": other_status,
        "difference": difference,
        "agrees": bool(settled.any()) and not other_status and difference <= TOLERANCE,
    }


def _lines(machine: dict[str, Any], rows: list[dict[str, Any]]) -> list[str]:
    columns = {"CPU first": "cpu_first_seconds", "CPU later": "cpu_seconds"}
    if machine["device"]:
        columns |= {"GPU first": "device_first_seconds", "GPU later": "device_seconds"}
        columns["Ratio"] = "ratio"
        lead = (
            f"GPU: {machine['device']}. Times are in seconds. The ratio is the CPU's later time "
            "over the GPU's, so the GPU is faster where it is above 1."
        )
    else:
        lead = (
            "No GPU was used, so this says nothing of a GPU's speed or rounding. Times are in "
            "seconds. The difference is that of a run on the CPU with a GPU's batch widths."
        )
    cells = [
        [
            row["task"],
            *(f"{row[key]:.2f}" for key in columns.values()),
            "-" if row["difference"] is None else f"{row['difference']:.0e}",
        ]
        for row in rows
    ]
    notes = [
        f"{row['task']}: {'agrees' if row['agrees'] else 'DOES NOT AGREE'} to {TOLERANCE:.0e}. "
        f"{row['compared']:,} of {row['rows']:,} results converged in both runs and were "
        f"compared; {row['other_status']:,} changed status."
        for row in rows
        if row["agrees"] is not None
    ]
    versions = (
        "jaxmarkup {jaxmarkup}, JAX {jax}, Python {python}, {system}, CPU cores used: {cores}."
    ).format(**machine)
    return [
        *paragraph(f"{versions} {lead}"),
        *ruled_table(["Task", *columns, "Difference"], cells),
        *(line for note in notes for line in paragraph(note)),
    ]
