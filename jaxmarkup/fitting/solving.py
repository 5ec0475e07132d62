"""Running the compiled programs over a panel's groups."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax

from jaxmarkup.batch import devices
from jaxmarkup.batch.checkpoint import Checkpoint
from jaxmarkup.batch.tasks import Place
from jaxmarkup.contract.estimator import Estimator
from jaxmarkup.contract.group import Floats
from jaxmarkup.data.panels.sample import Sample, Shape
from jaxmarkup.errors import EstimationError
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.search import DRAW_STATUSES, Optimum
from jaxmarkup.estimation.streamed import blocks_of
from jaxmarkup.fitting import review
from jaxmarkup.gmm.streaming.axes import NotByBlocks

# A larger group keeps the cores busy by itself, and several at once would multiply the memory.
_THREADED_ROWS = 200_000
# From so many rows on, a fit by blocks saves gigabytes and repays its longer compilation.
_STREAMED_ROWS = 4_000_000


Anticipation = Callable[[Estimator, Sample, Optimum, bool, int], None]
_anticipation: ContextVar[Anticipation | None] = ContextVar("anticipation", default=None)


@contextmanager
def anticipating(later_work: Anticipation | None) -> Iterator[None]:
    """Local fits show it each group's shapes and their count, so that later work compiles early."""
    token = _anticipation.set(later_work)
    try:
        yield
    finally:
        _anticipation.reset(token)


class Solved(NamedTuple):
    checks: dict[str, Any]
    optimum: Any  # an Optimum and an Inference, of NumPy arrays
    inference: Any


@dataclass(frozen=True)
class Solver:
    model: Estimator
    samples: dict[int, Sample]  # padded, by the group's position
    start: Floats | None
    later_work: Anticipation | None = None

    @cached_property
    def _counts(self) -> Counter[Shape]:
        return Counter(sample.shape for sample in self.samples.values())

    def is_brief(self, index: int) -> bool:
        """Counting all the groups that share this one's programs."""
        shape = self.samples[index].shape
        count = self._counts[shape]
        return compiled.is_brief(self.model._effort * count * shape[0], count)

    def __call__(self, index: int) -> Solved:
        sample = self.samples[index]
        if len(sample.present) >= _STREAMED_ROWS and not devices.on_accelerator():
            with suppress(NotByBlocks):
                return self._by_blocks(sample)
        return self._at_once(sample, self.is_brief(index))

    def _by_blocks(self, sample: Sample) -> Solved:
        blocks, room = blocks_of(sample)
        found = compiled.fit_by_blocks(
            self.model, sample, blocks, self.start, room=room, one_core=True
        )
        solved = Solved(*jax.device_get(found))
        self.model._review(solved.checks)  # first, since it knows why a search had to fail
        _require_solution(self.model, solved.optimum)
        return solved

    def _at_once(self, sample: Sample, brief: bool) -> Solved:
        model = self.model
        searching: dict[str, Any] = {"settings": model._settings, "brief": brief}
        inferring: dict[str, Any] = searching | {"row_errors": model._row_errors}
        problem, _ = compiled.prepare.anticipate(model, sample, brief=brief)
        optimum = compiled.search.anticipate(problem, sample.weights, self.start, **searching)

        problem, checks = compiled.prepare(model, sample, brief=brief)
        model._review(checks := jax.device_get(checks))  # a hopeless sample is not searched
        if self.later_work is not None:  # first, since draws take the longest to compile
            self.later_work(model, sample, optimum, brief, self._counts[sample.shape])
        compiled.infer.anticipate(problem, sample.weights, optimum, **inferring)
        optimum = jax.device_get(compiled.search(problem, sample.weights, self.start, **searching))
        _require_solution(model, optimum)
        inference = compiled.infer(problem, sample.weights, optimum, **inferring)
        return Solved(checks, optimum, jax.device_get(inference))


def _require_solution(model: Estimator, optimum: Optimum) -> None:
    review.require_enough_moments(model, int(optimum.restrictions))
    if DRAW_STATUSES[optimum.status] == "failed":
        raise EstimationError(
            "The moment conditions are not finite at any start. Look for extreme values in "
            "the data, and check that the inputs are in logs."
        )


def solve_groups(
    solver: Solver, place: Place, checkpoint: Checkpoint | None
) -> Iterator[tuple[int, Solved | Exception]]:
    rows = {index: len(sample.present) for index, sample in solver.samples.items()}
    for index, solved in checkpoint.parts() if checkpoint else ():
        del rows[index]
        yield index, solved
    if not rows:
        return
    with devices.using(place.local_device):
        threads = devices.thread_count() if max(rows.values()) <= _THREADED_ROWS else 1
    if place.client is None:
        solver = replace(solver, later_work=_anticipation.get())
    largest_first = sorted(rows, key=lambda index: -rows[index])
    with closing(place.run(solver, largest_first, threads)) as outcomes:
        for index, solved in outcomes:
            if checkpoint and not isinstance(solved, Exception):
                checkpoint.save(str(index), (index, solved))
            yield index, solved
