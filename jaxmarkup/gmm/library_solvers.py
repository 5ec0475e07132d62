"""jaxopt's Levenberg-Marquardt and optax's L-BFGS behind the solver interface, as cross-checks."""

import warnings
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxmarkup.batch.mapping import each_wanted
from jaxmarkup.batch.trees import where
from jaxmarkup.gmm.solver import (
    ROOT,
    STATIONARY,
    Residual,
    Solution,
    gradient_cosine,
    linearised,
)

_GRADIENT_TOLERANCE = 1e-12


def jaxopt_levenberg_marquardt(
    residual: Residual, starts: Array, details: Array, arguments: PyTree, active: Array, lanes: int
) -> Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # it announces its retirement
        import jaxopt

    def solve(start: Array, argument: PyTree) -> Array:
        solver = jaxopt.LevenbergMarquardt(
            lambda point: residual(point, argument)[0],
            maxiter=300,
            tol=_GRADIENT_TOLERANCE,
            solver="cholesky",
            materialize_jac=True,
            implicit_diff=False,
        )
        point: Array = solver.run(start).params
        return point

    return _one_at_a_time(solve, residual, starts, details, arguments, active)


def optax_lbfgs(
    residual: Residual, starts: Array, details: Array, arguments: PyTree, active: Array, lanes: int
) -> Solution:
    import optax

    optimiser = optax.lbfgs()

    def solve(start: Array, argument: PyTree) -> Array:
        def criterion(point: Array) -> Array:
            return (residual(point, argument)[0] ** 2).sum()

        def step(carry: PyTree) -> PyTree:
            point, state, count, _ = carry
            value, gradient = optax.value_and_grad_from_state(criterion)(point, state=state)
            move, state = optimiser.update(
                gradient, state, point, value=value, grad=gradient, value_fn=criterion
            )
            moving = (abs(gradient).max() > _GRADIENT_TOLERANCE) & (abs(move).max() > 1e-13)
            return jnp.where(moving, point + move, point), state, count + 1, moving

        carry = start, optimiser.init(start), 0, jnp.array(True)
        point: Array = lax.while_loop(lambda carry: carry[3] & (carry[2] < 1000), step, carry)[0]
        return point

    return _one_at_a_time(solve, residual, starts, details, arguments, active)


def _one_at_a_time(
    solve: Callable[[Array, PyTree], Array],
    residual: Residual,
    starts: Array,
    details: Array,
    arguments: PyTree,
    active: Array,
) -> Solution:
    def solve_and_judge(start: Array, argument: PyTree) -> Solution:
        point = solve(start, argument)
        value, slopes, found = linearised(residual, point, argument)
        # The start's Jacobian sets the scale too: at a minimum that is no root it may vanish.
        at_start = linearised(residual, start, argument)[1]
        scale = jnp.maximum((slopes**2).sum(1), (at_start**2).sum(1))
        cosine = gradient_cosine(slopes @ value, value @ value, scale)
        return Solution(point, found, (value @ value < ROOT) | (cosine < STATIONARY))

    skipped = Solution(starts, details, jnp.zeros_like(active))
    return where(active, each_wanted(active, solve_and_judge, starts, arguments), skipped)
