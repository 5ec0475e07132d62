"""A problem cut down to the rows of the firms that a draw has picked, which are about 63%."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.gmm.rows import positions_of
from jaxmarkup.gmm.system import Weights

_PICKED = 1 - math.exp(-1)
# In firms of usually uneven sizes, four standard deviations of the share of rows that is picked,
# times the root of the number of firms.
_MARGIN = 1.6
_LEAST_MARGIN = 3.5  # standard deviations of a sample's own
_MOST_KEPT = 0.85  # beyond this share, too few rows are spared to repay the copy
_GRID = 32
_CODES = "cell", "code", "market"  # numbered below the count of rows


class Owners(NamedTuple):
    cluster: Int[Array, " rows"]
    present: Bool[Array, " rows"]


def room_for_drawn(sample: Sample) -> int | None:
    """How many rows nearly every multinomial draw fits into, if that is worth a copy.

    The number depends on the padded shape alone, so that groups go on sharing a program.
    """
    rows, clusters, _ = sample.shape
    room = _GRID * math.ceil(rows * (_PICKED + _MARGIN / math.sqrt(clusters)) / _GRID)
    # Absorbed effects keep the sample's own weights, and so need every row.
    if room > _MOST_KEPT * rows or clusters >= rows or sample.effects is not None:
        return None
    sizes = np.bincount(sample.cluster, sample.present)
    total, count = sizes.sum(), np.count_nonzero(sizes)
    variance = _PICKED * (1 - _PICKED) * (sizes @ sizes) - ((1 - _PICKED) * total) ** 2 / count
    return room if _PICKED * total + _LEAST_MARGIN * math.sqrt(variance) <= room else None


def on_drawn_rows(problem: Problem, owners: Owners, weights: Weights, room: int) -> Problem:
    """Right if the rows fit. Whole firms stay in order, so a lag is still the row before."""
    drawn, n_rows = (weights[owners.cluster] > 0) & owners.present, len(owners.cluster)
    rows, count = positions_of(drawn, room)
    # A row that is not drawn has no weight, and so can fill the rest.
    rows = jnp.where(jnp.arange(room) < count, rows, jnp.argmin(drawn).astype(rows.dtype))

    def cut(path: Any, leaf: Array) -> Array:
        if leaf.shape[:1] != (n_rows,):
            return leaf
        kept, name = leaf[rows], getattr(path[-1], "name", None)
        if name == "previous":
            return jnp.where(kept == rows.astype(int) - 1, -1, 0) + jnp.arange(room)
        if name in _CODES:
            return jnp.cumsum(jnp.zeros(n_rows, kept.dtype).at[kept].set(1))[kept] - 1
        if name != "cluster" and jnp.issubdtype(leaf.dtype, jnp.integer):
            raise TypeError(f"The integers of {name} may point to rows, and so cannot be cut.")
        return kept

    fewer: Problem = jax.tree.map_with_path(cut, problem)
    return fewer
