"""Parameters that a change of variables keeps within bounds.

With one bound, the value is the bound plus or minus z², and with two it moves between them as
sin² z. A solver then needs no constraint, but several z give one value.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

# At a bound the moments do not respond to z, so a solver has to start this far inside.
_INSIDE = 0.1
_AT_BOUND = 1e-3


@dataclass(frozen=True)
class Bounds:
    counts: tuple[int, ...] = ()  # of the bounds on each of the leading parameters

    def folded(self, points: Array) -> Array:
        """The least positive z that gives the same values."""
        if not any(self.counts):
            return points
        counts = self._counts(points)
        between = jnp.abs((points + np.pi / 2) % np.pi - np.pi / 2)
        return jnp.where(counts == 2, between, jnp.where(counts == 1, jnp.abs(points), points))

    def inside(self, points: Array, margin: float = _INSIDE) -> Array:
        """Starts from which a solver can move."""
        if not any(self.counts):
            return points
        counts = self._counts(points)
        highest = np.where(counts == 2, np.pi / 2 - margin, np.inf)
        return jnp.clip(points, np.where(counts > 0, margin, -np.inf), highest)

    def reached(self, point: Array) -> Array:
        return (self.inside(point, _AT_BOUND) != point).any()

    def _counts(self, points: Array) -> NDArray[np.int64]:
        return np.pad(self.counts, (0, points.shape[-1] - len(self.counts)))
