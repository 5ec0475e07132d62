"""The firm whose markup maximises profit, and whose technology may be curved in all inputs."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarkup.simulation.economies.firm import Firm, Supply
from jaxmarkup.simulation.economies.technologies import CobbDouglas, Inputs, Technology

_MAX_STEPS = 60
_LONGEST_STEP = 0.5  # in logs; a full Newton step from far away overshoots the exponentials


class Conditions(NamedTuple):
    """What a firm takes as given, in logs. Each field holds one value or an array of them."""

    productivity: Array
    labor_productivity: Array
    demand: Array
    log_markup: Array
    capital_price: Array
    wage: Array
    materials_price: Array


def planned_output(technology: Technology, conditions: Conditions, inputs: Inputs) -> Array:
    """Log output before the output shock."""
    return technology.log_output(_effective(conditions, inputs)) + conditions.productivity


def elasticities(technology: Technology, conditions: Conditions, inputs: Inputs) -> Inputs:
    """The elasticity of output to each input."""
    return technology.elasticities(_effective(conditions, inputs))


def log_price(conditions: Conditions, output: Array) -> Array:
    """Inverse demand. One over its elasticity is the Lerner index, 1 - 1 / markup."""
    return -jnp.expm1(-conditions.log_markup) * (conditions.demand - output)


def choose_inputs(
    technology: Technology,
    conditions: Conditions,
    inputs: Inputs,
    free: tuple[bool, bool, bool],
    adjustment_cost: float,
) -> Inputs:
    """Set each free input so that its marginal revenue product equals its marginal cost.

    The others keep their values in `inputs`. The log marginal cost of capital rises by
    `adjustment_cost` times its growth over the stock in `inputs`. NaN if no solution is found.
    """
    is_free = jnp.array(free)
    slope = jnp.array([1 + adjustment_cost, 1, 1])
    capital_price = conditions.capital_price - adjustment_cost * inputs[0]
    prices = jnp.stack([capital_price, conditions.wage, conditions.materials_price])

    firm = Firm(*technology.typical_elasticities)
    supplies = [
        Supply.at(firm[at], prices[at], slope[at] - 1) if free[at] else Supply(inputs[at], 0.0)
        for at in range(3)
    ]
    efficiency = conditions.productivity + firm.labor_elasticity * conditions.labor_productivity
    lerner = -jnp.expm1(-conditions.log_markup)
    linear = jnp.stack(
        firm.serve(efficiency, conditions.demand, lerner, conditions.log_markup, supplies)[0]
    )
    if isinstance(technology, CobbDouglas):
        return linear

    def gap(trial: Inputs) -> Inputs:
        # In levels, since a translog elasticity can be negative on the way to the solution.
        output = planned_output(technology, conditions, trial)
        value = log_price(conditions, output) + output - conditions.log_markup
        required = jnp.exp(prices + slope * trial - value)
        shortfall = elasticities(technology, conditions, trial) - required
        return jnp.where(is_free, shortfall, trial - inputs)

    return _find_root(gap, linear)


def _effective(conditions: Conditions, inputs: Inputs) -> Inputs:
    return inputs + conditions.labor_productivity * jnp.array([0, 1, 0])


def _find_root(gap: Callable[[Inputs], Inputs], start: Inputs) -> Inputs:
    # Newton's method squares the error, so a last step this short leaves only rounding.
    tolerance = float(np.finfo(start.dtype).eps ** 0.5)

    def unfinished(state: tuple[Array, Array, Array]) -> Bool[Array, ""]:
        _, length, steps = state
        return (length > tolerance) & (steps < _MAX_STEPS)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        trial, _, steps = state
        step = _solve_three(jax.jacfwd(gap)(trial), gap(trial))
        length = jnp.abs(step).max()
        return trial - step * jnp.minimum(1, _LONGEST_STEP / length), length, steps + 1

    first = (start, jnp.array(jnp.inf, start.dtype), jnp.array(0))
    root, length, _ = jax.lax.while_loop(unfinished, improve, first)
    return jnp.where(length <= tolerance, root, jnp.nan)


def _solve_three(matrix: Float[Array, "3 3"], target: Inputs) -> Inputs:
    """Cramer's rule, which over thousands of firms is faster than a library call for each."""
    cofactors = jnp.cross(jnp.roll(matrix, -1, axis=0), jnp.roll(matrix, -2, axis=0))
    return jnp.sum(cofactors * target[:, None], axis=0) / jnp.sum(matrix[0] * cofactors[0])
