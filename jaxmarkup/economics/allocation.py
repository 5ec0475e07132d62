"""Splitting a firm's inputs between its products, for all firms and periods at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

Column = Float[Array, " rows"]

_MAX_STEPS = 50
_TOLERANCE = 1e-10
_LONGEST_STEP = 2.0
# Output must rise with a product's inputs from this share up, for a solution to be the only one.
_SMALLEST_SHARE = 1e-3
_SHARES_CHECKED = 8


class Allocation(NamedTuple):
    """The result of `allocate`, by row."""

    log_share: Column  # zero where not solved
    productivity: Column
    solved: Bool[Array, " rows"]  # otherwise a corner: no positive shares were found that fit
    ambiguous: Bool[Array, " rows"]  # other shares may fit too


def allocate(
    produces: Callable[[Column], Column],
    output: Column,
    cell: Int[Array, " rows"],
    active: Bool[Array, " rows"],
) -> Allocation:
    """Solve output = produces(log_share) + productivity, with one productivity in each cell and
    shares that add up to one. `produces` works row by row.

    De Loecker, Goldberg, Khandelwal and Pavcnik, equations 28 to 33.
    """

    def total(*columns: Array) -> Float[Array, "columns rows"]:
        values = jnp.where(active[:, None], jnp.column_stack(columns), 0.0)
        return jax.ops.segment_sum(values, cell, len(cell))[cell].T

    def with_slope(log_share: Column) -> tuple[Column, Column]:
        value, slope = jax.jvp(produces, (log_share,), (jnp.ones_like(log_share),))
        return value, slope

    def newton(log_share: Column) -> tuple[Column, Column]:
        value, slope = with_slope(log_share)
        # The solution's derivative needs none of the slope, and a falling one would lead astray.
        slope, share = lax.stop_gradient(jnp.maximum(slope, 1e-3)), jnp.exp(log_share)
        gap = output - value
        shares, pull, give = total(share, share * gap / slope, share / slope)
        shares, give = jnp.where(active, shares, 1.0), jnp.where(active, give, 1.0)
        productivity = (pull + shares * jnp.log(shares)) / give
        return jnp.where(active, (gap - productivity) / slope, 0.0), productivity

    def improve(state: tuple[Column, Column, Array]) -> tuple[Column, Column, Array]:
        step = lax.stop_gradient(newton(state[0])[0])
        moved = state[0] + jnp.clip(jnp.nan_to_num(step), -_LONGEST_STEP, _LONGEST_STEP)
        return jnp.minimum(moved, 0.0), step, state[2] + 1

    ones = jnp.ones(len(cell))
    equal = lax.stop_gradient(-jnp.log(jnp.where(active, total(ones)[0], 1.0)))
    log_share, step, _ = lax.while_loop(
        lambda state: (jnp.abs(state[1]) > _TOLERANCE).any() & (state[2] < _MAX_STEPS),
        improve,
        (equal, ones, jnp.array(0)),
    )
    grid = jnp.linspace(jnp.log(_SMALLEST_SHARE), 0, _SHARES_CHECKED)
    falls = lax.map(lambda at: with_slope(at * ones)[1] <= 0, grid).any(0)
    stuck = ~(jnp.abs(step) <= _TOLERANCE) | (with_slope(log_share)[1] <= 0)
    n_stuck, n_falling, count = total(stuck, falls, ones)
    solved = active & (n_stuck == 0)
    # One more step moves nothing, but carries the derivative in whatever `produces` depends on.
    log_share = jnp.where(solved, log_share, equal)
    step, productivity = newton(log_share)
    ambiguous = solved & (n_falling > 0) & (count > 1)
    return Allocation(jnp.where(solved, log_share + step, 0.0), productivity, solved, ambiguous)
