"""Firms whose innovations shift their costs, their demand and their margins for good."""

from dataclasses import KW_ONLY
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxmarkup.simulation.economies import checks
from jaxmarkup.simulation.economies.base import Economy, Simulation, from_history
from jaxmarkup.simulation.economies.firm import Choices, Firm, accounts
from jaxmarkup.simulation.economies.shocks import autoregression

_BURN_IN = 3
_CAPITAL_ADJUSTMENT = 1.0
_UTILIZATION_SD = 0.05


class InnovationEconomy(Economy):
    """Price-setting firms whose productivity and demand are random walks that innovations shift.

    Parameters
    ----------
    n_firms
        Number of firms.
    n_periods
        Number of periods for which each firm is observed.
    capital_elasticity, labor_elasticity, materials_elasticity
        Elasticity of output to the input.
    demand_elasticity
        The price elasticity of a firm's demand, as a positive number.
    process_probability, product_probability
        Chance of such an innovation in a period.
    process_effect
        Lasting rise in log productivity from a process innovation.
    product_effect
        Lasting rise in log demand from a product innovation.
    market_effect
        Rise in the growth of demand from slump to expansion.
    product_margin_effect
        Lasting rise in the log markup from a product innovation, as rivals compete less closely.
    pass_through
        The share of a change in input prices that reaches the price. The markup absorbs the rest.
    productivity_growth_sd, demand_growth_sd
        Standard deviation of the unobserved growth. Firms know it when they buy capital.
    wage_sd, materials_price_sd, user_cost_sd
        Standard deviation of the firm's log input price.
    output_shock_sd
        Standard deviation of the noise in log output.
    """

    _: KW_ONLY
    n_firms: int = eqx.field(default=1000, static=True)
    n_periods: int = eqx.field(default=10, static=True)
    capital_elasticity: float = 0.1
    labor_elasticity: float = 0.25
    materials_elasticity: float = 0.6
    demand_elasticity: float = 4.0
    process_probability: float = 0.35
    product_probability: float = 0.25
    process_effect: float = 0.02
    product_effect: float = 0.08
    market_effect: float = 0.15
    product_margin_effect: float = 0.0
    pass_through: float = 1.0
    productivity_growth_sd: float = 0.05
    demand_growth_sd: float = 0.15
    wage_sd: float = 0.1
    materials_price_sd: float = 0.07
    user_cost_sd: float = 0.2
    output_shock_sd: float = 0.03

    _name: ClassVar[str] = "innovation"

    def __check_init__(self) -> None:
        checks.check_conventions(self)
        checks.check_range(self, "demand_elasticity", above=1, because="profit has no maximum")
        checks.check_range(self, "pass_through", at_least=0, at_most=1, because="it is a share")
        Firm.of(self).require_bounded(self._markup)

    @property
    def _markup(self) -> float:
        return self.demand_elasticity / (self.demand_elasticity - 1)

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel."""
        firm, typical = Firm.of(self), jnp.log(self._markup)
        shape, keys = (_BURN_IN + self.n_periods, self.n_firms), iter(jax.random.split(key, 5))
        chances = jax.random.uniform(next(keys), (3, *shape))
        process = (chances[0] < self.process_probability) * 1.0
        product = (chances[1] < self.product_probability) * 1.0
        market_state = jnp.floor(3 * chances[2]) / 2
        noise = jax.random.normal(next(keys), (4, *shape))
        productivity = jnp.cumsum(
            self.process_effect * process + self.productivity_growth_sd * noise[0], 0
        )
        shifts = self.product_effect * product + self.market_effect * (market_state - 0.5)
        demand = jnp.cumsum(shifts + self.demand_growth_sd * noise[1], 0)
        log_markup = typical + self.product_margin_effect * jnp.cumsum(product, 0)
        utilization = _UTILIZATION_SD * noise[2]
        user_cost, wage, materials_price = (
            jnp.log(elasticity) - typical + autoregression(next(keys), shape, 0.6, sd)
            for elasticity, sd in zip(
                firm, (self.user_cost_sd, self.wage_sd, self.materials_price_sd), strict=True
            )
        )

        prices = jnp.stack([wage, materials_price], -1) - (jnp.log(jnp.array(firm[1:])) - typical)
        log_markup -= (1 - self.pass_through) * prices @ jnp.array(firm[1:]) / sum(firm[1:])

        def advance(
            last_capital: Array, now: tuple[Array, ...]
        ) -> tuple[Array, tuple[Array, Choices]]:
            efficiency, demand, log_markup, wage, materials_price, user_cost, utilization = now

            def choose(capital: Array) -> Choices:
                return firm.choose(
                    efficiency + firm.capital_elasticity * capital,
                    demand,
                    self.demand_elasticity,
                    log_markup,
                    wage,
                    materials_price,
                )

            # Capital is bought knowing the period's shocks, which is why it needs an instrument.
            capital = firm.next_capital(
                last_capital, choose(last_capital), user_cost, _CAPITAL_ADJUSTMENT
            )
            return capital, (capital, choose(capital + utilization))

        series = productivity, demand, log_markup, wage, materials_price, user_cost, utilization
        capital, choices = jax.lax.scan(advance, jnp.zeros(self.n_firms), series)[1]
        output_shock = self.output_shock_sd * noise[3]
        columns = accounts(capital, choices, log_markup, output_shock, wage, materials_price)
        columns |= {
            "log_average_cost": columns["log_variable_cost"] - columns["log_output"],
            "log_user_cost": user_cost,
            "log_utilization": utilization,
            "process": process,
            "product": product,
            "market_state": market_state,
        }
        latent = {
            "productivity": productivity,
            "demand": demand,
            "log_markup": log_markup,
            "output_shock": output_shock,
        }
        truth = firm.truth() | {
            "elasticity[labor]": self.labor_elasticity,
            "elasticity[materials]": self.materials_elasticity,
            "demand_elasticity": self.demand_elasticity,
            "inverse_demand_elasticity": 1 / self.demand_elasticity,
            "cost_shifter[process]": self.process_effect,
            "demand_shifter[product]": self.product_effect,
            "demand_shifter[market_state]": self.market_effect,
            "margin_shifter[product]": self.product_margin_effect,
        }
        columns, latent = jax.tree.map(lambda series: series[_BURN_IN:], (columns, latent))
        return from_history(columns, truth, latent)
