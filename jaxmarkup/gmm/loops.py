"""Loops that skip work, with each body traced only once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Var, jaxpr_as_fun
from jaxtyping import Array


def traced(function: Callable[..., Any], *examples: Any) -> tuple[Callable[..., Any], Any]:
    """The function, and zeros shaped like its result. `eval_shape` would trace it a second time."""
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)

    def replay(*arguments: Any) -> Any:
        results = jaxpr_as_fun(jaxpr)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return replay, jax.tree.map(lambda own: jnp.zeros(own.shape, own.dtype), shapes)


def hoisted(function: Callable[[Array], Any], example: Array) -> Callable[[Array], Any]:
    """The same function, with all that does not depend on its argument computed here and now.

    XLA would repeat that work, such as a first stage, in every turn of a loop.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    whole, varying = closed.jaxpr, set(closed.jaxpr.invars)
    fixed, moving = [], []  # type: tuple[list[Any], list[Any]]
    for equation in whole.eqns:
        moves = any(isinstance(own, Var) and own in varying for own in equation.invars)
        varying.update(equation.outvars if moves else ())
        (moving if moves else fixed).append(equation)
    read = [*(own for equation in moving for own in equation.invars), *whole.outvars]
    shared = list(dict.fromkeys(own for own in read if isinstance(own, Var) and own not in varying))
    before = whole.replace(
        eqns=fixed, outvars=shared, debug_info=whole.debug_info.with_unknown_names()
    )
    values = jaxpr_as_fun(ClosedJaxpr(before, closed.consts))(example)
    rest = jaxpr_as_fun(ClosedJaxpr(whole.replace(eqns=moving, constvars=shared), values))
    return lambda argument: jax.tree.unflatten(jax.tree.structure(shapes), rest(argument))


def map_where(wanted: Array, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of each wanted row of the arguments; zeros for the others."""
    replay, zeros = traced(function, *jax.tree.map(lambda leaf: leaf[0], arguments))
    return lax.map(
        lambda row: lax.cond(row[0], lambda: replay(*row[1]), lambda: zeros), (wanted, arguments)
    )
