"""Running the compiled programs over a panel's groups."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxmarkup.batch.checkpoint import Checkpoint
from jaxmarkup.batch.memory import Narrowing, filled
from jaxmarkup.batch.plans import alike, plan
from jaxmarkup.batch.tasks import Place
from jaxmarkup.batch.trees import by_group, shape_of, stacked
from jaxmarkup.data.panels.sample import Sample, Shape
from jaxmarkup.errors import EstimationError
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.inference import Answer
from jaxmarkup.estimation.positions import by_position
from jaxmarkup.estimation.search import DRAW_STATUSES, Optimum
from jaxmarkup.models.fitting import review
from jaxmarkup.results.contract.estimator import Checks, Estimator
from jaxmarkup.results.contract.group import Floats

# A larger group keeps the cores busy by itself, and several at once would multiply the memory.
_THREADED_ROWS = 200_000

_Task = tuple[Sequence[int], int]  # some groups of one shape, and the width that they are to fill


class Solved(NamedTuple):
    """Its names hold placeholders for the columns."""

    checks: Checks
    optimum: PyTree  # an Optimum and an Inference, of NumPy arrays
    inference: PyTree
    other_minima: list[PyTree]  # an Answer for each that the data support as well


@dataclass(frozen=True)
class Solver:
    model: Estimator
    samples: dict[int, Sample]  # padded, by the group's position
    start: Floats | None
    narrowing: Narrowing = field(default_factory=lambda: Narrowing(None))

    @cached_property
    def _counts(self) -> Counter[Shape]:
        return Counter(sample.shape for sample in self.samples.values())

    def is_brief(self, index: int) -> bool:
        """Counting all the groups that share this one's programs."""
        shape = self.samples[index].shape
        count = self._counts[shape]
        return compiled.is_brief(self.model._effort * count * shape[0], count)

    def __call__(self, task: _Task) -> list[Solved | Exception]:
        indices, width = task
        parts = self.narrowing.parts(self._solve, indices, self.samples[indices[0]].shape, width)
        return [outcome for part in parts for outcome in part]

    def _solve(self, indices: Sequence[int], width: int) -> list[Solved | Exception]:
        model, placed = self.model, [self.samples[index] for index in filled(indices, width)]
        models, samples = zip(*(by_position(model, sample) for sample in placed), strict=True)
        sample = stacked(samples)
        form: dict[str, Any] = {"groups": width, "brief": self.is_brief(indices[0])}
        search = {**form, "settings": model._settings}
        infer = {**search, "row_errors": model._row_errors}
        # Asking for the shapes first lets each program compile while the next is traced.
        problem, _ = compiled.prepare.output_shapes(models[0], sample, **form)
        optimum = compiled.search.output_shapes(problem, sample.weights, self.start, **search)

        problem, checks = compiled.prepare(models[0], sample, **form)
        checks = by_group(checks, width)[: len(indices)]
        errors = [_error_of(model._review, facts) for facts in checks]
        if all(errors):  # a hopeless sample is not searched
            return [*filter(None, errors)]
        compiled.infer.output_shapes(problem, sample.weights, optimum, **infer)
        optimum = compiled.search(problem, sample.weights, self.start, **search)
        inferences = by_group(compiled.infer(problem, sample.weights, optimum, **infer), width)
        optima = by_group(optimum, width)
        others: list[list[Answer]] = [[] for _ in optima]
        supported = np.array([one.runners_up.supported for one in optima])
        for rank in np.flatnonzero(supported.any(0)):
            moved = stacked([one.moved_to(rank) for one in optima])
            there = by_group(compiled.infer(problem, sample.weights, moved, **infer), width)
            for at in np.flatnonzero(supported[:, rank]):
                others[at].append(there[at].answer(optima[at].runners_up.has_errors[rank]))
        outcomes = map(Solved, checks, optima, inferences, others)
        return [
            error or _error_of(_require_solution, model, solved.optimum) or solved
            for error, solved in zip(errors, outcomes, strict=True)
        ]


def _error_of(check: Callable[..., object], *arguments: object) -> Exception | None:
    """Returned and not raised, since the groups beside this one are still wanted."""
    try:
        check(*arguments)
    except Exception as error:
        return error
    return None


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
    room, tasks = place.capacity(None), list[_Task]()
    largest_first = sorted(rows, key=lambda index: -rows[index])
    for indices in alike({index: shape_of(solver.samples[index]) for index in largest_first}):
        bytes_each = compiled.fit_bytes(rows[indices[0]], solver.model._effort)
        width = plan(room, 1, bytes_each, 1, len(indices)).groups
        tasks += [(indices[at : at + width], width) for at in range(0, len(indices), width)]
    threads = room.threads if max(rows.values()) <= _THREADED_ROWS else 1
    with closing(place.run(solver, tasks, threads)) as outcomes:
        for (together, _), found in outcomes:
            for at, index in enumerate(together):
                solved = found if isinstance(found, Exception) else found[at]
                if checkpoint and not isinstance(solved, Exception):
                    checkpoint.save(str(index), (index, solved))
                yield index, solved
