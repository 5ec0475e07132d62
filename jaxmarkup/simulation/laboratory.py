"""Running a Monte Carlo study."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmarkup.batch import devices
from jaxmarkup.batch.checkpoint import DATA, Checkpoint, Folder, digest
from jaxmarkup.batch.chunks import Indices, Job, plan_for, run_jobs
from jaxmarkup.batch.devices import Device
from jaxmarkup.batch.draws import require_memory, stream_of
from jaxmarkup.batch.progress import progress_bar
from jaxmarkup.batch.tasks import Place
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.selection import select
from jaxmarkup.errors import InputError, reason_of, require_count, warn
from jaxmarkup.estimation.compiled import is_brief
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.models.fitting import review
from jaxmarkup.models.fitting.model import Model, named_models
from jaxmarkup.results.contract.estimator import Unidentified
from jaxmarkup.results.contract.identity import kind_of, settings_of
from jaxmarkup.simulation.cells import Cell
from jaxmarkup.simulation.economies.base import Economy, Simulation, split_settings
from jaxmarkup.simulation.replication import Replication, estimate_chunk, simulate_chunk
from jaxmarkup.simulation.study import STREAM, Study

_WIDEST_CHUNK = 4
# Roughly what estimation holds for each row: polynomials, instruments and their derivatives.
_BYTES_PER_ROW = 4000

# At one point of the grid, by replication: the truth, and each model's results.
_Outcome = tuple[dict[str, Array], list[Replication]]


def monte_carlo(
    economy: Economy,
    models: Mapping[str, Model] | Model,
    replications: int = 1000,
    seed: int = 0,
    *,
    grid: Mapping[str, Iterable[object]] | None = None,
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
        The estimators, by the names that the results should use.
    replications
        How many panels, for each point of the grid.
    seed
        Replication r depends on this and on r alone. All models see the same panels, and all
        points of the grid the same random numbers.
    grid
        Settings of the economy and their values, such as `{"n_firms": [500, 2000]}`. Every
        combination is run.
    memory_gb, progress, device, client, checkpoint
        As in `Fit.bootstrap`, with replications for draws.
    """
    if not isinstance(economy, Economy):
        raise InputError(
            f"economy must be an Economy such as jaxmarkup.MarketEconomy(), not {economy!r}."
        )
    named = named_models(models, Model)  # type: ignore[type-abstract]
    require_count("replications", replications, 2, 1_000_000)
    require_count("seed", seed, 0)
    require_memory(memory_gb)
    points = _grid_points(economy, grid or {})
    place = Place(device, client)
    # Every point is checked before any is run, so that a mistake does not cost a long wait.
    with devices.using(place.local_device):
        runs = [
            _Run(dataclasses.replace(economy, **point), named, seed, replications, memory_gb)
            for point in points
        ]
    store = None
    if checkpoint is not None:
        facts = {"economy": kind_of(economy), "grid": repr(points)} | settings_of(economy)
        facts |= {"replications": str(replications), "seed": str(seed), "models": repr([*named])}
        for name, model in named.items():
            facts |= {f"model {name}": kind_of(model)} | settings_of(model, f"{name}'s ")
        # The panels themselves show an edit to an economy of the user's own.
        store = Checkpoint(checkpoint, "monte-carlo", facts | {DATA: runs[0].first_panel})
    with progress_bar("Monte Carlo", replications * len(runs), progress) as advance:
        outcomes = run_jobs(runs, place, memory_gb, store, advance)
    study = Study(economy, named, _cells(points, named, outcomes), int(replications), int(seed))
    if study.warnings:
        warn("\n".join(study.warnings))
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

    widest = _WIDEST_CHUNK

    def __init__(
        self,
        economy: Economy,
        models: dict[str, Model],
        seed: int,
        count: int,
        memory_gb: float | None,
    ) -> None:
        self.models, self.stream, self.count = models, stream_of(seed, STREAM), count
        self.numbers, self.rest = split_settings(economy)
        with jax.enable_x64(True):
            shapes = jax.eval_shape(lambda: economy.simulate(jax.random.key(0)))
        shapes.require_shapes()
        self.bytes_each = _BYTES_PER_ROW * shapes.observed.size
        self.brief = is_brief(count * shapes.observed.size, count)
        # A CPU's width spares a compilation. A GPU's might not fit, and is not halved here.
        size = len(devices.current()) if devices.on_accelerator() else plan_for(self, memory_gb)[0]
        first = jax.device_get(self.simulate(np.arange(size)))
        frame = jax.tree.map(lambda leaf: leaf[0], first).to_frame()
        self.levels = {name: _check_on(frame, name, model) for name, model in models.items()}
        # Rounded, since devices differ in the last digits.
        self.first_panel = digest([frame.abs().mean().to_numpy(np.float32)])

    def simulate(self, indices: Indices) -> Simulation:
        simulations: Simulation = simulate_chunk(
            self.numbers, self.stream, indices, rest=self.rest, brief=self.brief
        )
        return simulations

    def run(self, indices: Indices) -> _Outcome:
        simulations = self.simulate(indices)
        results = [
            estimate_chunk(model, simulations, levels=self.levels[name], brief=self.brief)
            for name, model in self.models.items()
        ]
        return simulations.truth, results


def _check_on(frame: pd.DataFrame, name: str, model: Model) -> tuple[int, ...]:
    """Refuse a model that does not suit the first panel; else count its categories' levels."""
    needs = model._needs()
    try:
        selection = select(
            Panel(frame, id="firm", time="year", product=model._product), needs, None, None
        )
        model._require_size(selection.groups[0].sample)
    except InputError as error:
        raise InputError(f"The model {name!r} does not suit this economy. {error}") from error
    for category in set(needs.categories) - set(frame):
        raise InputError(
            f"In a study, a fixed effect must be one of the economy's columns, not {category}."
        )
    return tuple(frame[category].nunique() for category in needs.categories)


def _cells(
    points: list[dict[str, object]], models: dict[str, Model], outcomes: list[_Outcome | Exception]
) -> tuple[Cell, ...]:
    """A point whose run raised, as for lack of memory, fails alone unless all did."""
    judged, errors = {}, {}
    for at, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            errors[at] = outcome
        else:
            truth, results = outcome
            judged[at] = [
                _cell(points[at], name, model, result, truth)
                for (name, model), result in zip(models.items(), results, strict=True)
            ]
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
    )


def _cell(
    point: dict[str, object], name: str, model: Model, result: Replication, truth: dict[str, Array]
) -> Cell:
    """Judge each replication, stacked in NumPy arrays, as `fit` would judge its panel."""
    status = np.array(DRAW_STATUSES, object)[result.status]
    notes: Counter[str] = Counter()
    for index in np.flatnonzero(result.sound):
        try:
            checks = {key: np.asarray(value[index]) for key, value in result.checks.items()}
            notes.update(model._review(checks))
            review.require_enough_moments(model, int(result.details["j_df"][index]))
            if status[index] == "converged":
                review.require_identified(model, np.asarray(result.singular_values[index]))
        except Unidentified as error:
            status[index] = "unidentified"
            notes[str(error)] += 1
    status[~result.sound] = "bad_panel"
    lost = np.isin(status, ("failed", "unidentified", "bad_panel"))
    estimates, errors, details = (
        pd.DataFrame(values).astype(float)
        for values in (result.estimates, result.std_errors, result.details)
    )
    estimates[lost] = details[lost] = errors[status != "converged"] = np.nan
    means = pd.DataFrame(truth)[result.sound].mean()
    return Cell(point, name, status, estimates, errors, details, means, dict(notes))
