"""Long passes over the rows, arranged to stay in a CPU's cache and to skip what has no weight."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmarkup.gmm.streaming.axes import is_block

Columns = Float[Array, "rows n"]
Gram = Float[Array, "n n"]

# So many rows are weighted a block at a time, to spare a copy. Padded samples hold whole blocks.
_MANY_ROWS, _BLOCK_ROWS = 65_536, 1024
# From these columns and multiplications on, skipping rows repays finding them.
_WIDE, _MANY_PRODUCTS = 12, 1_000_000
_CACHED_ROWS = 128
_VECTOR = 8  # the numbers in a CPU's widest register
_STACKED = 10  # a taller product is shared among threads, which have draws of their own


def in_blocks(array: Array, rows: int = 256) -> Array:
    padding = [(0, -len(array) % rows)] + [(0, 0)] * (array.ndim - 1)
    return jnp.pad(array, padding).reshape(-1, rows, *array.shape[1:])


@jax.jit
def _written(columns: Sequence[Float[Array, " rows"]]) -> Float[Array, "n rows"]:
    """`jnp.stack`, with each column computed in its place. XLA would copy many, and fuse a few into
    one slow loop."""
    stack = jnp.zeros((len(columns), len(columns[0])))
    for place, column in enumerate(columns):
        stack = lax.dynamic_update_slice(stack, column[None], (np.uint32(place), np.uint32(0)))
    return stack


def transposed(matrix: Array) -> Array:
    """Written out, so that XLA takes the fastest of its matrix products."""
    found: Array = lax.optimization_barrier(matrix.T)
    return found


def summed(by_row: Float[Array, "... rows"], columns: Columns) -> Float[Array, "... n"]:
    """Their matrix product, which is up to twice as fast with the columns in whole vectors."""
    rows, width = columns.shape
    padding = -width % _VECTOR if rows < _MANY_ROWS else 0
    return (by_row @ jnp.pad(columns, ((0, 0), (0, padding))))[..., :width]


def each_summed(by_row: Sequence[Float[Array, " rows"]], columns: Columns) -> Array:
    """`summed` of their stack."""
    stacks = (by_row[first : first + _STACKED] for first in range(0, len(by_row), _STACKED))
    return jnp.vstack([summed(_written(stack), columns) for stack in stacks])


def positions_of(chosen: Bool[Array, " rows"], room: int) -> tuple[Array, Array]:
    """The first `room` of the chosen rows and how many there are in all. Zeros fill any rest."""
    counts = jnp.cumsum(chosen, dtype=jnp.uint32)
    places = jnp.where(chosen, counts - 1, room)
    rows = jnp.arange(len(chosen), dtype=jnp.uint32)
    return jnp.zeros(room, jnp.uint32).at[places].set(rows, mode="drop"), counts[-1].astype(int)


def weighted_gram(columns: Columns, weights: Float[Array, " rows"]) -> Gram:
    rows, width = columns.shape
    if width < _WIDE or rows * width**2 < _MANY_PRODUCTS or is_block(columns):
        return _of_all_rows(columns, weights)
    gram: Gram = _skipping(columns, weights)
    return gram


@eqx.filter_custom_jvp
def _skipping(columns: Columns, weights: Array) -> Gram:
    gram: Gram = lax.platform_dependent(
        columns, weights, cpu=_of_weighted_rows, default=_of_all_rows
    )
    return gram


def _skipping_jvp(primals: Any, tangents: Any) -> Any:
    """A row of no weight still has a derivative in that weight."""
    return eqx.filter_jvp(_of_all_rows, primals, tangents)


_skipping.def_jvp(_skipping_jvp)


def _of_all_rows(columns: Columns, weights: Array) -> Gram:
    if len(columns) < _MANY_ROWS:
        return (columns * weights[:, None]).T @ columns
    blocks = [in_blocks(own, _BLOCK_ROWS) for own in (columns, weights)]
    zeros = jnp.zeros((columns.shape[1],) * 2)
    gram: Gram
    gram, _ = lax.scan(lambda total, own: (total + _of_all_rows(*own), None), zeros, blocks)
    return gram


def _of_weighted_rows(columns: Columns, weights: Array) -> Gram:
    """A draw lacks a third of the firms, and many stages use only some of the others' rows."""
    rows, count = positions_of(weights != 0, len(weights))
    weights = jnp.where(jnp.arange(len(rows)) < count, weights[rows], 0.0)
    rows, weights = (in_blocks(own, _CACHED_ROWS) for own in (rows, weights))

    def add(number: Array, total: Gram) -> Gram:
        block = lax.optimization_barrier(columns[rows[number]])
        gram: Gram = total + transposed(block * weights[number][:, None]) @ block
        return gram

    zeros = jnp.zeros((columns.shape[1],) * 2)
    gram: Gram = lax.fori_loop(0, -(-count // _CACHED_ROWS), add, zeros)
    return gram
