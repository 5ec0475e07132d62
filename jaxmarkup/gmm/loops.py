"""Loops that skip work, with each body traced only once."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

Tree = TypeVar("Tree")


def traced(function: Callable[..., Tree], *examples: PyTree) -> tuple[Callable[..., Tree], Tree]:
    """The function, and zeros shaped like its result. `jit` keeps it from being traced again."""
    kept = jax.jit(function)
    return kept, jax.tree.map(
        lambda output: np.zeros(output.shape, output.dtype), kept.eval_shape(*examples)
    )


def in_lanes(lanes: int, function: Callable[..., Tree], *arguments: PyTree) -> Tree:
    """`function` of each row of the arguments, at most `lanes` rows at a time."""
    count = len(jax.tree.leaves(arguments)[0])
    results: Tree
    if count == 1:  # which traces sooner than a batch, and keeps each loop's plain form
        result = function(*jax.tree.map(lambda leaf: leaf[0], arguments))
        results = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)
    elif count <= lanes:
        results = jax.vmap(function)(*arguments)
    else:
        # A remainder would be compiled a second time.
        size = next(size for size in range(lanes, 0, -1) if count % size == 0)
        batch_size = size if size > 1 else None
        results = lax.map(lambda row: function(*row), arguments, batch_size=batch_size)
    return results


def where(condition: Array, chosen: Tree, other: Tree) -> Tree:
    """Of two trees of arrays, the rows of `chosen` where the condition holds, else `other`'s."""

    def select(first: Array, second: Array) -> Array:
        spread = lax.broadcast_in_dim(condition, first.shape, range(jnp.ndim(condition)))
        return lax.select(spread, first, second)

    selected: Tree = jax.tree.map(select, chosen, other)
    return selected


def rows_of(tree: Tree, positions: Array) -> Tree:
    """Those rows of each array. Unsigned positions spare the operations for negative ones."""
    unsigned = positions.astype(jnp.uint32)
    rows: Tree = jax.tree.map(lambda leaf: jnp.asarray(leaf)[unsigned], tree)
    return rows


def map_where(wanted: Array, function: Callable[..., Tree], *arguments: PyTree) -> Tree:
    """`function` of each wanted row of the arguments; zeros for the others."""
    replay, zeros = traced(function, *jax.tree.map(lambda leaf: leaf[0], arguments))
    results: Tree = lax.map(
        lambda row: lax.cond(row[0], lambda: replay(*row[1]), lambda: zeros), (wanted, arguments)
    )
    return results
