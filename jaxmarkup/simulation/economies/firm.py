"""The firm of every economy with markups: it serves its demand at least cost, given its markup.

Its technology is Cobb-Douglas. A curved one enters as the Cobb-Douglas that touches it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jaxtyping import Array

from jaxmarkup.errors import InputError
from jaxmarkup.simulation.economies import checks


class Choices(NamedTuple):
    """In logs."""

    labor: Array
    materials: Array
    output: Array
    marginal_cost: Array


class Supply(NamedTuple):
    """The log input is `level` plus `slope` times the log of marginal cost times output."""

    level: Array | float
    slope: Array | float

    @classmethod
    def at(cls, elasticity: Array | float, price: Array, rise: Array | float = 0.0) -> "Supply":
        """The input's log marginal cost is `price`, and rises by `rise` times the log input."""
        return cls((jnp.log(elasticity) - price) / (1 + rise), 1 / (1 + rise))


class Firm(NamedTuple):
    capital_elasticity: Array | float  # each one number, or one for each firm
    labor_elasticity: Array | float
    materials_elasticity: Array | float

    @classmethod
    def of(cls, economy: object) -> "Firm":
        return cls(*(getattr(economy, name) for name in cls._fields))

    def serve(
        self,
        efficiency: Array,
        demand: Array | float,
        lerner: Array | float,
        log_markup: Array,
        supplies: Sequence[Supply],
    ) -> tuple[list[Array], Array, Array]:
        """The log inputs, output and marginal cost, if the log price is `lerner` times demand less
        output. Each input is a line in the log of marginal cost times output, and so is output."""
        level = efficiency + sum(one * at.level for one, at in zip(self, supplies, strict=True))
        slope = sum(one * at.slope for one, at in zip(self, supplies, strict=True))
        value = (lerner * demand - log_markup + (1 - lerner) * level) / (1 - (1 - lerner) * slope)
        output = level + slope * value
        return [at.level + at.slope * value for at in supplies], output, value - output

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
        """With capital given, and its part of output in `efficiency`. The log shadow wage is
        `wage + wage_slope * labor`."""
        supplies = (
            Supply(0.0, 0.0),
            Supply.at(self.labor_elasticity, wage, wage_slope),
            Supply.at(self.materials_elasticity, materials_price),
        )
        inputs, *rest = self.serve(efficiency, demand, 1 / demand_elasticity, log_markup, supplies)
        return Choices(*inputs[1:], *rest)

    def shifted(self, shift: Array) -> "Firm":
        """With so much of the elasticity of materials moved to labour."""
        return Firm(
            self.capital_elasticity,
            self.labor_elasticity + shift,
            self.materials_elasticity - shift,
        )

    def translog_tangent(
        self, substitution: float, wage: Array, price: Array
    ) -> tuple[Array, Array]:
        """The Cobb-Douglas that touches a translog at the cheapest mix of labour and materials:
        how far its labour elasticity and its log efficiency lie above this firm's.

        Log output gains `curvature / 2` times the square of the mix, the log of labour over
        materials less its typical value.
        """
        _, labor, materials = self
        curvature = (1 - 1 / substitution) * labor * materials / (labor + materials)
        typical, gap = jnp.log(labor / materials), wage - price

        def newton(step_number: Array, mix: Array) -> Array:
            """Towards elasticities that are in the ratio of the bills."""
            _, one, other = self.shifted(curvature * mix)
            step = (jnp.log(one / other) - typical - mix - gap) / (
                1 - curvature / one - curvature / other
            )
            room = 0.9 * jnp.where(step > 0, one, other) / jnp.maximum(-curvature, 1e-300)
            return mix + jnp.clip(step, -room, room)

        mix = jax.lax.fori_loop(0, 8, newton, jnp.zeros_like(gap))
        return curvature * mix, -curvature * mix * (mix / 2 + typical)

    def ces_tangent(self, substitution: float, wage: Array, price: Array) -> tuple[Array, Array]:
        """The same for a CES of the two, which is this Cobb-Douglas at log prices of zero."""
        _, labor, materials = self
        scale, power = labor + materials, 1 - substitution + 1e-12
        dearer = labor / scale * jnp.expm1(power * (wage - price))
        shift = materials * dearer / (1 + dearer)
        _, one, other = self.shifted(shift)
        ces = xlogy(labor, labor) + xlogy(materials, materials) - scale * jnp.log1p(dearer) / power
        return shift, ces - xlogy(one, one) - xlogy(other, other) + one * (wage - price)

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
