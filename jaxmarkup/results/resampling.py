"""Running the bootstrap over a fit's groups."""

import threading
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxmarkup.batch import devices, host
from jaxmarkup.batch.checkpoint import Checkpoint, Folder
from jaxmarkup.batch.chunks import Indices, Job, plan, run_jobs
from jaxmarkup.batch.draws import SCHEMES, require_memory, stream_of
from jaxmarkup.batch.progress import progress_bar
from jaxmarkup.batch.tasks import Place
from jaxmarkup.contract.estimator import Estimator
from jaxmarkup.contract.group import GroupFit, Restart
from jaxmarkup.contract.identity import run_facts
from jaxmarkup.contract.options import require_choice
from jaxmarkup.data.panels.sample import Sample, shared_shapes
from jaxmarkup.errors import EstimationError, reason_of, require_count
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.drawn_rows import Owners, room_for_drawn
from jaxmarkup.estimation.draws import CROWDED
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import DRAW_STATUSES, Optimum, Settings
from jaxmarkup.results.draws import GroupDraws
from jaxmarkup.results.grouped import Grouped

_WIDEST_CHUNK = 256
# Up to these in all groups together, drawing takes less time than optimising its code would.
_BRIEF_DRAWS = 200
_BRIEF_DRAWS_ONCE = 2000  # where no second bootstrap will use the same program
_BRIEF_DRAWS_BY_ROW = 32  # on a real survey, such a solver may take a hundred steps in each
_BRIEF_NUMBERS = 30_000_000  # that the draws hold
# Compiling for one more shape takes about as long as drawing this many rows of a real survey.
_ROWS_PER_COMPILATION = 100_000_000
_ROWS_PER_COMPILATION_BY_ROW = 3_000_000
# Up to so many rows, memory allows a chunk on every core.
_ROWS_FOR_ONE_CORE = 20_000


def resample(
    fit: Grouped,
    model: Estimator,
    draws: int,
    seed: int,
    scheme: str,
    memory_gb: float | None,
    progress: bool | None,
    place: Place,
    folder: Folder,
) -> tuple[GroupDraws, ...]:
    require_bootstrap_options(draws, seed, scheme, memory_gb)
    groups = [group for group in fit._groups if group.estimates]
    if not groups:
        raise EstimationError("No group was estimated, so there is nothing to bootstrap.")
    restarts, checkpoint = [group.resumable for group in groups], None
    if folder is not None:
        facts = run_facts(model, (own.label for own in groups), (own.sample for own in restarts))
        facts |= {"the number of draws": str(draws), "seed": str(seed), "weights": scheme}
        # Another start may have led the same model to another minimum.
        point = np.concatenate([own.parameters for own in restarts])
        facts["the estimate's length"] = f"{np.linalg.norm(point):.4g}"
        checkpoint = Checkpoint(folder, "bootstrap", facts)
    alike = Counter(own.sample.shape for own in restarts)
    with progress_bar("Bootstrap", draws * len(groups), progress) as advance:
        with devices.using(place.local_device):
            # Each worker would compile every shape, and what a GPU would gain is not known.
            local = place.client is None and not devices.on_accelerator()
            trimmed = _less_padded(model, restarts, draws) if local else restarts
            jobs = [
                _Draws(model, group, own, int(draws), seed, scheme, alike[padded.sample.shape])
                for group, own, padded in zip(groups, trimmed, restarts, strict=True)
            ]
        outcomes = run_jobs(jobs, place, memory_gb, checkpoint, advance)
    if len(groups) == 1 and fit.by is None and isinstance(outcomes[0], Exception):
        raise outcomes[0]
    return tuple(
        _failed(group, draws, outcome)
        if isinstance(outcome, Exception)
        else GroupDraws(group, *outcome)
        for group, outcome in zip(groups, outcomes, strict=True)
    )


def _less_padded(model: Estimator, restarts: list[Restart], draws: int) -> list[Restart]:
    """Many draws repay more shapes than one fit did."""
    found = list(restarts)
    for padded, one in {own.sample.shape: own for own in restarts}.items():
        alike = {at: own for at, own in enumerate(restarts) if own.sample.shape == padded}
        by_row = _goes_over_rows(_shapes(model, one.sample, one.brief))
        worth = (_ROWS_PER_COMPILATION_BY_ROW if by_row else _ROWS_PER_COMPILATION) / draws
        # The fit's shape stays among them, since its programs are compiled or under way.
        shapes = shared_shapes([*(own.sample.least_shape for own in alike.values()), padded], worth)
        for (at, restart), shape in zip(alike.items(), shapes, strict=False):
            if shape[0] < padded[0]:
                found[at] = replace(restart, sample=restart.sample.trimmed(shape))
    return found


def require_bootstrap_options(draws: int, seed: int, scheme: str, memory_gb: float | None) -> None:
    require_count("The number of draws", draws, 2, 1_000_000)
    require_count("seed", seed, 0)
    require_choice("weights", scheme, SCHEMES)
    require_memory(memory_gb)


def problem_for_draws(model: Estimator, restart: Restart) -> Problem:
    prepared = restart.problem(model)
    problem: Problem = compiled.store_products(
        prepared, n_clusters=len(restart.sample.weights), brief=restart.brief
    )
    return problem


def anticipate_draws(
    model: Estimator,
    sample: Sample,
    optimum: Optimum,
    brief: bool,
    n_groups: int,
    *,
    count: int,
    scheme: str,
    memory_gb: float | None,
) -> None:
    """Start to compile a bootstrap from the shapes of a fit that is still under way."""
    chosen = _Plan.of(model, sample, brief, count * n_groups, scheme)
    width = plan(count, chosen.bytes_each, devices.memory_budget(memory_gb), _WIDEST_CHUNK)[0]
    draws = stream_of(0, ""), np.arange(width, dtype=np.int64), count
    program = compiled.bootstrap_chunk.anticipate
    chosen.call(program, _shapes(model, sample, brief), sample, optimum, *draws)


class _Plan(NamedTuple):
    """Which program a group's draws get."""

    settings: Settings
    scheme: str
    brief: bool
    room: int | None  # for the rows of the picked firms
    bytes_each: int

    @classmethod
    def of(cls, model: Estimator, sample: Sample, brief: bool, in_all: int, scheme: str) -> "_Plan":
        """`in_all` counts the draws of all the groups that share the fit's programs."""
        problem = _shapes(model, sample, brief)
        most = _BRIEF_DRAWS_ONCE if host.runs_one_command else _BRIEF_DRAWS
        most = _BRIEF_DRAWS_BY_ROW if _goes_over_rows(problem) else most
        brief = brief and in_all <= most and in_all * problem.numbers_per_draw <= _BRIEF_NUMBERS
        cut = problem.needs_only_drawn_rows and scheme == "multinomial" and not brief
        room = room_for_drawn(sample) if cut else None
        return cls(model._settings, scheme, brief, room, 8 * problem.numbers_per_draw)

    def call(
        self, program: Any, problem: Problem, sample: Sample, at: Optimum | Restart, *draws: Any
    ) -> Any:
        """`draws` are the stream, their numbers and their count."""
        room = None if devices.on_accelerator() else self.room  # a GPU's draws share all rows
        owners = Owners(sample.cluster, sample.present) if room else None
        static = {"settings": self.settings, "scheme": self.scheme, "room": room}
        arguments = problem, sample.weights, at.contenders, at.moments, *draws, owners
        # Draws that build their own columns gain nothing by it.
        one_core = problem.lanes == 1 and not problem.rebuilds_data
        one_core &= len(sample.present) <= _ROWS_FOR_ONE_CORE
        return program(*arguments, brief=self.brief, one_core=one_core, **static)


def _shapes(model: Estimator, sample: Sample, brief: bool) -> Problem:
    """Of the problem for draws."""
    prepared = compiled.prepare.anticipate(model, sample, brief=brief)[0]
    shapes: Problem = compiled.store_products.anticipate(
        prepared, n_clusters=len(sample.weights), brief=brief
    )
    return shapes


def _goes_over_rows(problem: Problem) -> bool:
    return problem.lanes == 1 or problem.rebuilds_data


def _failed(group: GroupFit, draws: int, error: Exception) -> GroupDraws:
    estimates, parameters = (
        np.full((draws, len(values)), np.nan)
        for values in (group.estimates, group.resumable.parameters)
    )
    status = np.full(draws, DRAW_STATUSES.index("failed"))
    switched = np.zeros(draws, bool)
    return GroupDraws(
        group, estimates, parameters, status, estimates[:, 0], switched, reason_of(error)
    )


class _Draws(Job):
    widest = _WIDEST_CHUNK

    def __init__(
        self,
        model: Estimator,
        group: GroupFit,
        restart: Restart,
        count: int,
        seed: int,
        scheme: str,
        n_groups: int,
    ) -> None:
        # A saved fit keeps its own list of estimates, to which a later release may have added.
        self.names = list(group.estimates)
        self.model, self.restart, self.count = model, restart, count
        self.stream = stream_of(seed, restart.stream)
        self.plan = _Plan.of(model, restart.sample, restart.brief, count * n_groups, scheme)
        self.bytes_each = self.plan.bytes_each

    def run(self, indices: Indices) -> Any:
        result = self._solved(self.plan, indices)
        if (crowded := result.status == CROWDED).any():
            wanted = np.where(crowded, indices, self.count)
            again = self._solved(self.plan._replace(room=None), wanted)
            result = jax.tree.map(lambda new, old: np.where(crowded, new.T, old.T).T, again, result)
        estimates = np.column_stack([result.estimates[name] for name in self.names])
        # Under survey weights the draws' criterion is not the statistic that the fit reports.
        j_statistic = np.where(self.restart.sample.is_weighted, np.nan, result.j_statistic)
        return estimates, result.parameters, result.status, j_statistic, result.switched

    def _solved(self, chosen: _Plan, indices: Indices) -> Any:
        data = _problems.get(self), self.restart.sample, self.restart
        draws = self.stream, indices, self.count
        return jax.device_get(chosen.call(compiled.bootstrap_chunk, *data, *draws))


class _Problems:
    """The last two problems, so that each is built once for all its chunks.

    A small one lives as long as its fit, for a later bootstrap; a large one only as its job.
    """

    def __init__(self) -> None:
        self._recent: WeakKeyDictionary[_Draws | Restart, Problem] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def get(self, job: _Draws) -> Problem:
        default = devices.current() == devices.find(None)
        owner = job.restart if job.restart.brief and default else job
        with self._lock:
            if owner not in self._recent:
                for old in list(self._recent)[:-1]:
                    del self._recent[old]
                self._recent[owner] = problem_for_draws(job.model, job.restart)
            return self._recent[owner]


_problems = _Problems()
