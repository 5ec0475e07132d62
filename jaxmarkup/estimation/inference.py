"""Standard errors and diagnostics at an estimate, as pure functions."""

from collections import OrderedDict
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from jaxmarkup.batch.mapping import each
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.estimation.core import Core
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Optimum, Settings
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import identification
from jaxmarkup.gmm.linalg import inverse, whitener
from jaxmarkup.gmm.variance import propagate
from jaxmarkup.gmm.weak_sets import Weakness, weakness


class Inference(NamedTuple):
    estimates: Named
    by_cluster: Array
    singular_values: Array
    observations: Named
    on_bound: Array
    passing_shock: Array | None
    weakness: Weakness | None
    directions: Array | None  # the parameters' loadings, in the coordinates of `weakness`

    def answer(self, has_errors: Array) -> "Answer":
        covariance = self.by_cluster @ self.by_cluster.T
        return Answer(self.estimates, covariance, has_errors & ~self.on_bound)


class Answer(NamedTuple):
    """What an interval needs of another minimum."""

    estimates: Named
    covariance: Array
    has_errors: Array


def infer(
    problem: Problem,
    weights: Array,
    optimum: Optimum,
    *,
    row_errors: tuple[str, ...],
    settings: Settings,
) -> Inference:
    """Estimates with their covariance, and per-row values with errors for those in `row_errors`."""
    parameters = optimum.parameters
    names, result = Core._at(optimum, problem, weights, settings)._linearised(bool(row_errors))
    count, context = len(names), result.context
    underlying = parameters, problem.stages(parameters, context)
    by_row = problem.observations(*underlying)
    errors: dict[str, Array] = {}
    if row_errors:

        def uncertain(point: Array) -> dict[str, Array]:
            values = problem.observations(*ravel_pytree(underlying)[1](point))
            return {name: values[name] for name in row_errors}

        covariance = result.by_cluster[count:] @ result.by_cluster[count:].T
        errors = propagate(uncertain, result.values[count:], covariance)
    observations: Named = OrderedDict()
    for name, values in by_row.items():
        observations[name] = values
        if name in errors:
            observations[f"{name}_std_error"] = jnp.where(jnp.isnan(values), jnp.nan, errors[name])

    # Identification is judged under first-step weights, whose scale is free of the sample's size.
    singular_values = jnp.linalg.svd(
        whitener(problem.instrument_gram(context)) @ result.slope, compute_uv=False
    )
    estimates = OrderedDict(zip(names, result.values[:count], strict=True))
    weak = None
    if problem.instrumented:
        weak = weakness(problem, parameters, weights, context, result.slope)
    more = (
        problem.on_bound(parameters),
        problem.passing_shock(parameters, context),
        None if weak is None else weak.of(result.output_slope[:count]),
        None if weak is None else weak.loadings,
    )
    return Inference(estimates, result.by_cluster[:count], singular_values, observations, *more)


def row_slopes(
    problem: Problem,
    weights: Array,
    parameters: Array,
    directions: Array,
    *,
    names: tuple[str, ...],
) -> Array:
    """How the named rows' values change along each column, by direction, name and row."""
    context = problem.context(weights)

    def observe(point: Array) -> Array:
        values = problem.observations(point, problem.stages(point, context))
        return jnp.stack([values[name] for name in names]).astype(float)

    slopes: Array = each(jax.linearize(observe, parameters)[1], directions.T)
    return slopes


def first_criterion(problem: Problem, sample: Sample, parameters: Array) -> tuple[Array, Array]:
    """The first step's criterion for each observation, in squared logs, and clusters' influence.

    At a minimum, the parameters' own response to the weights adds nothing.
    """

    def criterion(weights: Array) -> Array:
        context = problem.context(weights)
        moments = problem.unit * problem.moments(parameters, context)
        size = weights[sample.cluster].mean(where=sample.usable)
        return moments @ inverse(problem.instrument_gram(context)) @ moments / size

    value, influence = jax.value_and_grad(criterion)(sample.weights)
    return value, influence * sample.weights


def weighted_j(problem: Problem, weights: Array, parameters: Array, factor: Array) -> Array:
    """Hansen's test under survey weights, for which the estimate's weighting is not efficient."""
    context = problem.context(weights)
    slope = factor @ jax.jacfwd(problem.moments)(parameters, context)
    spare = (jnp.eye(len(slope)) - slope @ jnp.linalg.pinv(slope)) @ factor
    moments = spare @ problem.moments(parameters, context)
    by_cluster = weights[:, None] * problem.cluster_moments(parameters, weights, context) @ spare.T
    precision = jnp.linalg.pinv(by_cluster.T @ by_cluster, rtol=1e-10, hermitian=True)
    statistic: Array = moments @ precision @ moments
    return statistic


def strength(problem: Problem, sample: Sample, parameters: Array) -> tuple[Array, Array]:
    context = problem.context(sample.weights)
    slope = whitener(problem.instrument_gram(context)) @ jax.jacfwd(problem.moments)(
        parameters, context
    )
    sizes = jax.ops.segment_sum(
        sample.usable / sample.usable.sum(), sample.cluster, len(sample.weights)
    )
    return jnp.linalg.cond(slope), identification.instrument_strength(
        problem, parameters, sample.weights, sizes
    )


def profile(
    problem: Problem,
    weights: Array,
    starts: Array,
    errors: Array,
    targets: Array,
    *,
    names: tuple[str, ...],
    robust: bool,
) -> tuple[Array, Array, Array]:
    def held(point: Array, context: PyTree) -> Array:
        estimates = problem.estimates(point, context)
        return jnp.stack([estimates[name] for name in names]) / errors

    return identification.profile(problem, weights, starts, held, targets / errors, robust)
