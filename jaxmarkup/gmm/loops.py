"""Loops that skip work, with each body traced only once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array


def traced(function: Callable[..., Any], *examples: Any) -> tuple[Callable[..., Any], Any]:
    """The function, and zeros shaped like its result. `jit` keeps it from being traced again."""
    kept = jax.jit(function)
    return kept, jax.tree.map(
        lambda output: np.zeros(output.shape, output.dtype), kept.eval_shape(*examples)
    )


def in_lanes(lanes: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of each row of the arguments, at most `lanes` rows at a time."""
    count = len(jax.tree.leaves(arguments)[0])
    if count == 1:  # which traces sooner than a batch, and keeps each loop's plain form
        result = function(*jax.tree.map(lambda leaf: leaf[0], arguments))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)
    if count <= lanes:
        return jax.vmap(function)(*arguments)
    # A remainder would be compiled a second time.
    size = next(size for size in range(lanes, 0, -1) if count % size == 0)
    return lax.map(lambda row: function(*row), arguments, batch_size=size if size > 1 else None)


def where(condition: Array, chosen: Any, other: Any) -> Any:
    """Of two trees of arrays, the rows of `chosen` where the condition holds, else `other`'s."""

    def select(first: Array, second: Array) -> Array:
        spread = lax.broadcast_in_dim(condition, first.shape, range(jnp.ndim(condition)))
        return lax.select(spread, first, second)

    return jax.tree.map(select, chosen, other)


def rows_of(tree: Any, positions: Array) -> Any:
    """Those rows of each array. Unsigned positions spare the operations for negative ones."""
    unsigned = positions.astype(jnp.uint32)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[unsigned], tree)


def map_where(wanted: Array, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of each wanted row of the arguments; zeros for the others."""
    replay, zeros = traced(function, *jax.tree.map(lambda leaf: leaf[0], arguments))
    return lax.map(
        lambda row: lax.cond(row[0], lambda: replay(*row[1]), lambda: zeros), (wanted, arguments)
    )
