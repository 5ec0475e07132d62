"""A GMM solution as a differentiable function of the weights, by the implicit function theorem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmarkup.gmm.linalg import rank, whitener
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.system import MomentSystem, Parameters, Weights


def implicit_solution(
    system: MomentSystem, weights: Weights, first: Parameters, final: Parameters, weighting: str
) -> Parameters:
    """`final`, which a solver found from the `first` step, with the derivatives of a minimiser."""
    context = system.context(weights)

    def efficient(point: Parameters) -> Array:
        return whitener(weighted_gram(system.cluster_moments(point, weights, context), weights))

    def criterion(point: Parameters, factor: Array) -> Array:
        return ((factor @ system.moments(point, context)) ** 2).sum()

    def root(condition: Callable[[Parameters], Array], found: Parameters) -> Parameters:
        def solve_linear(linear: Callable[[Array], Array], right: Array) -> Array:
            solution: Array = jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(right)), right)
            return solution

        point: Parameters = lax.custom_root(condition, found, lambda _, at: at, solve_linear)
        return point

    slope, plain = jax.jacfwd(criterion), whitener(system.instrument_gram(context))
    first = root(lambda point: slope(point, plain), first)
    if weighting == "first-step" or len(plain) == len(first):
        return first
    conditions: dict[str, Callable[[Parameters], Array]] = {
        "iterated": lambda point: slope(point, efficient(point)),
        "continuous": jax.jacfwd(lambda point: criterion(point, efficient(point))),
    }
    factor = efficient(first) if weighting == "two-step" else plain
    final = root(conditions.get(weighting, lambda point: slope(point, factor)), final)
    return jnp.where(rank(plain) > len(first), final, first)
