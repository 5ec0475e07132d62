"""Loops that skip work, with each body traced only once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array


def traced(function: Callable[..., Any], *examples: Any) -> tuple[Callable[..., Any], Any]:
    """The function, and zeros shaped like its result. `eval_shape` would trace it a second time."""
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)

    def replay(*arguments: Any) -> Any:
        results = jaxpr_as_fun(jaxpr)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return replay, jax.tree.map(lambda own: jnp.zeros(own.shape, own.dtype), shapes)


def map_where(wanted: Array, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of each wanted row of the arguments; zeros for the others."""
    replay, zeros = traced(function, *jax.tree.map(lambda leaf: leaf[0], arguments))
    return lax.map(
        lambda row: lax.cond(row[0], lambda: replay(*row[1]), lambda: zeros), (wanted, arguments)
    )
