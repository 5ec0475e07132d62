"""From a model and a panel to a fit."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxmarkup.batch.checkpoint import Checkpoint, Folder
from jaxmarkup.batch.tasks import Place
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.prices import is_revenue
from jaxmarkup.data.panels.sample import Sample, Shape, shared_shapes
from jaxmarkup.data.panels.selection import GroupData, select
from jaxmarkup.errors import InputError, reason_of, warn
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.positions import as_written, with_names
from jaxmarkup.estimation.search import DRAW_STATUSES, Contenders, Optimum
from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.models.fitting import review
from jaxmarkup.models.fitting.rivals import other_minima, weak_set, with_proxy_free
from jaxmarkup.models.fitting.solving import Solved, Solver, solve_groups
from jaxmarkup.results import advice, doubts
from jaxmarkup.results.contract.estimator import Estimator, TooSmall, Unidentified
from jaxmarkup.results.contract.group import Floats, GroupFit, Restart
from jaxmarkup.results.contract.identity import run_facts
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import from_warning
from jaxmarkup.results.fit import Fit

# A view keeps its array's padding alive, so it must be at least this share of the array.
_LEAST_VIEWED = 0.85

Scalar = TypeVar("Scalar", bound=np.generic)


def fit_panel(
    model: Estimator,
    panel: Panel,
    by: str | Sequence[str] | None,
    cluster: str | Sequence[str] | None,
    start: Mapping[str, float] | None,
    window: tuple[int, int] | None,
    weights: str | None,
    place: Place,
    folder: Folder,
) -> Fit:
    panel, by, cluster = grouped(panel, by, cluster)
    start_values = None if start is None else _start_values(model, start)
    selection = select(panel, model._needs(), by, cluster, window, weights)
    groups, results = selection.groups, dict[int, GroupFit]()
    for index in range(len(groups)):  # a name for the group would keep its unpadded sample alive
        try:
            model._require_size(groups[index].sample)
        except InputError as error:
            if by is None and window is None:
                raise
            results[index] = without_estimates(groups[index], error)
    pending = [index for index in range(len(groups)) if index not in results]
    worth = compiled.ROWS_PER_COMPILATION / model._effort
    shapes = shared_shapes([groups[index].sample.shape for index in pending], worth)
    samples = {}
    for index, shape in zip(pending, shapes, strict=True):
        samples[index], groups[index] = _padded(groups[index], shape)
    checkpoint, earlier = None, panel._earlier_rows(1)
    if folder is not None:
        facts = run_facts(model, (group.label for group in groups), samples.values())
        checkpoint = Checkpoint(folder, "fit", facts | {"start": str(start_values)})
    lasting = []
    solver = Solver(model, samples, start_values)
    for index, outcome in _outcomes(solver, groups, earlier, place, checkpoint):
        if isinstance(outcome, Exception):
            if by is None and window is None:
                raise outcome
            results[index] = without_estimates(groups[index], outcome)
            continue
        results[index], residuals = outcome
        if results[index].estimates and model._without_proxy and residuals.lasts:
            lasting.append(index)
    if lasting and (other := model._without_proxy):
        solver = Solver(other, {index: samples[index] for index in sorted(lasting)}, None)
        checkpoint = checkpoint and Checkpoint(checkpoint.root, "fit-without-proxy", facts)
        for index, outcome in _outcomes(solver, groups, earlier, place, checkpoint):
            found = None if isinstance(outcome, Exception) else outcome[0]
            results[index] = with_proxy_free(results[index], found)

    fits = tuple(results[index] for index in range(len(results)))
    roles, rows = model._price_roles, [group.rows for group in groups]
    if roles is not None and is_revenue(panel, rows, roles):
        fits = tuple(dataclasses.replace(one, on_revenue=True) for one in fits)
    given = None
    if start_values is not None:
        given = dict(zip(model._start_names, start_values.tolist(), strict=True))
    notes = selection.notes(panel)
    fit = Fit(model, fits, panel, selection.exclusions, notes, by, cluster, window, given, weights)
    if fit.warnings:
        warn("\n".join(fit._concise_warnings))
    return fit


def _outcomes(
    solver: Solver,
    groups: Sequence[GroupData],
    earlier: NDArray[np.int64],
    place: Place,
    checkpoint: Checkpoint | None,
) -> Iterator[tuple[int, tuple[GroupFit, Residuals] | Exception]]:
    for index, solved in solve_groups(solver, place, checkpoint):
        outcome: tuple[GroupFit, Residuals] | Exception
        try:
            if isinstance(solved, Exception):
                raise solved
            sample, brief = solver.samples[index], solver.is_brief(index)
            outcome = _judge(solver.model, groups[index], sample, solved, brief, earlier)
        except Exception as error:  # whatever went wrong here, the other groups are still wanted
            outcome = error
        yield index, outcome


def _padded(group: GroupData, shape: Shape) -> tuple[Sample, GroupData]:
    """And the group with a view of that sample, so that a large one is not held twice."""
    sample = group.sample.padded(shape)
    return sample, dataclasses.replace(group, sample=sample.trimmed(group.sample.shape))


def grouped(
    panel: Panel, by: str | Sequence[str] | None, cluster: str | Sequence[str] | None
) -> tuple[Panel, str | None, str | None]:
    """With one column for the groups and one for the clusters, and their names."""
    if not isinstance(panel, Panel):
        raise InputError(
            f"fit takes a Panel, not a {type(panel).__name__}. Wrap the data first: "
            "jaxmarkup.Panel(frame, id=..., time=...)."
        )
    by, cluster = panel._category(by), panel._category(cluster)
    return panel._with_categories(by, cluster), by, cluster


def _start_values(model: Estimator, start: Mapping[str, float]) -> Floats:
    try:
        values = np.array(model._start_values(start), float)
    except (KeyError, TypeError, ValueError, IndexError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise InputError(f"start must map each of {', '.join(model._start_names)} to a number.")
    return values


def counts_of(group: GroupData) -> dict[str, Any]:
    return {
        "label": group.label,
        "rows": _reported(group.rows, group),
        "n_rows": int(group.selected.sum()),
        "n_obs": int(group.sample.usable.sum()),
        "n_firms": group.n_firms,
        "cluster": _reported(group.sample.cluster, group),
        "cluster_labels": group.cluster_labels,
        "n_clusters": group.sample.count_clusters(),
    }


def _reported(by_row: NDArray[Scalar], group: GroupData) -> NDArray[Scalar]:
    """A view, if the copy would be nearly the whole array."""
    count = len(group.reported)
    if count == len(group.rows) and count >= _LEAST_VIEWED * len(by_row):
        return by_row[:count]
    return by_row[group.reported]


def without_estimates(group: GroupData, error: Exception) -> GroupFit:
    statuses: dict[type, str] = {TooSmall: "too_small", Unidentified: "unidentified"}
    status = statuses.get(type(error), "failed")
    reason = reason_of(error)
    return GroupFit(
        status=status, reason=reason, verdict=from_warning("failed", reason), **counts_of(group)
    )


def _judge(
    model: Estimator,
    group: GroupData,
    sample: Sample,
    solved: Solved,
    brief: bool,
    earlier: NDArray[np.int64],
) -> tuple[GroupFit, Residuals]:
    checks, optimum, inference, answers = with_names(model, solved)
    status = DRAW_STATUSES[optimum.status]
    _require_enough_clusters(model, group, optimum)
    observations = {
        name: _reported(values, group) for name, values in inference.observations.items()
    }
    influence = inference.by_cluster[:, : len(group.sample.weights)]
    if status == "converged" and not inference.on_bound:
        review.require_identified(model, inference.singular_values)
    else:
        # The Jacobian is singular at a bound, and at a minimum that is no root.
        influence = np.full_like(influence, np.nan)
        observations |= _blank(observations, (f"{name}_std_error" for name in model._row_errors))
    estimates = {name: float(value) for name, value in inference.estimates.items()}
    influence = np.where(np.isnan([*estimates.values()])[:, None], np.nan, influence)
    reported = *solved.inference.estimates, *solved.inference.observations
    restart = Restart(
        sample,
        optimum.parameters,
        optimum.first_parameters,
        optimum.moments,
        optimum.whitener,
        Contenders(*optimum.contenders),
        group.reported,
        group.stream,
        brief,
        {as_written(model, name): name for name in reported},
        inference.weakness,
        inference.directions,
    )
    df, j_statistic = int(optimum.j_df), optimum.j_statistic
    if df and sample.is_weighted:
        at = restart.problem(model), sample.weights, optimum.parameters, optimum.whitener
        j_statistic = float(compiled.weighted_j(*at, brief=True))
    fit = GroupFit(
        status=status,
        estimates=estimates,
        influence=influence,
        overidentification=chi_squared(j_statistic, df) if df else None,
        minima=review.minima_table(optimum, estimates, model._settings.rule),
        observations=observations,
        restart=restart,
        **counts_of(group),
    )
    shock = None if inference.passing_shock is None else _reported(inference.passing_shock, group)
    residuals, tests = Residuals.of(fit, shock, earlier), dict(model._tests(fit))
    has_proxy, rivals = model._without_proxy is not None, other_minima(fit, answers)
    if has_proxy and (test := residuals.test) is not None:
        tests["an invertible proxy"] = test
    # If the proxy fails, the instruments that matter are those of the estimator that needs none.
    if not (has_proxy and residuals.lasts):
        rivals += weak_set(fit, inference.weakness)
    fit = dataclasses.replace(fit, tests=tests, rivals=rivals)
    more = [
        *map(doubts.as_doubt, model._review(checks)),
        *doubts.of_search(model, fit, optimum, inference),
    ]
    return doubts.judged(model, fit, residuals, more), residuals


def _require_enough_clusters(model: Estimator, group: GroupData, optimum: Optimum) -> None:
    n_moments = int(optimum.restrictions) + len(optimum.parameters)
    clusters = group.sample.count_clusters(group.sample.usable)
    if clusters <= n_moments:
        steps = advice.more_clusters(group.label, group.sample.count_clusters(), group.n_firms)
        raise TooSmall(
            f"Only {clusters} firms or clusters enter the {n_moments} moment conditions, too few "
            f"to estimate their variance. {advice.either(advice.fewer_moments(model), *steps)}"
        )


def _blank(observations: dict[str, Floats], names: Iterable[str]) -> dict[str, Floats]:
    return {name: np.full_like(observations[name], np.nan) for name in names}
