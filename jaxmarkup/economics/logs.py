"""A log that a solver can take anywhere."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

LOG_FLOOR = 0.05


@jax.custom_jvp
def guarded_log(x: Array) -> Array:
    """The log, continued as a straight line below `LOG_FLOOR`."""
    floored = jnp.maximum(x, LOG_FLOOR)
    # XLA repeats cheap arithmetic wherever it is used, but not what ends in a division.
    return (floored * jnp.log(floored) + (x - floored)) / floored


# One division for each row, however many directions a solver asks for.
guarded_log.defjvps(lambda change, _, x: change * (1 / jnp.maximum(x, LOG_FLOOR)))
