"""Running the bootstrap over a fit's groups."""

import threading
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Self
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxmarkup.batch import devices, host
from jaxmarkup.batch.checkpoint import Checkpoint, Folder
from jaxmarkup.batch.chunks import Indices, Job, run_jobs
from jaxmarkup.batch.draws import SCHEMES, require_memory, stream_of
from jaxmarkup.batch.progress import progress_bar
from jaxmarkup.batch.tasks import Place
from jaxmarkup.batch.trees import by_group, shape_of, stacked
from jaxmarkup.data.panels.sample import shared_shapes
from jaxmarkup.errors import EstimationError, reason_of, require_count
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.draws import Draws
from jaxmarkup.estimation.positions import by_position
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import GroupFit, Restart
from jaxmarkup.results.contract.identity import run_facts
from jaxmarkup.results.contract.options import require_choice
from jaxmarkup.results.draws import GroupDraws
from jaxmarkup.results.grouped import Grouped

_WIDEST_CHUNK = 256
# Up to these in all groups together, drawing takes less time than optimising its code would.
_BRIEF_DRAWS = 200
_BRIEF_DRAWS_ONCE = 2000  # where no second bootstrap will use the same program
_BRIEF_DRAWS_BY_ROW = 32  # on a real survey, such a solver may take a hundred steps in each
_BRIEF_BYTES = 300_000_000  # that the draws hold
# Compiling for one more shape takes about as long as drawing this many rows of a real survey.
_ROWS_PER_COMPILATION = 100_000_000
_ROWS_PER_COMPILATION_BY_ROW = 3_000_000
# Up to so many rows, memory allows a chunk on every core.
_ROWS_FOR_ONE_CORE = 20_000
# Roughly what a draw holds. The compiled program corrects this guess.
_BYTES_PER_ROW, _ACCELERATOR_BYTES_PER_ROW, _BYTES_BESIDES = 80, 160, 200_000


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
        facts = run_facts(
            model, (group.label for group in groups), (restart.sample for restart in restarts)
        )
        facts |= {"the number of draws": str(draws), "seed": str(seed), "weights": scheme}
        # Another start may have led the same model to another minimum.
        point = np.concatenate([restart.parameters for restart in restarts])
        facts["the estimate's length"] = f"{np.linalg.norm(point):.4g}"
        checkpoint = Checkpoint(folder, "bootstrap", facts)
    alike = Counter(restart.sample.shape for restart in restarts)
    with progress_bar("Bootstrap", draws * len(groups), progress) as advance:
        with devices.using(place.local_device):
            # Each worker would compile every shape, and what a GPU would gain is not known.
            local = place.client is None and not devices.on_accelerator()
            trimmed = _less_padded(model, restarts, draws) if local else restarts
            jobs = [
                _Draws(model, group, restart, int(draws), seed, scheme, alike[padded.sample.shape])
                for group, restart, padded in zip(groups, trimmed, restarts, strict=True)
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
    for padded, one in {restart.sample.shape: restart for restart in restarts}.items():
        alike = {
            at: restart for at, restart in enumerate(restarts) if restart.sample.shape == padded
        }
        by_row = _touches_rows(model, one)
        worth = (_ROWS_PER_COMPILATION_BY_ROW if by_row else _ROWS_PER_COMPILATION) / draws
        # The fit's shape stays among them, since its programs are compiled or under way.
        shapes = shared_shapes(
            [*(restart.sample.least_shape for restart in alike.values()), padded], worth
        )
        for (at, restart), shape in zip(alike.items(), shapes, strict=False):
            if shape[0] < padded[0]:
                found[at] = replace(restart, sample=restart.sample.trimmed(shape))
    return found


def require_bootstrap_options(draws: int, seed: int, scheme: str, memory_gb: float | None) -> None:
    require_count("The number of draws", draws, 2, 1_000_000)
    require_count("seed", seed, 0)
    require_choice("weights", scheme, SCHEMES)
    require_memory(memory_gb)


def problem_for_draws(model: Estimator, restarts: Sequence[Restart]) -> Problem:
    """Of one group, or of several side by side."""
    positional, samples = zip(*(by_position(model, one.sample) for one in restarts), strict=True)
    groups, brief = len(restarts), restarts[0].brief
    prepared = compiled.prepare(positional[0], stacked(samples), groups=groups, brief=brief)[0]
    problem: Problem = compiled.store_products(
        prepared, n_clusters=len(samples[0].weights), groups=groups, brief=brief
    )
    return problem


def _touches_rows(model: Estimator, restart: Restart) -> bool:
    """From the shapes of the problem for draws, which may be too large to build here."""
    sample, brief = restart.sample, restart.brief
    prepared = compiled.prepare.output_shapes(*by_position(model, sample), brief=brief)[0]
    problem: Problem = compiled.store_products.output_shapes(
        prepared, n_clusters=len(sample.weights), brief=brief
    )
    return problem.touches_rows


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
    on_cpu = _WIDEST_CHUNK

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
        self.names = [restart.placeholders[name] for name in group.estimates]
        self.model, self.restart, self.count = model, restart, count
        self.stream = stream_of(seed, restart.stream)
        self.scheme, self.in_all = scheme, count * n_groups

    @property
    def kind(self) -> Hashable:
        return shape_of((self.restart.sample, self.restart.contenders))

    def bytes_each(self, on_accelerator: bool) -> float:
        by_row = _ACCELERATOR_BYTES_PER_ROW if on_accelerator else _BYTES_PER_ROW
        return by_row * len(self.restart.sample.present) + _BYTES_BESIDES

    @classmethod
    def run(cls, jobs: Sequence[Self], indices: Indices) -> list[tuple[np.ndarray, ...]]:
        first, restarts = jobs[0], [job.restart for job in jobs]
        # Groups that go side by side take all their draws at once, and need their problem once.
        problem = problem_for_draws(first.model, restarts) if jobs[1:] else _problems.get(first)
        arguments = [
            (restart.sample.weights, restart.contenders, restart.moments, job.stream)
            for job, restart in zip(jobs, restarts, strict=True)
        ]
        results = compiled.bootstrap_chunk(
            problem,
            *stacked(arguments),
            indices,
            first.count,
            settings=first.model._settings,
            scheme=first.scheme,
            groups=len(jobs),
            brief=first._is_brief(problem),
            one_core=len(first.restart.sample.present) <= _ROWS_FOR_ONE_CORE,
        )
        return [*map(cls._reported, jobs, by_group(results, len(jobs), axis=1))]

    def _is_brief(self, problem: Problem) -> bool:
        most = _BRIEF_DRAWS_ONCE if host.runs_one_command else _BRIEF_DRAWS
        if problem.touches_rows:
            most = _BRIEF_DRAWS_BY_ROW
        held = self.in_all * self.bytes_each(on_accelerator=False)
        return self.restart.brief and self.in_all <= most and held <= _BRIEF_BYTES

    def _reported(self, result: Draws) -> tuple[np.ndarray, ...]:
        estimates = np.column_stack([result.estimates[name] for name in self.names])
        # Under survey weights the draws' criterion is not the statistic that the fit reports.
        j_statistic = np.where(self.restart.sample.is_weighted, np.nan, result.j_statistic)
        rest = result.parameters, result.status, j_statistic, result.switched
        return estimates, *map(np.asarray, rest)


class _Problems:
    """The last two problems, so that each is built once for all its chunks.

    A small one lives as long as its fit, for a later bootstrap; a large one only as its job.
    """

    def __init__(self) -> None:
        self._recent: WeakKeyDictionary[_Draws | Restart, Problem] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def get(self, job: _Draws) -> Problem:
        default = devices.current() == tuple(jax.local_devices())
        owner = job.restart if job.restart.brief and default else job
        with self._lock:
            if owner not in self._recent:
                for old in list(self._recent)[:-1]:
                    del self._recent[old]
                self._recent[owner] = problem_for_draws(job.model, [job.restart])
            return self._recent[owner]


_problems = _Problems()
