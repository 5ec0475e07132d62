"""From what happened in the market economy to what is observed and what is true."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.simulation.economies import profit
from jaxmarkup.simulation.economies.base import Simulation, from_history
from jaxmarkup.simulation.economies.shocks import until_exit
from jaxmarkup.simulation.economies.technologies import Technology

_INPUTS = ("log_capital", "log_labor", "log_materials")


class History(NamedTuple):
    """What firms faced and chose, by period and firm."""

    conditions: profit.Conditions
    inputs: Array
    investment: Array
    output_shock: Array
    demand_state: Array
    acquired: Array
    survives: Array  # into the next period, if still active
    advertising_effect: Array  # the log of demand's elasticity to it, over the typical one


def publish(
    technology: Technology,
    history: History,
    parameters: dict[str, float],
    free: tuple[bool, bool, bool],
    revenue_only: bool,
) -> Simulation:
    """Draw up the firms' accounts. `free` marks the inputs that are chosen within the period."""
    variable = False, *free[1:]
    conditions, inputs = history.conditions, history.inputs
    planned = jax.vmap(jax.vmap(partial(profit.planned_output, technology)))(conditions, inputs)
    elasticities = jax.vmap(jax.vmap(partial(profit.elasticities, technology)))(conditions, inputs)
    price = profit.log_price(conditions, planned)
    quantity = planned + history.output_shock
    revenue = price + quantity
    wage_bill = jnp.exp(conditions.wage + inputs[..., 1])
    materials_bill = jnp.exp(conditions.materials_price + inputs[..., 2])
    markup = jnp.exp(conditions.log_markup)
    leaves = ~history.survives
    observed = until_exit(leaves)

    columns = {name: inputs[..., place] for place, name in enumerate(_INPUTS)} | {
        "log_investment": history.investment,
        "log_revenue": revenue,
        "log_variable_cost": jnp.log(variable[1] * wage_bill + variable[2] * materials_bill),
        "log_wage": conditions.wage,
        "log_materials_price": conditions.materials_price,
        "labor_share": wage_bill / jnp.exp(revenue),
        "materials_share": materials_bill / jnp.exp(revenue),
        "demand_state": history.demand_state,
        # Over sales. The outlay is Dorfman and Steiner's, and is set before the output shock.
        "advertising": 0.1
        * (1 - 1 / markup)
        * jnp.exp(history.advertising_effect - history.output_shock),
        "acquired": history.acquired,
        "exit": (observed & leaves).astype(float),
    }
    if free[0]:
        columns["log_user_cost"] = conditions.capital_price
    if revenue_only:
        active = jnp.maximum(observed.sum(axis=1, keepdims=True), 1)
        columns["log_output"] = revenue - price.sum(axis=1, where=observed, keepdims=True) / active
    else:
        columns |= {"log_output": quantity, "log_price": price}

    by_row = {f"elasticity[{name}]": elasticities[..., place] for place, name in enumerate(_INPUTS)}
    by_row["short_run_scale"] = jnp.sum(elasticities * jnp.array(variable), axis=-1)
    latent = by_row | {
        "markup": markup,
        "log_markup": conditions.log_markup,
        "marginal_cost": jnp.exp(price) / markup,
        "productivity": conditions.productivity,
        "labor_augmenting_productivity": conditions.labor_productivity,
        "output_shock": history.output_shock,
        "demand": conditions.demand,
        "log_capital_price": conditions.capital_price,
        "log_price": price,
    }
    truth = {name: value.mean(where=observed) for name, value in by_row.items()} | {
        "returns_to_scale": technology.typical_elasticities.sum(),
        "short_run_scale_sd": by_row["short_run_scale"].std(where=observed),
        "mean_log_scale": jnp.log(by_row["short_run_scale"]).mean(where=observed),
        "markup": markup.mean(where=observed),
        "mean_log_markup": conditions.log_markup.mean(where=observed),
        "median_markup": jnp.nanmedian(jnp.where(observed, markup, jnp.nan)),
    }
    return from_history(columns, {**truth, **parameters}, latent, observed)
