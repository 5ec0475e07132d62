"""The one rule that maps a function over starts, draws, replications or blocks of rows.

An accelerator pays for each kernel that it launches, so there all go side by side. A CPU is
fastest while its work stays in its cache, and a caller says how many that is.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxmarkup.batch.devices import on_accelerator
from jaxmarkup.batch.trees import Tree, rows_of, traced, where

# A program that is too large for an accelerator's memory is traced again under the next limit.
LIMITS = sys.maxsize, 64, 8, 1
_FEW = 8
_ACCELERATOR_BLOCK = 16_384
# A solver's slowest problems then hold up an eighth of the width, whatever that is.
_LEAST_LANES, _TURNS = 256, 8

_limit: ContextVar[int] = ContextVar("limit", default=LIMITS[0])


@contextmanager
def limited(most: int) -> Iterator[None]:
    token = _limit.set(most)
    try:
        yield
    finally:
        _limit.reset(token)


def width(count: int, on_cpu: int = 1) -> int:
    """How many of `count` go side by side."""
    return min(count, _limit.get() if on_accelerator() else on_cpu)


def solver_lanes(count: int, on_cpu: int) -> int:
    """The width for problems that take unequal times, and hand their lanes on as they finish."""
    return min(width(count, on_cpu), max(_LEAST_LANES, count // _TURNS))


def block_rows(count: int, on_cpu: int) -> int:
    """How many of `count` rows a sum takes at a time."""
    if not on_accelerator():
        return on_cpu
    return -(-count // -(-count // _ACCELERATOR_BLOCK))


def each(function: Callable[..., Tree], *arguments: PyTree, on_cpu: int = 1) -> Tree:
    """`function` of each row of the arguments."""
    count = len(jax.tree.leaves(arguments)[0])
    lanes = width(count, on_cpu)
    results: Tree
    if count == 1:  # which traces sooner than a batch, and keeps each loop's plain form
        result = function(*jax.tree.map(lambda leaf: leaf[0], arguments))
        results = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)
    elif count == lanes:
        results = jax.vmap(function)(*arguments)
    else:
        # A remainder would be compiled a second time.
        size = next(size for size in range(lanes, 0, -1) if count % size == 0)
        batch_size = size if size > 1 else None
        results = lax.map(lambda row: function(*row), arguments, batch_size=batch_size)
    return results


def each_wanted(
    wanted: Array, function: Callable[..., Tree], *arguments: PyTree, few: bool = False
) -> Tree:
    """`function` of each wanted row of the arguments, and zeros for the others.

    With `few`, as for the distinct minima among many starts, the others take no memory either.
    """
    replay, zeros = traced(function, *jax.tree.map(lambda leaf: leaf[0], arguments))
    results: Tree
    if not on_accelerator():
        results = lax.map(
            lambda row: lax.cond(row[0], lambda: replay(*row[1]), lambda: zeros),
            (wanted, arguments),
        )
        return results
    lanes = width(min(len(wanted), _FEW) if few else len(wanted))
    wanted_first = jnp.argsort(~wanted)

    def take_turn(carry: tuple[int, Tree]) -> tuple[int, Tree]:
        done, earlier = carry
        chosen = lax.dynamic_slice_in_dim(wanted_first, done, lanes)
        found = each(replay, *rows_of(arguments, chosen))
        return done + lanes, jax.tree.map(lambda old, new: old.at[chosen].set(new), earlier, found)

    blank = jax.tree.map(lambda leaf: jnp.zeros((len(wanted), *leaf.shape), leaf.dtype), zeros)
    results = lax.while_loop(lambda carry: carry[0] < wanted.sum(), take_turn, (0, blank))[1]
    results = where(wanted, results, blank)
    return results
