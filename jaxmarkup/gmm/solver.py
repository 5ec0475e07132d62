"""What every least-squares solver takes and returns, and when a point counts as a minimum."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, PyTree

# The residual, and a vector of details that a solver hands back for its last point.
Residual = Callable[[Array, PyTree], tuple[Array, Array]]

# Models scale their moments to be of order one, so these thresholds are free of units.
ROOT = 1e-14
STATIONARY = 1e-4


class Solution(NamedTuple):
    point: Float[Array, "problems n"]
    details: Float[Array, "problems details"]
    converged: Bool[Array, " problems"]


class Solver(Protocol):
    def __call__(
        self,
        residual: Residual,
        starts: Float[Array, "problems n"],
        details: Float[Array, "problems details"],
        arguments: PyTree,
        active: Bool[Array, " problems"],
        lanes: int,
    ) -> Solution:
        """Minimise |residual(x, argument)|² from each active start, on a CPU `lanes` at a time.

        The other problems keep the given details.
        """


def linearised(residual: Residual, point: Array, argument: PyTree) -> tuple[Array, Array, Array]:
    """The residual, its derivative in each coordinate as a row, and the details."""

    def along(direction: ArrayLike) -> tuple[Array, Array, Array]:
        return jax.jvp(lambda at: residual(at, argument), (point,), (direction,), has_aux=True)

    found: tuple[Array, Array, Array] = jax.vmap(along, out_axes=(None, 0, None))(
        np.eye(len(point))
    )
    return found


def gradient_cosine(gradient: Array, criterion: Array, column_squares: Array) -> Array:
    """How far the residual is from orthogonal to the Jacobian's columns: zero at a minimum."""
    return (abs(gradient) / lax.sqrt(criterion * column_squares + 1e-300)).max()
