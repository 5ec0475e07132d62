"""Splitting many draws into chunks of one compiled size, and running them."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

from jaxmarkup.batch.checkpoint import Checkpoint
from jaxmarkup.batch.memory import Narrowing, filled
from jaxmarkup.batch.plans import Capacity, Plan, alike, capacity, plan
from jaxmarkup.batch.progress import Advance
from jaxmarkup.batch.tasks import Place

Indices = NDArray[np.int64]


class Job(ABC):
    """One group's draws, numbered from zero, each depending on its number alone. It must pickle."""

    count: int
    on_cpu: int  # the best chunk for one core

    @property
    @abstractmethod
    def kind(self) -> Hashable:
        """Jobs of one kind share their programs, and so may run side by side."""

    @abstractmethod
    def bytes_each(self, on_accelerator: bool) -> float:
        """A first guess at what a draw holds, which the compiled program corrects."""

    @classmethod
    @abstractmethod
    def run(cls, jobs: Sequence[Self], indices: Indices) -> Sequence[PyTree]:
        """For each job, arrays with a row for each index. Those from `count` on only fill."""

    def plan(self, room: Capacity, n_alike: int = 1) -> Plan:
        return plan(room, self.count, self.bytes_each(room.is_accelerator), self.on_cpu, n_alike)


class _Task(NamedTuple):
    numbers: tuple[int, ...]  # of the jobs
    indices: Indices
    cut: Plan  # which a last task may not fill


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
    room = place.capacity(memory_gb)
    kinds = {at: (job.kind, collectors[at].done.tobytes()) for at, job in enumerate(jobs)}
    plans = {numbers: jobs[numbers[0]].plan(room, len(numbers)) for numbers in alike(kinds)}

    def tasks() -> Iterator[_Task]:
        for numbers, cut in plans.items():
            missing = np.flatnonzero(~collectors[numbers[0]].done)
            for start in range(0, len(numbers), cut.groups):
                together = numbers[start : start + cut.groups]
                for first in range(0, len(missing), cut.draws):
                    if collectors[together[0]].error is None:
                        yield _Task(together, missing[first : first + cut.draws], cut)

    threads = min(cut.threads for cut in plans.values())
    with closing(place.run(_Chunks(jobs, Narrowing(memory_gb)), tasks(), threads)) as outcomes:
        for (numbers, indices, _), parts in outcomes:
            for at, number in enumerate(numbers):
                if isinstance(parts, Exception):
                    collectors[number].error = parts
                    continue
                if checkpoint:
                    name = f"{number}-{indices[0]}-{indices[-1]}"
                    checkpoint.save(name, (number, indices, parts[at]))
                advance(collectors[number].add(indices, parts[at]))
    return [collector.error or collector.stacked for collector in collectors]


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
    if part is None:
        return None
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
    narrowing: Narrowing

    def __call__(self, task: _Task) -> list[PyTree]:
        jobs, room = [self.jobs[at] for at in task.numbers], capacity(self.narrowing.memory_gb)
        here, step = jobs[0].plan(room, task.cut.groups), room.n_devices
        # A worker that is larger than the one for which the task was cut does not pad it.
        draws = min(here.draws, -(-task.cut.draws // step) * step)
        groups = min(task.cut.groups, here.groups * here.draws // draws)

        def side_by_side(some: Sequence[Job], width: int) -> list[PyTree]:
            if width == 1:
                return [self._alone(some[0], task.indices, here._replace(draws=draws), step)]
            return _chunk(filled(some, width), task.indices, draws)[: len(some)]

        planned = groups if draws >= len(task.indices) else 1
        parts = self.narrowing.parts(side_by_side, jobs, ("groups", jobs[0].kind), planned)
        return [result for part in parts for result in part]

    def _alone(self, job: Job, indices: Indices, here: Plan, step: int) -> PyTree:
        def run(rows: Sequence[int], width: int) -> tuple[Indices, PyTree]:
            return np.array(rows), _chunk([job], indices[rows], width)[0]

        collector, rows = _Collector(len(indices)), range(len(indices))
        for part in self.narrowing.parts(
            run, rows, job.kind, here.draws, step=step, threads=here.threads
        ):
            collector.add(*part)
        return collector.stacked


def _chunk(jobs: Sequence[Job], wanted: Indices, width: int) -> list[PyTree]:
    indices = np.append(wanted, [jobs[0].count] * width)[:width]
    results = jax.device_get(list(jobs[0].run(jobs, indices)))
    kept: list[PyTree] = jax.tree.map(lambda leaf: leaf[: len(wanted)], results)
    return kept
