"""A Cobb-Douglas firm that serves its demand at least cost, given the markup it has chosen."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.errors import InputError
from jaxmarkup.simulation.economies import checks


class Choices(NamedTuple):
    """In logs."""

    labor: Array
    materials: Array
    output: Array
    marginal_cost: Array


class Firm(NamedTuple):
    capital_elasticity: Array | float  # each one number, or one for each firm
    labor_elasticity: Array | float
    materials_elasticity: Array | float

    @classmethod
    def of(cls, economy: object) -> "Firm":
        return cls(*(getattr(economy, name) for name in cls._fields))

    def choose(
        self,
        efficiency: Array,
        demand: Array | float,
        demand_elasticity: Array | float,
        log_markup: Array,
        wage: Array,
        materials_price: Array,
        wage_slope: float = 0.0,
    ) -> Choices:
        """`efficiency` is productivity and capital's part of output; log demand is `demand` less
        the elasticity times the log price. The log shadow wage is `wage + wage_slope * labor`.
        """
        # Each input is a line in the log of marginal cost times output, and so then is output.
        labor_at_zero = (jnp.log(self.labor_elasticity) - wage) / (1 + wage_slope)
        materials_at_zero = jnp.log(self.materials_elasticity) - materials_price
        level = (
            efficiency
            + self.labor_elasticity * labor_at_zero
            + self.materials_elasticity * materials_at_zero
        )
        slope = self.labor_elasticity / (1 + wage_slope) + self.materials_elasticity
        value = (demand - demand_elasticity * log_markup + (demand_elasticity - 1) * level) / (
            demand_elasticity - (demand_elasticity - 1) * slope
        )
        output = level + slope * value
        labor = labor_at_zero + value / (1 + wage_slope)
        return Choices(labor, materials_at_zero + value, output, value - output)

    def next_capital(self, capital: Array, choices: Choices, cost: Array, slope: float) -> Array:
        """Capital whose saving in variable cost, at today's output, equals its marginal cost.

        That cost is `cost` and rises by `slope` times the growth of capital.
        """
        value = jnp.log(self.capital_elasticity) + choices.marginal_cost + choices.output
        return (value - cost + slope * capital) / (1 + slope)

    def truth(self) -> dict[str, Array | float]:
        return {
            "elasticity[log_capital]": self.capital_elasticity,
            "elasticity[log_labor]": self.labor_elasticity,
            "elasticity[log_materials]": self.materials_elasticity,
            "returns_to_scale": sum(self),
            "short_run_scale": self.labor_elasticity + self.materials_elasticity,
        }

    def require_bounded(self, lowest_markup: float) -> None:
        if not checks.is_traced(*self, lowest_markup) and sum(self) >= lowest_markup:
            raise InputError(
                f"Firms would grow without limit: the elasticities sum to {sum(self):g}, which is "
                f"not below the markup of {lowest_markup:g}. Lower them, or raise the markup."
            )


def accounts(
    capital: Array,
    choices: Choices,
    log_markup: Array,
    output_shock: Array,
    wage: Array,
    materials_price: Array,
) -> dict[str, Array]:
    """The observed columns."""
    price, output = choices.marginal_cost + log_markup, choices.output + output_shock
    bills = wage + choices.labor, materials_price + choices.materials
    return {
        "log_output": output,
        "log_price": price,
        "log_revenue": price + output,
        "log_variable_cost": jnp.logaddexp(*bills),
        "log_capital": capital,
        "log_labor": choices.labor,
        "log_materials": choices.materials,
        "log_wage": wage,
        "log_materials_price": materials_price,
        "labor_share": jnp.exp(bills[0] - price - output),
        "materials_share": jnp.exp(bills[1] - price - output),
    }
