"""Levenberg-Marquardt for many small problems at once."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jaxmarkup.batch.mapping import each, solver_lanes
from jaxmarkup.batch.trees import rows_of, where
from jaxmarkup.gmm.linalg import diagonal, inverse, product
from jaxmarkup.gmm.solver import (
    ROOT,
    STATIONARY,
    Residual,
    Solution,
    gradient_cosine,
    linearised,
)

MAX_ITERATIONS = 300
_ITERATIONS_PER_ROUND = 3
# The point is then about this many standard errors from the minimum. Not far below it, rounding
# hides every gain in the criterion, and steps are rejected until they vanish.
ORTHOGONAL = 1e-6


class _State(NamedTuple):
    point: Array
    details: Array
    criterion: Array
    gradient: Array
    curvature: Array
    scale: Array  # the largest squared length so far of each Jacobian column
    damping: Array
    iterations: Array  # infinite once the problem is done


def levenberg_marquardt(
    residual: Residual,
    starts: Array,
    details: Array,
    arguments: PyTree,
    active: Array,
    lanes: int,
    tolerance: Array | float = ORTHOGONAL,
) -> Solution:
    count, size = starts.shape
    states = _State(
        point=starts,
        details=details,
        criterion=jnp.full(count, jnp.inf, float),
        gradient=jnp.zeros((count, size)),
        curvature=jnp.zeros((count, size, size)),
        scale=jnp.zeros((count, size)),
        damping=jnp.full(count, 1e-4, float),
        iterations=jnp.where(active, 0.0, jnp.inf).astype(float),
    )

    def step(state: _State, argument: PyTree) -> _State:
        return _step(partial(linearised, residual, argument=argument), state, tolerance)

    def alone(first: _State, argument: PyTree) -> _State:
        return lax.while_loop(_runs, lambda state: step(state, argument), first)

    if (width := solver_lanes(count, lanes)) == 1:
        states = each(alone, states, arguments)
    else:
        states = _in_rounds(jax.vmap(step), states, arguments, width)
    cosine = jax.vmap(gradient_cosine)(states.gradient, states.criterion, states.scale)
    stationary = (cosine < STATIONARY) & (states.criterion < jnp.inf)
    return Solution(states.point, states.details, (states.criterion < ROOT) | stationary)


def _in_rounds(
    step: Callable[[_State, PyTree], _State], states: _State, arguments: PyTree, lanes: int
) -> _State:
    """Iterate in rounds, refilling the lanes with unfinished problems between rounds.

    Most problems need a few iterations and some a hundred; under one `vmap` all would wait for the
    slowest. A state is packed into a row, since XLA compiles a loop for each array that is set.
    """
    shapes = [leaf.shape[1:] for leaf in states]

    def packed(states: _State) -> Array:
        return lax.concatenate([leaf.reshape(len(leaf), -1) for leaf in states], 1)

    def unpacked(rows: Array) -> _State:
        parts = lax.split(rows, [math.prod(shape) for shape in shapes], 1)
        return _State(
            *(part.reshape(len(rows), *shape) for part, shape in zip(parts, shapes, strict=True))
        )

    def one_round(rows: Array) -> Array:
        # The least advanced go first, so that the slow ones end up sharing the last rounds.
        chosen = lax.top_k(-rows[:, -1].astype(jnp.float32), lanes)[1].astype(jnp.uint32)
        running, picked = unpacked(rows[chosen]), rows_of(arguments, chosen)
        running = lax.fori_loop(0, _ITERATIONS_PER_ROUND, lambda _, now: step(now, picked), running)
        return rows.at[chosen].set(packed(running), mode="promise_in_bounds", unique_indices=True)

    return unpacked(
        lax.while_loop(lambda rows: rows[:, -1].min() < jnp.inf, one_round, packed(states))
    )


def _runs(state: _State) -> Array:
    return state.iterations < jnp.inf


def _step(
    evaluate: Callable[[Array], tuple[Array, Array, Array]], state: _State, tolerance: Array | float
) -> _State:
    """One trial point. The first call moves nowhere, and so evaluates the start."""
    damped = state.curvature + np.eye(len(state.point)) * (state.damping * state.scale)
    move = -product(inverse(damped), state.gradient)
    value, slopes, details = evaluate(state.point + move)
    criterion, gradient = (value**2).sum(), product(slopes, value)
    gauss_newton = (slopes[:, None] * slopes).sum(2)

    # Where the residual stays large, Gauss-Newton's curvature is wrong and convergence crawls.
    # A BFGS update takes over whenever a step gains little (Fletcher and Xu's hybrid).
    change, predicted = gradient - state.gradient, product(state.curvature, move)
    actual_bend, predicted_bend = (change * move).sum(), (predicted * move).sum()
    secant = (
        state.curvature
        + change[:, None] * change / actual_bend
        - predicted[:, None] * predicted / predicted_bend
    )
    slow = (criterion > 0.8 * state.criterion) & (actual_bend > 0) & (predicted_bend > 0)

    lengths = diagonal(gauss_newton)
    accept = (criterion < state.criterion) & (lengths.sum() < jnp.inf) & _runs(state)
    point, criterion, gradient, curvature, scale, damping = where(
        accept,
        (
            state.point + move,
            criterion,
            gradient,
            where(slow, secant, gauss_newton),
            lax.max(state.scale, lengths),
            state.damping / 5,
        ),
        (state.point, *state[2:6], lax.max(state.damping * 8, 1e-7)),
    )
    extent, began = 1 + abs(point).max(), state.iterations > 0
    finished = (
        (criterion < 1e-8 * ROOT)
        | (gradient_cosine(gradient, criterion, scale) < tolerance)
        | ((abs(move).max() < 1e-9 * extent) & began)
        | (extent > 1e8)
        | (state.iterations >= MAX_ITERATIONS)
    )
    details = where(accept | ~began, details, state.details)
    iterations = lax.select(finished, lax.full_like(extent, jnp.inf), state.iterations + 1)
    return _State(point, details, criterion, gradient, curvature, scale, damping, iterations)
