"""What the equations with lags share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.gmm.sobol import sobol


def with_lags(sample: Sample, *columns: Array) -> Array:
    levels = jnp.column_stack(columns)
    return jnp.hstack([levels, levels[sample.previous]])


def persistence_grid(count: int, dimension: int) -> NDArray[np.float64]:
    """From -0.4 to 1.1, densest at the top: there is a minimum between any two of the persistences
    of the polynomial's terms."""
    spread = sobol(count, dimension)
    return 1.1 - spread * (0.6 + 0.9 * spread)


def moderate_persistences(count: int, dimension: int) -> NDArray[np.float64]:
    return 0.5 + 0.4 * sobol(count, dimension)


def has_second_lag(sample: Sample) -> Array:
    known: Array = sample.usable & jnp.asarray(sample.usable)[sample.previous]
    return known


def second_lags(sample: Sample, columns: Float[Array, "rows n"]) -> Float[Array, "rows n"]:
    """Zero in a row without one, which so stays in use. Beside `has_second_lag` it has no units."""
    previous = jnp.asarray(sample.previous)
    return jnp.where(has_second_lag(sample)[:, None], columns[previous[previous]], 0.0)


def earlier_changes(sample: Sample, columns: Float[Array, "rows n"]) -> Float[Array, "rows n"]:
    """The first lag less the second, and zero in a row without a second lag.

    Beside the first lags this spans the second ones and, unlike a level set to zero, has no units.
    """
    first = jnp.where(has_second_lag(sample)[:, None], columns[sample.previous], 0.0)
    return first - second_lags(sample, columns)
