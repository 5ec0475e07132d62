"""One chunk of Monte Carlo replications: simulation, the global search and inference."""

from collections import OrderedDict
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.batch.compilation import Program
from jaxmarkup.batch.draws import Stream, draw_key
from jaxmarkup.batch.mapping import each, each_wanted
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.estimation.inference import Inference, infer
from jaxmarkup.estimation.search import MinimaTable, find_optimum
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.persistence import lasting_part
from jaxmarkup.gmm.weak_sets import Weakness
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.simulation.economies.base import Economy, Simulation
from jaxmarkup.simulation.groups import group_of
from jaxmarkup.simulation.samples import sample_of

# The per-row values whose correlation with the truth is reported.
CORRELATED = ("log_markup", "productivity", "short_run_scale")


class Replication(NamedTuple):
    estimates: Named
    std_errors: Named
    status: Array
    sound: Array
    singular_values: Array
    checks: dict[str, Array]
    details: Named
    truth: dict[str, Array]
    # By minimum and estimate, for the others that the data support as well; otherwise NaN.
    rival_estimates: Array
    rival_errors: Array
    residual_lasts: Array
    weakness: Weakness | None


class _Inferred(NamedTuple):
    estimates: Named
    errors: Array
    singular_values: Array
    of_rows: Named  # correlations with the truth, and the trend in markups
    residual_lasts: Array
    weakness: Weakness | None


def _simulate_chunk(
    numbers: Economy, stream: Stream, indices: Array, *, rest: Economy
) -> Simulation:
    economy = eqx.combine(numbers, rest)
    return each(lambda index: economy.simulate(draw_key(stream, index)), indices)


def _estimate_chunk(
    model: Model,
    simulations: Simulation,
    labels: Array,
    all_labels: Array,
    *,
    by: str | None,
    lines: int,
    levels: tuple[int, ...],
) -> Replication:
    """By replication, and by each of the groups that `labels` names."""

    def in_group(whole: Simulation, label: Array) -> Replication:
        if by is None:
            return _replicate(model, whole, levels)
        part, held = group_of(whole, by, label, lines)
        result = _replicate(model, part, levels)
        # A row of a group that the first panel lacked would otherwise be dropped in silence.
        placed = jnp.isin(whole.columns[by], all_labels).all(where=whole.observed)
        return result._replace(sound=result.sound & held & placed)

    return each(lambda whole: each(partial(in_group, whole), labels), simulations)


def _replicate(model: Model, simulation: Simulation, levels: tuple[int, ...]) -> Replication:
    sample, sound = sample_of(simulation, model._needs(), levels)
    problem = model._problem(sample)
    optimum = find_optimum(problem.reduced(), sample.weights, None, settings=model._settings)
    runners_up = optimum.runners_up

    def at_minimum(parameters: Array, first_parameters: Array, whitener: Array) -> _Inferred:
        there = optimum._replace(
            parameters=parameters, first_parameters=first_parameters, whitener=whitener
        )
        found = infer(problem, sample.weights, there, row_errors=(), settings=model._settings)
        return _summarised(found, sample, simulation)

    # In one loop with the estimate, so that inference is compiled once.
    chosen = optimum.parameters, optimum.first_parameters, optimum.whitener
    points = (
        jnp.concatenate([one[None], rest]) for one, rest in zip(chosen, runners_up, strict=False)
    )
    every = each_wanted(jnp.append(True, runners_up.supported), at_minimum, *points)
    inferred = jax.tree.map(lambda leaf: leaf[0], every)
    details = OrderedDict(
        n_obs=sample.usable.sum(),
        j_statistic=optimum.j_statistic,
        j_df=optimum.j_df,
        minima=(optimum.minima.starts_reaching > 0).sum(),
        nearest_chosen=_chose_nearest(optimum.minima, simulation.truth),
        residual_lasts=inferred.residual_lasts,
    )
    values, errors = jnp.stack([*every.estimates.values()], 1)[1:], every.errors[1:]
    has_errors = runners_up.has_errors[:, None] & ~jnp.isnan(errors)
    return Replication(
        inferred.estimates,
        OrderedDict(zip(inferred.estimates, inferred.errors, strict=True)),
        optimum.status,
        sound,
        inferred.singular_values,
        problem.checks(),
        details | inferred.of_rows,
        simulation.truth,
        jnp.where(runners_up.supported[:, None], values, jnp.nan),
        jnp.where(has_errors, errors, inferred.errors),
        inferred.residual_lasts,
        inferred.weakness,
    )


def _summarised(inference: Inference, sample: Sample, simulation: Simulation) -> _Inferred:
    by_row, correlations = inference.observations, OrderedDict[str, Array]()
    for name in CORRELATED:
        if name in by_row and name in simulation.latent:
            pair = jnp.stack([by_row[name], simulation.latent[name].ravel()])
            correlations[f"{name}_correlation"] = _correlation(pair, sample.present)
    if "log_markup" in by_row:
        correlations.update(_trend(by_row["log_markup"], sample, simulation.observed.shape[1]))
    shock = (
        by_row.get("output_shock") if inference.passing_shock is None else inference.passing_shock
    )
    lasts = jnp.array(False)
    if shock is not None:
        before = jnp.where(sample.usable, shock[sample.previous], jnp.nan)
        lasts = lasting_part(shock, before, sample.cluster, jnp).is_clear
    errors = jnp.where(inference.on_bound, jnp.nan, jnp.linalg.norm(inference.by_cluster, axis=1))
    singular_values = jnp.where(inference.on_bound, 1.0, inference.singular_values)
    return _Inferred(
        inference.estimates, errors, singular_values, correlations, lasts, inference.weakness
    )


def _trend(log_markup: Array, sample: Sample, n_periods: int) -> Named:
    """In percent a period, as a user would regress it, with an error clustered by firm."""
    known = sample.present & jnp.isfinite(log_markup)
    pair = jnp.stack([jnp.arange(len(known)) % n_periods, 100 * log_markup])
    time, values = jnp.where(known, pair - pair.mean(1, where=known, keepdims=True), 0.0)
    slope = time @ values / (time @ time)
    scores = jnp.bincount(
        sample.cluster, time * (values - slope * time), length=len(sample.weights)
    )
    return OrderedDict(
        markup_trend=slope, markup_trend_std_error=jnp.linalg.norm(scores) / (time @ time)
    )


def _chose_nearest(minima: MinimaTable, truth: dict[str, Array]) -> Array:
    """Whether, of all the minima found, the rule chose the one nearest the truth."""
    gaps = [values - truth[name] for name, values in minima.reported.items() if name in truth]
    if not gaps:
        return jnp.array(jnp.nan)
    distance = jnp.nan_to_num((jnp.stack(gaps) ** 2).sum(0), nan=jnp.inf)
    nearest = jnp.where(minima.starts_reaching > 0, distance, jnp.inf).min()
    # Two first-step minima may lead to one efficient minimum, up to the solver's tolerance.
    return (jnp.sqrt(distance[minima.choice.winner]) <= jnp.sqrt(nearest) + 1e-4).astype(float)


def _correlation(pair: Array, rows: Array) -> Array:
    rows &= jnp.isfinite(pair).all(0)
    centred = jnp.where(rows, pair - pair.mean(1, where=rows, keepdims=True), 0.0)
    gram = centred @ centred.T / rows.sum()
    # A constant has no correlation, though centring leaves it some rounding error.
    varies = jnp.diag(gram).min() > 1e-20
    return jnp.where(varies, gram[0, 1] / jnp.sqrt(gram[0, 0] * gram[1, 1]), jnp.nan)


simulate_chunk = Program(_simulate_chunk, split=2, common=(1, 2))
estimate_chunk = Program(_estimate_chunk, split=1, common=(0, 2, 3))
