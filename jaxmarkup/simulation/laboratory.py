"""Running a Monte Carlo study."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxmarkup.batch import devices
from jaxmarkup.batch.checkpoint import DATA, Checkpoint, Folder, digest
from jaxmarkup.batch.chunks import Indices, Job, run_jobs
from jaxmarkup.batch.devices import Device
from jaxmarkup.batch.draws import require_memory, stream_of
from jaxmarkup.batch.plans import capacity
from jaxmarkup.batch.progress import progress_bar
from jaxmarkup.batch.tasks import Place
from jaxmarkup.batch.trees import shape_of, stacked
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError, reason_of, require_count, warn
from jaxmarkup.estimation.compiled import is_brief
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.fitting.model import Model, named_models
from jaxmarkup.results.contract.identity import kind_of, settings_of
from jaxmarkup.simulation.accounting import Accounting
from jaxmarkup.simulation.cells import Cell
from jaxmarkup.simulation.economies.base import Economy, Simulation, split_settings
from jaxmarkup.simulation.fitting import Chunk, Fitting
from jaxmarkup.simulation.groups import Bucket, buckets_of
from jaxmarkup.simulation.replication import simulate_chunk
from jaxmarkup.simulation.study import STREAM, Study

_CPU_CHUNK = 4
# Roughly what a row holds: on a CPU in estimation, and on an accelerator in simulation alone.
_BYTES_PER_ROW = 4000


@as_declared
def monte_carlo(
    economy: Economy,
    models: Mapping[str, Model | Accounts] | Model | Accounts,
    replications: int = 1000,
    seed: int = 0,
    *,
    grid: Mapping[str, Iterable[object]] | None = None,
    by: str | None = None,
    memory_gb: float | None = None,
    progress: bool | None = None,
    device: Device = None,
    client: Any = None,
    checkpoint: Folder = None,
) -> Study:
    """Draw many panels from an economy, and estimate every model on each.

    Parameters
    ----------
    economy
        Where the panels come from.
    models
        The estimators, by the names that the results should use. `Accounts` stands for `markups`.
    replications
        How many panels, for each point of the grid.
    seed
        Replication r depends on this and on r alone. All models see the same panels, and all
        points of the grid the same random numbers.
    grid
        Settings of the economy and their values, such as `{"n_firms": [500, 2000]}`. Every
        combination is run.
    by
        A column of the economy, such as its industry, whose values are estimated separately.
    memory_gb, progress, device, client, checkpoint
        As in `Fit.bootstrap`, with replications for draws.
    """
    if not isinstance(economy, Economy):
        raise InputError(
            f"economy must be an Economy such as jaxmarkup.MarketEconomy(), not {economy!r}."
        )
    named = named_models(models, Model, Accounts)
    require_count("replications", replications, 2, 1_000_000)
    require_count("seed", seed, 0)
    require_memory(memory_gb)
    points = _grid_points(economy, grid or {})
    place = Place(device, client)
    # Every point is checked before any is run, so that a mistake does not cost a long wait.
    with devices.using(place.local_device):
        run = partial(
            _Run,
            models=named,
            by=by,
            seed=seed,
            count=replications,
            memory_gb=memory_gb,
            known_shapes={},
        )
        runs = [run(dataclasses.replace(economy, **point)) for point in points]
    store = None
    if checkpoint is not None:
        facts = {"economy": kind_of(economy), "grid": repr(points), "by": str(by)}
        facts |= settings_of(economy)
        facts |= {"replications": str(replications), "seed": str(seed), "models": repr([*named])}
        for name, model in named.items():
            facts |= {f"model {name}": kind_of(model)} | settings_of(model, f"{name}'s ")
        # The panels themselves show an edit to an economy of the user's own.
        store = Checkpoint(checkpoint, "monte-carlo", facts | {DATA: runs[0].first_panel})
    with progress_bar("Monte Carlo", replications * len(runs), progress) as advance:
        outcomes = run_jobs(runs, place, memory_gb, store, advance)
    study = Study(economy, named, _cells(points, runs, outcomes), int(replications), int(seed), by)
    if study.warnings:
        warn("\n".join(study._concise_warnings))
    return study


def _grid_points(economy: Economy, grid: Mapping[str, Iterable[object]]) -> list[dict[str, object]]:
    settings = [field.name for field in dataclasses.fields(economy)]
    axes = []
    for name, values in grid.items():
        if name not in settings:
            raise InputError(
                f"{type(economy).__name__} has no setting {name!r}. Choose from "
                f"{', '.join(settings)}."
            )
        listed = (
            list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        )
        if not listed:
            raise InputError(f"The grid must give a list of values for {name}, not {values!r}.")
        axes.append([value.item() if isinstance(value, np.generic) else value for value in listed])
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


class _Run(Job):
    """All models at one point of the grid."""

    on_cpu = _CPU_CHUNK

    def __init__(
        self,
        economy: Economy,
        models: Mapping[str, Model | Accounts],
        by: str | None,
        seed: int,
        count: int,
        memory_gb: float | None,
        known_shapes: dict[Hashable, Simulation],
    ) -> None:
        self.stream, self.count = stream_of(seed, STREAM), count
        self.numbers, self.rest = split_settings(economy)
        if (form := (self.rest, shape_of(self.numbers))) not in known_shapes:
            with jax.enable_x64(True):
                known_shapes[form] = jax.eval_shape(lambda: economy.simulate(jax.random.key(0)))
        shapes = known_shapes[form]
        shapes.require_shapes()
        self.rows, self.n_periods = shapes.observed.size, shapes.observed.shape[1]
        self.brief = is_brief(count * self.rows, count)
        panels = self._first_panels(memory_gb)
        frame, self.buckets = panels[0].to_frame(), buckets_of(panels, by)
        self.entrants = {
            name: _entrant(name, model, frame, by, self.buckets) for name, model in models.items()
        }
        # Rounded, since devices differ in the last digits.
        self.first_panel = digest([frame.abs().mean().to_numpy(np.float32)])

    def _first_panels(self, memory_gb: float | None) -> list[Simulation]:
        room = capacity(memory_gb)
        # A CPU's width spares a compilation. A GPU's might not fit, and is not narrowed here.
        size = room.n_devices if room.is_accelerator else self.plan(room).draws
        chunks = (
            jax.device_get(self._simulate(self.numbers, np.arange(first, first + size)))
            for first in range(0, 2, size)
        )
        return [
            jax.tree.map(lambda leaf, at=at: leaf[at], chunk)
            for chunk in chunks
            for at in range(min(size, 2))
        ]

    @property
    def kind(self) -> Hashable:
        levels = tuple(entrant.levels for entrant in self.entrants.values())
        return self.rest, shape_of(self.numbers), self.buckets, levels

    def bytes_each(self, on_accelerator: bool) -> float:
        if not on_accelerator:
            return float(_BYTES_PER_ROW * self.rows)
        fits = (entrant.accelerator_bytes(self.n_periods) for entrant in self.entrants.values())
        return max(float(_BYTES_PER_ROW * self.rows), *fits)

    @classmethod
    def run(cls, jobs: Sequence[Self], indices: Indices) -> list[PyTree]:
        """By point, each model's results."""
        first = jobs[0]
        simulations = first._simulate(stacked([job.numbers for job in jobs]), indices, len(jobs))
        chunk = Chunk(simulations, indices[indices < first.count], len(jobs), first.brief)
        return [*zip(*(entrant.run(chunk) for entrant in first.entrants.values()), strict=True)]

    def _simulate(self, numbers: Economy, indices: Indices, n_points: int = 1) -> Simulation:
        simulations: Simulation = simulate_chunk(
            numbers, self.stream, indices, rest=self.rest, groups=n_points, brief=self.brief
        )
        return simulations

    def cells(self, point: dict[str, object], results: Sequence[PyTree]) -> Iterator[Cell]:
        for (name, entrant), result in zip(self.entrants.items(), results, strict=True):
            yield from entrant.cells(point, name, result)


def _entrant(
    name: str,
    model: Model | Accounts,
    first: pd.DataFrame,
    by: str | None,
    buckets: Sequence[Bucket],
) -> Fitting | Accounting:
    try:
        if isinstance(model, Accounts):
            return Accounting(model, first, by, buckets)
        return Fitting(model, first, by, buckets)
    except InputError as error:
        raise InputError(f"The model {name!r} does not suit this economy. {error}") from error


def _cells(
    points: list[dict[str, object]], runs: list[_Run], outcomes: list[PyTree]
) -> tuple[Cell, ...]:
    """A point whose run raised, as for lack of memory, fails alone unless all did."""
    judged, errors = {}, {}
    for at, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            errors[at] = outcome
        else:
            judged[at] = [*runs[at].cells(points[at], outcome)]
    if not judged:
        raise errors[0]
    patterns = next(iter(judged.values()))
    for at, error in errors.items():
        judged[at] = [_failed(pattern, points[at], error) for pattern in patterns]
    return tuple(cell for at in sorted(judged) for cell in judged[at])


def _failed(pattern: Cell, point: dict[str, object], error: Exception) -> Cell:
    """With the columns of the same model's cell at another point."""
    count = len(pattern.status)
    return dataclasses.replace(
        pattern,
        point=point,
        status=np.full(count, "failed", object),
        estimates=pattern.estimates * np.nan,
        std_errors=pattern.std_errors * np.nan,
        details=pattern.details * np.nan,
        truth=pattern.truth * np.nan,
        notes={reason_of(error): count},
        ranges=None,
        rivals=None,
    )
