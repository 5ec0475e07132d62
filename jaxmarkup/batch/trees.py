"""Trees of arrays that have a row for each group, start or draw."""

from collections.abc import Callable, Sequence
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


def stacked(groups: Sequence[Tree]) -> Tree:
    """As a program takes them: several groups along a new first axis, and one as it is."""
    if len(groups) == 1:
        return groups[0]
    together: Tree = jax.tree.map(lambda *leaves: np.stack(leaves), *groups)
    return together


def by_group(outputs: Tree, count: int, axis: int = 0) -> list[Tree]:
    """A program's outputs for `stacked` groups, taken apart on the host."""
    outputs = jax.device_get(outputs)
    if count == 1:
        return [outputs]
    return [jax.tree.map(lambda leaf, at=at: leaf.take(at, axis), outputs) for at in range(count)]


def shape_of(tree: PyTree) -> tuple[object, ...]:
    """Equal for trees that can be stacked."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *map(np.shape, leaves)
