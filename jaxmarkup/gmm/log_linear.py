"""Least squares on the log of a linear index, differentiable in the weights."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.gmm.linalg import inverse
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.statistics import Column

_STEP_LENGTHS = 0.25 ** np.arange(4)
_MAX_STEPS = 100
_CLOSE, _CONVERGED = 1e-6, 1e-7


class _State(NamedTuple):
    coefficients: Array
    error: Array
    steps: int


def log_linear_fit(
    design: Float[Array, "rows n"], target: Column, weights: Column, start: Array
) -> tuple[Array, Array]:
    """Least squares of `target` on log(design @ coefficients), and whether it converged."""
    counted, fixed = weights > 0, lax.stop_gradient(weights)
    idle = ~design.any(0)  # collinear terms are columns of zeros

    def squares(trials: Array) -> Array:
        errors = target - jnp.log(jnp.where(counted, trials @ design.T, 1.0))
        return jnp.nan_to_num(errors**2 @ fixed, nan=jnp.inf)

    def newton_move(coefficients: Array, weights: Column, exact: bool) -> Array:
        level = jnp.where(counted, design @ coefficients, 1.0)
        error = target - jnp.log(level)
        curvature = lax.stop_gradient(weights * (1 + error if exact else 1) / level**2)
        return inverse(weighted_gram(design, curvature)) @ ((weights * error / level) @ design)

    def line_search(coefficients: Array, exact: Array) -> tuple[Array, Array]:
        """Far away the exact curvature need not be positive; nearby, Gauss-Newton crawls."""
        moves = jnp.stack([exact, newton_move(coefficients, fixed, exact=False)])
        trials = coefficients + (_STEP_LENGTHS[:, None, None] * moves).reshape(-1, len(start))
        size = jnp.abs(moves[1]).max()
        return jnp.where(size < _CLOSE, trials[0], trials[jnp.argmin(squares(trials))]), size

    def improve(state: _State) -> _State:
        now = state.coefficients
        move = newton_move(now, fixed, exact=True)
        size = jnp.abs(move).max()
        # A coefficient stays put where the curvature is not positive, and then nothing is known.
        trusted = ((move != 0) | idle).all()
        gains = trusted & ((size < _CLOSE) | (squares(now + move) < squares(now)))
        # The error after Newton's step is about the square of its size.
        moved, error = lax.cond(
            gains, lambda: (now + move, size**2), lambda: line_search(now, move)
        )
        return _State(moved, error, state.steps + 1)

    found = lax.while_loop(
        lambda state: (state.error > _CONVERGED) & (state.steps < _MAX_STEPS),
        improve,
        _State(lax.stop_gradient(start), jnp.array(jnp.inf), 0),
    )
    last = newton_move(found.coefficients, weights, exact=True)
    return found.coefficients + last, found.error <= _CONVERGED
