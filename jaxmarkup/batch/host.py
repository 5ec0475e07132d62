"""The cores and memory that this process may use, which a container or SLURM may limit."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")

# The command line sets this. No later call in the process can then repay a compilation.
runs_one_command = False


@cache
def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [cores or 1]
    for folder in _control_groups("cpu"):
        quota = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(counts)


@cache
def memory_bytes() -> float:
    """Infinite where the system does not say, as on Windows."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _control_groups("memory"):
        limits += _numbers(folder, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min(limit for limit in limits if limit > 0)


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's group and those above it, in both of Linux's layouts.

    SLURM limits a group some levels up, and a container sees its own group as the topmost.
    """
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = _ROOT / "sys/fs/cgroup" / (controllers and controller)
            innermost = PurePosixPath(path.lstrip("/"))
            yield from (top / group for group in (innermost, *innermost.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """A limit that is not set reads `max` or -1, and is left out."""
    words = [word for name in names for word in _text(folder / name).split()]
    return [int(word) for word in words if word.isdigit()]


def _text(file: Path) -> str:
    try:
        return file.read_text("utf-8", "replace")
    except OSError:
        return ""
