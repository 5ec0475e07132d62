"""Timing a task in two places, and comparing its results."""

import math
import time
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.batch import devices
from jaxmarkup.benchmark.tasks import Task

TOLERANCE = 1e-6
_TIMES = "cpu_first_seconds", "cpu_seconds", "device_first_seconds", "device_seconds", "ratio"
_AGREEMENT = "rows", "compared", "other_status", "difference", "agrees"


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self._end = time.perf_counter() + (math.inf if seconds is None else seconds)

    def timed(self, task: Task, device: devices.Device) -> tuple[pd.DataFrame, float]:
        if (start := time.perf_counter()) > self._end:
            raise TimeoutError
        return task.run(device), time.perf_counter() - start


def measure(
    task: Task, cpu: devices.Device, other: devices.Device, deadline: Deadline
) -> dict[str, Any]:
    """No time is reported for an emulated device, lest it be taken for a GPU's."""
    row: dict[str, Any] = {"task": task.name, **dict.fromkeys((*_TIMES, *_AGREEMENT))}
    try:
        expected, row["cpu_first_seconds"] = deadline.timed(task, cpu)
        row["cpu_seconds"] = deadline.timed(task, cpu)[1]
        if other is not None:
            found, first = deadline.timed(task, other)
            row |= agreement(expected, found)
            if not isinstance(other, devices.Emulated):
                row["device_first_seconds"] = first
                row["device_seconds"] = deadline.timed(task, other)[1]
                row["ratio"] = row["cpu_seconds"] / row["device_seconds"]
    except TimeoutError:
        return row | {"finished": False}
    return row | {"finished": True}


def agreement(expected: pd.DataFrame, found: pd.DataFrame) -> dict[str, Any]:
    """A flagged row has no root to settle at, so only its status is compared."""
    if len(expected) != len(found):  # a group has estimates in one place only
        expected, found = expected.align(found, axis=0)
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
        "difference": min(difference, np.finfo(float).max),  # JSON has no infinity
        "agrees": bool(settled.any()) and not other_status and difference <= TOLERANCE,
    }
