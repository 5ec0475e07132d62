"""Any problem's quasi-posterior, as pure functions."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarkup.batch.draws import Stream, cluster_weights, draw_key
from jaxmarkup.batch.mapping import each
from jaxmarkup.estimation.priors import Law, log_prior
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.restrictions import Restricted
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import tempering
from jaxmarkup.gmm.linalg import inverse, whitener
from jaxmarkup.gmm.quasi_likelihood import log_quasi_likelihood
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.system import Parameters, Weights
from jaxmarkup.gmm.tabulation import Table
from jaxmarkup.gmm.tempering import Population

PASSING_SHOCK = "passing shock"
_AT_ONCE = 20_000  # rows times particles that a CPU evaluates together


class Local(NamedTuple):
    """What is known near each minimum, which is all that the starting density needs."""

    points: Float[Array, "minima parameters"]
    factor: Float[Array, "minima moments moments"]  # whitens the moments
    information: Float[Array, "minima parameters parameters"]
    values: Float[Array, "minima names"]
    slopes: Float[Array, "minima names parameters"]
    moments: Float[Array, "minima moments"]
    by_cluster: Float[Array, "minima clusters moments"]


class Target(NamedTuple):
    factor: Array  # whitens the moments at the estimate, with a zero row for each idle one
    laws: Mapping[str, Law]
    # A normal too wide to matter, which keeps the posterior proper.
    centre: Parameters
    reach: Parameters
    # The starting density, a mixture of Student's t.
    means: Float[Array, "parts parameters"]
    whiteners: Float[Array, "parts parameters parameters"]
    log_heights: Float[Array, " parts"]


def survey(
    problem: Problem, weights: Weights, minima: Array, probes: Array, *, names: tuple[str, ...]
) -> Local:
    """At the minima, and then at the probes."""
    context = problem.context(weights)

    def both(point: Parameters) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        estimates = problem.estimates(point, context)
        values = jnp.array([estimates[name] for name in names], float)
        pair = problem.moments(point, context), values
        return pair, pair

    def near(point: Parameters) -> Local:
        by_cluster = problem.cluster_moments(point, weights, context) * weights[:, None]
        factor = whitener(by_cluster.T @ by_cluster)
        (slope, slopes), (moments, values) = jax.jacfwd(both, has_aux=True)(point)
        information = (factor @ slope).T @ (factor @ slope)
        return Local(point, factor, information, values, slopes, moments, by_cluster)

    return each(near, jnp.vstack([problem.bounds.inside(problem.bounds.folded(minima)), probes]))


def _whitened(
    problem: Problem,
    table: Table | None,
    point: Array,
    weights: Weights,
    context: PyTree,
    factor: Array,
) -> tuple[Array, Array]:
    if table is None:
        moments = problem.moments(point, context)
        by_cluster = problem.cluster_moments(point, weights, context) * weights[:, None]
    else:
        moments, by_cluster = table.at(point)
    return factor @ moments, by_cluster @ factor.T


def advance(
    problem: Problem,
    table: Table | None,
    weights: Weights,
    target: Target,
    population: Population,
    stream: Stream,
    *,
    rows: int,
) -> Population:
    """One step of the sampler."""
    context, idle = problem.context(weights), jnp.diag(jnp.diag(target.factor) == 0)

    def parts(point: Parameters) -> tuple[Array, Array, Array]:
        moments, by_cluster = _whitened(problem, table, point, weights, context, target.factor)
        prior = log_prior(target.laws, problem.estimates(point, context))
        vague = -(((point - target.centre) / target.reach) ** 2).sum() / 2
        prior += vague
        if isinstance(problem, Restricted):
            prior += problem.log_volume(point, context)
        return moments, by_cluster.T @ by_cluster + idle, prior

    def densities(points: Array) -> tuple[Array, Array]:
        moments, variance, prior = each(parts, points, on_cpu=max(_AT_ONCE // rows, 1))
        white = (points - target.means[:, None]) @ target.whiteners.mT
        start = target.log_heights[:, None] + tempering.student_log_kernel(white)
        likelihood = log_quasi_likelihood(moments.T, jnp.moveaxis(variance, 0, -1))
        return jax.nn.logsumexp(start, 0), likelihood + prior

    return tempering.advance(densities, population, draw_key(stream, 2**31))


def derive(
    problem: Problem,
    table: Table | None,
    weights: Weights,
    factor: Array,
    points: Array,
    stream: Stream,
    indices: Array,
) -> tuple[Named, Array, Array, Named]:
    """For some draws: the estimates, the criterion, the clusters' weights and the rows' values.

    Earlier stages and sample means are uncertain too. Each draw redoes them under random weights,
    which are tilted until the moment conditions hold at the draw's coefficients.
    """
    context = problem.context(weights)

    def one(point: Parameters, index: Array) -> tuple[Named, Array, Array, Named]:
        moments, by_cluster = _whitened(problem, table, point, weights, context, factor)
        drawn = cluster_weights(stream, index, jnp.sign(weights), "bayesian")
        excess = moments + (drawn - 1) @ by_cluster
        tilt = by_cluster @ (inverse(weighted_gram(by_cluster, drawn)) @ excess)
        drawn *= jnp.maximum(1 - tilt, 1e-3)
        redone = problem.context(drawn * weights)
        rows = problem.observations(point, problem.stages(point, redone))
        if (shock := problem.passing_shock(point, redone)) is not None:
            rows[PASSING_SHOCK] = shock
        criterion = moments @ inverse(by_cluster.T @ by_cluster) @ moments
        return problem.estimates(point, redone), criterion, drawn, rows

    return each(one, points, indices)
