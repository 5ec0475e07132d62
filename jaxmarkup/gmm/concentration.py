"""Solving for the parameters that enter the moments linearly, so that no search needs to."""

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxmarkup.gmm.linalg import diagonal, inverse, product
from jaxmarkup.gmm.system import Moments, MomentSystem, Parameters


def concentrate(
    system: MomentSystem, searched: Array, context: PyTree, whitener: Array, centre: Moments | float
) -> tuple[Parameters, Moments]:
    """All parameters, with the linear ones at their optimum, and the moments there.

    The moments' derivative is Kaufman's: it never differentiates the slopes, and still gives the
    criterion's exact gradient.
    """
    if not system.n_linear:
        return searched, system.moments(searched, context)
    level, slope, at_linear = system.near(searched, context)
    weighted = whitener @ slope
    response = inverse(weighted.T @ weighted) @ weighted.T @ whitener
    linear = product(response, centre - level)
    moments = at_linear(linear)
    # Solving once more also wins back the digits that the normal equations lose.
    correction = product(response, centre - moments)
    parameters = jnp.concatenate([searched, linear + correction])
    return parameters, moments + product(slope, correction)


def determines_linear(
    system: MomentSystem, parameters: Parameters, context: PyTree, whitener: Array
) -> Array:
    """False where `concentrate` would put a zero, as for a dummy that a draw lacks."""
    slope = whitener @ system.near(system.searched(parameters), context)[1]
    return (diagonal(inverse(slope.T @ slope)) != 0).all()
