"""A log that a solver can take anywhere."""

import jax.numpy as jnp
from jaxtyping import Array

LOG_FLOOR = 0.05


def guarded_log(x: Array) -> Array:
    """The log, continued as a straight line below `LOG_FLOOR`."""
    floored = jnp.maximum(x, LOG_FLOOR)
    return jnp.log(floored) + (x - floored) / LOG_FLOOR
