"""Sums over the rows."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.batch.mapping import block_rows

# So many rows are weighted a block at a time, to spare a copy. Padded samples hold whole blocks.
_MANY_ROWS, _BLOCK_ROWS = 65_536, 1024


def in_blocks(array: Array, on_cpu: int = 256) -> Array:
    rows = block_rows(len(array), on_cpu)
    padding = [(0, -len(array) % rows)] + [(0, 0)] * (array.ndim - 1)
    return jnp.pad(array, padding).reshape(-1, rows, *array.shape[1:])


def weighted_gram(
    columns: Float[Array, "rows n"], weights: Float[Array, " rows"]
) -> Float[Array, "n n"]:
    if len(columns) < _MANY_ROWS:
        return (columns * weights[:, None]).T @ columns

    def add(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return total + weighted_gram(*block), None

    blocks = in_blocks(columns, _BLOCK_ROWS), in_blocks(weights, _BLOCK_ROWS)
    return lax.scan(add, jnp.zeros((columns.shape[1],) * 2), blocks)[0]
