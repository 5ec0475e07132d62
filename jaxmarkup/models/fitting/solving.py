"""Running the compiled programs over a panel's groups."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
from jaxtyping import PyTree

from jaxmarkup.batch import devices
from jaxmarkup.batch.checkpoint import Checkpoint
from jaxmarkup.batch.tasks import Place
from jaxmarkup.data.panels.sample import Sample, Shape
from jaxmarkup.errors import EstimationError
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.positions import by_position
from jaxmarkup.estimation.search import DRAW_STATUSES, Optimum
from jaxmarkup.models.fitting import review
from jaxmarkup.results.contract.estimator import Checks, Estimator
from jaxmarkup.results.contract.group import Floats

# A larger group keeps the cores busy by itself, and several at once would multiply the memory.
_THREADED_ROWS = 200_000


class Solved(NamedTuple):
    """Its names hold placeholders for the columns."""

    checks: Checks
    optimum: PyTree  # an Optimum and an Inference, of NumPy arrays
    inference: PyTree


@dataclass(frozen=True)
class Solver:
    model: Estimator
    samples: dict[int, Sample]  # padded, by the group's position
    start: Floats | None

    @cached_property
    def _counts(self) -> Counter[Shape]:
        return Counter(sample.shape for sample in self.samples.values())

    def is_brief(self, index: int) -> bool:
        """Counting all the groups that share this one's programs."""
        shape = self.samples[index].shape
        count = self._counts[shape]
        return compiled.is_brief(self.model._effort * count * shape[0], count)

    def __call__(self, index: int) -> Solved:
        model, sample, brief = self.model, self.samples[index], self.is_brief(index)
        positional, weights = by_position(model, sample), sample.weights
        search: dict[str, Any] = {"settings": model._settings, "brief": brief}
        infer = {**search, "row_errors": model._row_errors}
        # Asking for the shapes first lets each program compile while the next is traced.
        problem, _ = compiled.prepare.output_shapes(*positional, brief=brief)
        optimum = compiled.search.output_shapes(problem, weights, self.start, **search)

        problem, checks = compiled.prepare(*positional, brief=brief)
        model._review(checks := jax.device_get(checks))  # a hopeless sample is not searched
        compiled.infer.output_shapes(problem, weights, optimum, **infer)
        optimum = jax.device_get(compiled.search(problem, weights, self.start, **search))
        _require_solution(model, optimum)
        inference = compiled.infer(problem, weights, optimum, **infer)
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
    largest_first = sorted(rows, key=lambda index: -rows[index])
    with closing(place.run(solver, largest_first, threads)) as outcomes:
        for index, solved in outcomes:
            if checkpoint and not isinstance(solved, Exception):
                checkpoint.save(str(index), (index, solved))
            yield index, solved
