"""How well moments identify parameters, and criteria that stay valid when they do so weakly."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarkup.batch.mapping import each
from jaxmarkup.gmm.levenberg import levenberg_marquardt
from jaxmarkup.gmm.linalg import rank, whitener
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.system import MomentSystem, Parameters, Weights

# A miss of one standard error in a held value costs this, squared.
_STIFFNESS = 1e3


def instrument_strength(
    system: MomentSystem, parameters: Parameters, weights: Weights, sizes: Array
) -> Array:
    """In its weakest direction, the squared Jacobian over its own clustered sampling variance.

    It is about one or less for irrelevant instruments, like a first-stage F. `sizes` are the
    clusters' shares of the observations.
    """
    context = system.context(weights)
    factor = whitener(system.instrument_gram(context))
    slope = factor @ jax.jacfwd(system.moments)(parameters, context)
    by_cluster = jax.jacfwd(lambda at: system.cluster_moments(at, weights, context) @ factor.T)(
        parameters
    )
    by_cluster *= weights[:, None, None]
    noise = (by_cluster - sizes[:, None, None] * by_cluster.sum(0)).reshape(-1, len(parameters))
    scaled = noise @ whitener(slope.T @ slope).T
    return jnp.reciprocal(jnp.linalg.eigvalsh(scaled.T @ scaled)[-1])


def profile(
    system: MomentSystem,
    weights: Weights,
    starts: Float[Array, "starts parameters"],
    held: Callable[[Parameters, PyTree], Array],
    targets: Float[Array, "points held"],
    robust: bool,
) -> tuple[Array, Array, Array]:
    """At each target, the least criterion with `held` at it; whether that was reached; and the
    number of moments. `held` is in standard errors.

    The criterion is Stock and Wright's S if `robust`, with the moments' variance taken at the trial
    value through every stage, and otherwise the first step's.
    """
    context = system.context(weights)
    first = whitener(system.instrument_gram(context))

    def weighted(point: Parameters) -> Array:
        moments = system.moments(point, context)
        if not robust:
            return first @ moments
        return (
            whitener(weighted_gram(system.cluster_moments(point, weights, context), weights**2))
            @ moments
        )

    stiffness = _STIFFNESS if robust else 1.0

    def residual(point: Parameters, target: Array) -> tuple[Array, Array]:
        values = jnp.concatenate([weighted(point), stiffness * (held(point, context) - target)])
        return values, values

    def least(target: Array) -> tuple[Array, Array]:
        repeated, all_of = jnp.tile(target, (len(starts), 1)), jnp.ones(len(starts), bool)
        blank = jnp.zeros((len(starts), len(first) + len(target)))
        values = levenberg_marquardt(residual, starts, blank, repeated, all_of, 1).details
        criteria, misses = (
            (values[:, : len(first)] ** 2).sum(1),
            values[:, len(first) :] / stiffness,
        )
        reached = (jnp.abs(misses) < 1e-2).all(1) & jnp.isfinite(criteria)
        return jnp.where(reached, criteria, jnp.inf).min(), reached.any()

    criteria, reached = each(least, targets)
    return criteria, reached, rank(first)
