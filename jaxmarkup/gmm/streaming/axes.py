"""A block's two long axes, and what an operation does along them.

Their lengths are primes that no padded sample and no usual count of terms or starts has. So an
array's shape says whether it goes by row or by cluster.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
from jax.extend.core import JaxprEqn, jaxprs_in_params

BLOCK_ROWS = 2039
BLOCK_CLUSTERS = 523, 1019, 2027
_LONG = BLOCK_ROWS, *BLOCK_CLUSTERS

Total = Callable[[Any, Any], Any]  # of two blocks' results

_TOTALS: dict[str, Total] = {
    "dot_general": jnp.add,
    "scatter-add": jnp.add,
    "reduce_sum": jnp.add,
    "reduce_max": jnp.maximum,
    "reduce_min": jnp.minimum,
    "reduce_or": jnp.logical_or,
    "reduce_and": jnp.logical_and,
}
_NEED_ORDER = "cum", "sort", "rev", "dynamic_", "reduce_window", "random_"


class NotByBlocks(NotImplementedError):
    """The work needs all rows at once."""


def is_block(by_row: Any) -> bool:
    return len(by_row) in _LONG


def is_long(array: Any) -> bool:
    count = sum(size in _LONG for size in array.shape)
    if count > 1:
        raise NotByBlocks("An array pairs rows with other rows.")
    return bool(count)


def long_axis(array: Any) -> tuple[int, int]:
    """Its position and its length."""
    return next((at, size) for at, size in enumerate(array.shape) if size in _LONG)


def with_inner(equation: JaxprEqn) -> Iterator[JaxprEqn]:
    """It and all the operations in its bodies."""
    yield equation
    for body in jaxprs_in_params(equation.params):
        for own in body.eqns:
            yield from with_inner(own)


def touches_rows(equation: JaxprEqn) -> bool:
    atoms = (atom for own in with_inner(equation) for atom in (*own.invars, *own.outvars))
    return any(is_long(atom.aval) for atom in atoms)


def total_of(equation: JaxprEqn) -> Total | None:
    """How its results combine, if it sums over the rows. Any other must keep the firms apart."""
    name = equation.primitive.name
    if name not in _TOTALS and any(jaxprs_in_params(equation.params)):
        return None
    reads = any(is_long(own.aval) for own in equation.invars)
    writes = [is_long(own.aval) for own in equation.outvars]
    if reads and not any(writes) and name in _TOTALS:
        return _TOTALS[name]
    makes_rows = any(writes) and not reads and name not in ("broadcast_in_dim", "iota")
    if makes_rows or (reads and (not all(writes) or name.startswith(_NEED_ORDER))):
        raise NotByBlocks(f"The operation {name} may mix the rows.")
    return None
