"""Each cluster's influence on the estimates, by differentiating through every stage."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxmarkup.batch.mapping import each
from jaxmarkup.batch.trees import Tree
from jaxmarkup.gmm.linalg import whitener
from jaxmarkup.gmm.system import MomentSystem, Parameters, Weights


class Influence(NamedTuple):
    values: Float[Array, " outputs"]
    by_cluster: Float[Array, "outputs clusters"]
    context: PyTree
    slope: Float[Array, "moments parameters"]
    output_slope: Float[Array, "outputs parameters"]


def influence(
    system: MomentSystem,
    parameters: Parameters,
    weights: Weights,
    factor: Array,
    outputs: Callable[[Parameters, PyTree], Array],
    of_parameters: Float[Array, "parameters clusters"] | None = None,
    stages: Callable[[Parameters, PyTree], Array] | None = None,
) -> Influence:
    """The derivative of `outputs(parameters, context)` in each cluster's weight.

    The parameters respond as the first-order condition G'Wg = 0 dictates, so the sum of squares
    over clusters is the clustered sandwich variance with all earlier stages included. If
    their response is given as `of_parameters`, that is used instead.

    With `stages`, the parameters and then those values follow the outputs. They are
    differentiated separately, so that a first stage's many coefficients skip the later stages.
    """

    def everything(point: Parameters, context: PyTree) -> tuple[Array, Array, Array]:
        values, earlier = outputs(point, context), jnp.zeros(0)
        if stages is not None:
            values, earlier = jnp.concatenate([values, point]), stages(point, context)
        return system.moments(point, context), values, earlier

    def at_weights(w: Weights) -> tuple[tuple[Array, Array, Array], PyTree]:
        context = system.context(w)
        return everything(parameters, context), context

    def pulled_back(part: slice, *seeds: Array) -> Array:
        pull_back = jax.linear_transpose(lambda change: push_forward(change)[part], weights)
        by_cluster: Array = each(lambda seed: pull_back(seed)[0], seeds)
        return by_cluster

    linearised: Any = jax.linearize(at_weights, weights, has_aux=True)
    (_, values, earlier), push_forward, context = linearised
    moment_slope, output_slope, stage_slope = jax.jacfwd(everything)(parameters, context)
    left, singular_values, right = jnp.linalg.svd(factor @ moment_slope, full_matrices=False)
    sensitivity = -(output_slope @ right.T / singular_values) @ left.T @ factor
    if of_parameters is not None:
        sensitivity = jnp.zeros_like(sensitivity)
    by_cluster = pulled_back(slice(2), sensitivity, jnp.eye(len(values)))
    if of_parameters is not None:
        by_cluster += output_slope @ of_parameters
    if len(earlier):
        direct = pulled_back(slice(2, 3), jnp.eye(len(earlier)))
        by_cluster = jnp.vstack([by_cluster, direct + stage_slope @ by_cluster[-len(parameters) :]])
    values = jnp.concatenate([values, earlier])
    return Influence(values, by_cluster * (weights > 0), context, moment_slope, output_slope)


def parameter_influence(
    system: MomentSystem,
    weights: Weights,
    parameters: Parameters,
    factor: Array,
    first: Parameters | None,
) -> Float[Array, "parameters clusters"]:
    """From `cluster_moments`. Given the `first` step, it includes that step's effect through the
    weighting matrix, and its sum of squares is Windmeijer's corrected variance."""
    context = system.context(weights)

    def response(point: Parameters, weighting: Array) -> Array:
        return (
            -jnp.linalg.pinv(weighting @ jax.jacfwd(system.moments)(point, context), rtol=1e-14)
            @ weighting
        )

    def by_cluster(point: Parameters) -> Array:
        return system.cluster_moments(point, weights, context)

    second = response(parameters, factor)
    if first is None:
        return second @ by_cluster(parameters).T
    weighted = factor.T @ factor @ system.moments(parameters, context)

    def pull(point: Parameters, earlier_weights: Weights) -> Array:
        scores = system.cluster_moments(point, weights, system.context(earlier_weights))
        change: Array = (weights * (scores @ weighted)) @ scores
        return -second @ change

    # The first step moves the weighting matrix by its parameters, and by any that it partials out.
    by_parameter, by_weight = jax.jacrev(pull, (0, 1))(first, weights)
    earlier = response(first, whitener(system.instrument_gram(context)))
    total: Array = (second + by_parameter @ earlier) @ by_cluster(first).T + by_weight
    return total


def propagate(function: Callable[[Array], Tree], point: Array, covariance: Array) -> Tree:
    """Delta-method standard errors of many outputs, without holding their whole Jacobian."""
    values, push_forward = jax.linearize(function, point)
    variances, directions = jnp.linalg.eigh(covariance)

    def add(total: Tree, direction: Array) -> tuple[Tree, None]:
        return jax.tree.map(
            lambda sum_, change: sum_ + change**2, total, push_forward(direction)
        ), None

    factor = (directions * jnp.sqrt(jnp.maximum(variances, 0))).T
    total, _ = lax.scan(add, jax.tree.map(jnp.zeros_like, values), factor)
    errors: Tree = jax.tree.map(jnp.sqrt, total)
    return errors
