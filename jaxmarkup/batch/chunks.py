"""Splitting many draws into chunks of one compiled size, and running them."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

from jaxmarkup.batch import devices, memory
from jaxmarkup.batch.checkpoint import Checkpoint
from jaxmarkup.batch.progress import Advance
from jaxmarkup.batch.tasks import Place
from jaxmarkup.errors import EstimationError

Indices = NDArray[np.int64]

# A CPU is fastest while a chunk stays in its cache; a GPU needs many draws to be busy.
_ACCELERATOR_WIDENING = 16
_WIDTH_STEP = 16  # wider chunks come in multiples of this, which fill the solver's lanes


class Job(ABC):
    """Draws numbered from zero, each depending on its number alone. It must be picklable."""

    count: int
    bytes_each: int  # a first guess, which the compiled program corrects
    widest: int  # the best chunk on a CPU core

    @abstractmethod
    def run(self, indices: Indices) -> PyTree:
        """Arrays with a row for each index. Those from `count` on only fill the chunk."""


def plan(count: int, bytes_each: int, budget: float, widest: int) -> tuple[int, int]:
    """The chunk size, and how many chunks fit at once."""
    n_devices = len(devices.current())
    affordable = max(int(budget // bytes_each // n_devices), 1)
    threads = min(devices.thread_count(), affordable)
    widest *= _ACCELERATOR_WIDENING if devices.on_accelerator() else 1
    size = 1 << (min(affordable // threads, widest).bit_length() - 1)
    share = -(-count // (n_devices * threads))  # so that no core is idle
    # Rounded, so that similar counts share a program, but not so far that much of it is idle.
    share = min(1 << (share - 1).bit_length(), -(-share // _WIDTH_STEP) * _WIDTH_STEP)
    return n_devices * min(size, share), threads


def run_jobs(
    jobs: Sequence[Job],
    place: Place,
    memory_gb: float | None,
    checkpoint: Checkpoint | None,
    advance: Advance,
) -> list[PyTree]:
    """Each job's stacked results, or the exception that stopped it."""
    collectors = [_Collector(job.count) for job in jobs]
    for number, indices, part in checkpoint.parts() if checkpoint else ():
        advance(collectors[number].add(indices, part))
    with devices.using(place.local_device):
        plans = [plan_for(job, memory_gb) for job in jobs]
    # The workers' devices may want wider chunks than this machine's.
    on_gpus = place.client is not None and not str(place.device or "cpu").lower().startswith("cpu")

    def tasks() -> Iterator[tuple[int, Indices]]:
        for number, (collector, (size, _)) in enumerate(zip(collectors, plans, strict=True)):
            missing = np.flatnonzero(~collector.done)
            size *= _ACCELERATOR_WIDENING if on_gpus else 1
            for first in range(0, len(missing), size):
                if collector.error is None:
                    yield number, missing[first : first + size]

    threads = min(at_once for _, at_once in plans)
    with closing(place.run(_Chunks(jobs, memory_gb), tasks(), threads)) as outcomes:
        for (number, indices), part in outcomes:
            if isinstance(part, Exception):
                collectors[number].error = part
                continue
            if checkpoint:
                checkpoint.save(f"{number}-{indices[0]}-{indices[-1]}", (number, indices, part))
            advance(collectors[number].add(indices, part))
    return [collector.error or collector.stacked for collector in collectors]


def plan_for(job: Job, memory_gb: float | None) -> tuple[int, int]:
    return plan(job.count, job.bytes_each, devices.memory_budget(memory_gb), job.widest)


class _Collector:
    def __init__(self, count: int) -> None:
        self.done = np.zeros(count, bool)
        self.stacked: PyTree = None
        self.error: Exception | None = None

    def add(self, indices: Indices, part: PyTree) -> int:
        """Returns how many of the draws are new."""
        new = int((~self.done[indices]).sum())
        self.stacked = _placed(self.stacked, part, indices, len(self.done))
        self.done[indices] = True
        return new


def _placed(whole: PyTree, part: PyTree, indices: Indices, count: int) -> PyTree:
    """By name, not by `jax.tree`: a part from a checkpoint has the same fields in plainer types."""
    if isinstance(part, dict):
        pairs = ((key, _placed(whole and whole[key], part[key], indices, count)) for key in part)
        return OrderedDict(pairs)
    if isinstance(part, list | tuple):
        both = zip(whole or [None] * len(part), part, strict=True)
        items = [_placed(old, new, indices, count) for old, new in both]
        return type(part)(*items) if hasattr(part, "_fields") else items
    whole = np.empty((count, *part.shape[1:]), part.dtype) if whole is None else whole
    whole[indices] = part
    return whole


@dataclass
class _Chunks:
    """Runs where the devices are, and so settles the compiled size there."""

    jobs: Sequence[Job]
    memory_gb: float | None
    shrunk: dict[int, int] = field(default_factory=dict)

    def __call__(self, task: tuple[int, Indices]) -> PyTree:
        number, indices = task
        job, narrowest = self.jobs[number], len(devices.current())
        planned, threads = plan_for(job, self.memory_gb)
        room = devices.memory_ceiling(self.memory_gb) / narrowest / threads
        collector, first = _Collector(len(indices)), 0
        while first < len(indices):
            size = self.shrunk.get(number, planned)
            wanted = indices[first : first + size]
            try:
                # The narrowest chunk is tried whatever it needs, since nothing else can be.
                with memory.ceiling(room if size > narrowest else None):
                    part = jax.device_get(job.run(np.append(wanted, [job.count] * size)[:size]))
            except Exception as error:
                if not memory.ran_out(error):
                    raise
                if size <= narrowest:
                    raise EstimationError(
                        "A single draw does not fit in the device's memory. Use a device with "
                        "more, or a smaller model or sample."
                    ) from error
                smaller = narrowest * max(size // narrowest >> memory.halvings(error), 1)
                self.shrunk[number] = min(smaller, self.shrunk.get(number, size))
                continue
            rows = np.arange(len(wanted))
            collector.add(first + rows, jax.tree.map(lambda leaf, rows=rows: leaf[rows], part))
            first += size
        return collector.stacked
