"""A log that a solver can take anywhere, and quickly, in every row at every step."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

LOG_FLOOR = 0.05

# Chebyshev's series for ln((3 + t) / 4) has a closed form, and twenty terms reach rounding error.
_RATIO, _ORDERS = 1 / (3 + np.sqrt(8)), np.arange(1, 21)
_SERIES = np.r_[-np.log(8 * _RATIO), -2 * (-_RATIO) ** _ORDERS / _ORDERS]
_POLYNOMIAL = np.polynomial.chebyshev.cheb2poly(_SERIES)
_MANTISSA_BITS, _EXPONENT_OF_HALF = 52, 1022


@jax.custom_jvp
def guarded_log(x: Array) -> Array:
    """The log, continued as a straight line below `LOG_FLOOR`."""
    floored = jnp.maximum(x, LOG_FLOOR)
    # Before JAX 0.12, a CPU takes double-precision logs one at a time, and three times as slowly.
    is_slow = floored.ndim and floored.dtype == np.float64 and jax.__version_info__ < (0, 12)
    log: Array = _by_series(floored) if is_slow else jnp.log(floored)
    # XLA repeats cheap arithmetic wherever it is used, but not what ends in a division.
    return (floored * log + (x - floored)) / floored


# One division for each row, however many directions a solver asks for.
guarded_log.defjvps(lambda change, _, x: change * (1 / jnp.maximum(x, LOG_FLOOR)))


@jax.jit
def _by_series(x: Array) -> Array:
    """Of a power of two times a fraction from a half to one."""
    bits = lax.bitcast_convert_type(x, np.int64)
    power = (bits >> _MANTISSA_BITS) - _EXPONENT_OF_HALF
    t = 4 * lax.bitcast_convert_type(bits - (power << _MANTISSA_BITS), np.float64) - 3
    square = t * t
    halves: list[Array | float] = [0.0, 0.0]  # the even and the odd terms, which run side by side
    for order, coefficient in reversed([*enumerate(_POLYNOMIAL)]):
        halves[order % 2] = halves[order % 2] * square + coefficient
    log: Array = power * np.log(2) + (halves[0] + t * halves[1])
    return log
