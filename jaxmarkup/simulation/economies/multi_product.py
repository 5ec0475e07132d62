"""Firms that make one or two products, and pay more for the inputs of a better one."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp, ndtri
from jaxtyping import Array, PRNGKeyArray

from jaxmarkup.simulation.economies import checks
from jaxmarkup.simulation.economies.base import Economy, Simulation
from jaxmarkup.simulation.economies.cobb_douglas import Firm
from jaxmarkup.simulation.economies.shocks import autoregression

_BURN_IN = 12
_DEMAND_ELASTICITY = 3.0
_CAPITAL_ADJUSTMENT = 1.0


class MultiProductEconomy(Economy):
    """Cost-minimising firms whose spending on inputs, but not its split or prices, is observed.

    Parameters
    ----------
    n_firms
        Number of firms.
    n_periods
        Number of periods. Tariffs fall from the middle one on.
    n_products
        Number of products. Each firm has a core one, and may add a second.
    capital_elasticity, labor_elasticity, materials_elasticity
        Elasticity of a product's output to the input.
    productivity_persistence
        Autocorrelation of the firm's log productivity.
    productivity_sd
        Standard deviation of log productivity, apart from tariffs.
    second_product_probability
        About how often a firm is productive enough to make its second product.
    quality_sd
        Standard deviation of a product's log quality, in units of what buyers will pay.
    quality_cost_effect
        Rise in all log input prices for each unit of log quality.
    markup
        The typical markup at zero tariffs.
    markup_sd
        Standard deviation of the shock to a product's log markup.
    tariff_productivity_effect
        Rise in next period's log productivity for each unit of the core product's tariff.
    tariff_markup_effect
        Rise in a product's log markup for each unit of its tariff.
    output_shock_sd
        Standard deviation of the noise in log output.
    """

    _: KW_ONLY
    n_firms: int = eqx.field(default=1500, static=True)
    n_periods: int = eqx.field(default=10, static=True)
    n_products: int = eqx.field(default=20, static=True)
    capital_elasticity: float = 0.15
    labor_elasticity: float = 0.25
    materials_elasticity: float = 0.6
    productivity_persistence: float = 0.85
    productivity_sd: float = 0.15
    second_product_probability: float = 0.2
    quality_sd: float = 0.4
    quality_cost_effect: float = 0.7
    markup: float = 1.35
    markup_sd: float = 0.1
    tariff_productivity_effect: float = -0.05
    tariff_markup_effect: float = 0.1
    output_shock_sd: float = 0.03

    _name: ClassVar[str] = "multi-product"

    def __check_init__(self) -> None:
        checks.check_conventions(self)
        checks.check_size(self, "n_products")
        checks.check_range(self, "markup", above=1, because="price is above marginal cost")
        Firm.of(self).require_bounded(_DEMAND_ELASTICITY / (_DEMAND_ELASTICITY - 1))

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel, with a row of its arrays for each of a firm's two products."""
        firm, keys = Firm.of(self), iter(jax.random.split(key, 12))
        length, count, scale = _BURN_IN + self.n_periods, self.n_firms, sum(firm)

        def by_firm(persistence: float, sd: float) -> Array:
            return autoregression(next(keys), (length, count), persistence, sd)

        def by_line(persistence: float, sd: float) -> Array:
            return autoregression(next(keys), (length, 2 * count), persistence, sd).reshape(
                length, count, 2
            )

        core = jax.random.randint(next(keys), (count,), 0, self.n_products)
        other = core + jax.random.randint(next(keys), (count,), 1, self.n_products)
        product = jnp.column_stack([core, other % self.n_products])
        draws = jax.random.uniform(next(keys), (2, self.n_products))
        reform = jnp.clip((jnp.arange(length) - _BURN_IN - self.n_periods // 2 + 1) / 3, 0, 1)
        tariff = ((0.2 + 0.6 * draws[0]) * (1 - 0.8 * reform[:, None]))[:, product]
        unit_effect = 4 * draws[1][product] - 2
        market_size, quality = by_line(0.3, 0.5), by_line(0.5, self.quality_sd)
        log_markup = (
            jnp.log(self.markup) + self.tariff_markup_effect * tariff + by_line(0.4, self.markup_sd)
        )
        bar = -self.productivity_sd * ndtri(jnp.asarray(self.second_product_probability, float))
        output_shock = by_line(0.0, self.output_shock_sd)
        # Given the shadow price of capital, the log of marginal cost times output is a line in it.
        steepness = 1 + (_DEMAND_ELASTICITY - 1) * (1 - scale)
        response = (_DEMAND_ELASTICITY - 1) * firm.capital_elasticity / steepness

        def advance(last: tuple[Array, Array], now: tuple[Array, ...]) -> Any:
            capital, gains = last
            own, wedge, capital_price, tariff, market_size, quality, log_markup = now
            productivity = own + gains
            makes = jnp.column_stack([jnp.ones(count, bool), productivity + 0.03 * capital > bar])
            efficiency = (productivity - firm.labor_elasticity * wedge)[
                :, None
            ] - scale * self.quality_cost_effect * quality
            appeal = (_DEMAND_ELASTICITY - 1) * (quality + efficiency) + market_size
            at_zero = (
                appeal - _DEMAND_ELASTICITY * (log_markup - jnp.log(self.markup))
            ) / steepness
            shadow = (logsumexp(at_zero, 1, where=makes) - capital) / (1 + response)
            value = at_zero - response * shadow[:, None]
            total = logsumexp(value, 1, where=makes)
            output = efficiency + scale * value - firm.capital_elasticity * shadow[:, None]
            carried = (
                (total - capital_price + _CAPITAL_ADJUSTMENT * capital) / (1 + _CAPITAL_ADJUSTMENT),
                self.productivity_persistence * gains
                + self.tariff_productivity_effect * (tariff[:, 0] - 0.5),
            )
            return carried, (makes, value, output, (capital, total, total - wedge, productivity))

        series = (
            by_firm(self.productivity_persistence, self.productivity_sd),
            by_firm(0.55, 0.5),  # the gap between labour's shadow price and its wage
            by_firm(0.2, 0.6),
            *(tariff, market_size, quality, log_markup),
        )
        makes, value, output, totals = jax.lax.scan(advance, (jnp.zeros(count),) * 2, series)[1]
        capital, total, labor, productivity = (own[..., None] for own in totals)
        revenue, materials = value + log_markup, total + jnp.log(firm.materials_elasticity)
        columns = {
            "product": product + 1.0,
            "log_output": output + unit_effect + output_shock,
            "log_price": revenue - output - unit_effect,
            "log_labor": labor + jnp.log(firm.labor_elasticity),
            "log_materials": materials,
            "log_materials_cost": materials,
            "log_capital": capital + jnp.log(firm.capital_elasticity),
            "log_market_share": revenue - market_size,
            "log_market_size": market_size,
            "tariff": tariff,
            "core_tariff": tariff[..., :1],
        }
        latent = {
            "log_markup": log_markup,
            "marginal_cost": jnp.exp(columns["log_price"] - log_markup),
            "input_share": jnp.exp(value - total),
            "productivity": productivity,
            "log_input_price": self.quality_cost_effect * quality,
            "output_shock": output_shock,
        }
        columns, latent, observed = jax.tree.map(
            lambda own: jnp.broadcast_to(own, makes.shape)[_BURN_IN:].reshape(self.n_periods, -1).T,
            (columns, latent, makes),
        )
        truth: dict[str, Any] = firm.truth() | {
            "shifter[core_tariff]": self.tariff_productivity_effect,
            "mean_log_markup": latent["log_markup"].mean(where=observed),
        }
        owner = jnp.arange(2 * count) // 2
        return Simulation(columns, observed, jax.tree.map(jnp.asarray, truth), latent, owner)
