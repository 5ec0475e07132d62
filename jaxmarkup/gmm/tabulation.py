"""Moments that are linear in the searched parameters, and again in the linear ones, as a table.

Such are those of any linear or quasi-differenced equation, however its data were made. An
evaluation then touches no row and no earlier stage.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.gmm.cross_products import MAX_STORED
from jaxmarkup.gmm.hypothesis import Floats

_STEP = 0.25
_EXACT = 1e-9


class Table(NamedTuple):
    origin: Float[Array, " parameters"]
    moments: Float[Array, "searched linear moments"]  # each of the first two after a constant
    by_cluster: Float[Array, "searched linear clusters moments"]

    def at(self, point: Array, xp: ModuleType = jnp) -> tuple[Array, Array]:
        searched, linear = xp.split((point - self.origin) / _STEP, [len(self.moments) - 1])
        terms = xp.outer(xp.append(1.0, searched), xp.append(1.0, linear))
        return xp.tensordot(terms, self.moments, 2), xp.tensordot(terms, self.by_cluster, 2)

    def condensed(self) -> "Table":
        """With fewer clusters, if there are many, that have the same sums of products."""
        flat = np.moveaxis(np.asarray(self.by_cluster), 2, 0)
        if len(flat) <= flat[0].size:
            return self
        root: Any = np.linalg.qr(flat.reshape(len(flat), -1), "r")
        root = root.reshape(-1, *flat.shape[1:])
        return self._replace(by_cluster=root.transpose(1, 2, 0, 3))


def probes(origin: Floats, n_linear: int, size: int) -> Floats:
    """The points that fill a table, and last one that checks it. `size` is that of one entry."""
    n_searched, steps = len(origin) - n_linear, _STEP * np.eye(len(origin))
    searched, linear = (
        np.vstack([0 * origin, moves]) for moves in (steps[:n_searched], steps[n_searched:])
    )
    if not n_linear or len(searched) * len(linear) * size > MAX_STORED:
        return steps[:0]
    grid = (searched[:, None] + linear).reshape(-1, len(origin))
    points: Floats = origin + np.vstack([grid, -_STEP * np.sqrt(np.arange(2, 2 + len(origin)))])
    return points


def tabulated(points: Floats, n_linear: int, moments: Floats, by_cluster: Floats) -> Table | None:
    """From the values at the `probes`; nothing if the moments are not of that kind."""
    if not len(points):
        return None

    def slopes(values: Floats) -> Any:
        grid = np.array(values[:-1]).reshape(-1, 1 + n_linear, *values.shape[1:])
        grid[1:] -= grid[:1]
        grid[:, 1:] -= grid[:, :1]
        return grid

    table = Table(points[0], slopes(moments), slopes(by_cluster))
    pairs = zip(table.at(points[-1], np), (moments[-1], by_cluster[-1]), strict=True)
    exact = all(np.abs(found - true).max() <= _EXACT * np.abs(true).max() for found, true in pairs)
    return table if exact else None
