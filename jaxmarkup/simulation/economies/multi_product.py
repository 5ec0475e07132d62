"""Firms that make one or two products, and pay more for the inputs of a better one."""

from dataclasses import KW_ONLY
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, PRNGKeyArray

from jaxmarkup.errors import require_count
from jaxmarkup.simulation.economies import checks
from jaxmarkup.simulation.economies.base import Economy, Simulation
from jaxmarkup.simulation.economies.firm import Firm
from jaxmarkup.simulation.economies.shocks import autoregression, normal_quantile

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
    substitution_elasticity
        Between labour and materials. Unless it is 1, the technology is a translog in them.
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
    market_size_sd
        Standard deviation of the log size of a product's whole market, which all its firms share.
    demand_sd
        Standard deviation of the log demand for a firm's product, apart from its quality and price.
    pass_through
        The share of a change in marginal cost, for each unit of quality, that reaches the price.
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
    substitution_elasticity: float = 1.0
    productivity_persistence: float = 0.85
    productivity_sd: float = 0.15
    second_product_probability: float = 0.2
    quality_sd: float = 0.4
    quality_cost_effect: float = 0.7
    market_size_sd: float = 0.5
    demand_sd: float = 0.0
    pass_through: float = 1.0
    markup: float = 1.35
    markup_sd: float = 0.1
    tariff_productivity_effect: float = -0.05
    tariff_markup_effect: float = 0.1
    output_shock_sd: float = 0.03

    _name: ClassVar[str] = "multi-product"

    def __check_init__(self) -> None:
        checks.check_conventions(self)
        require_count("n_products", self.n_products, 2)
        checks.check_range(self, "markup", above=1, because="price is above marginal cost")
        checks.check_range(self, "pass_through", at_least=0.5, at_most=1, because="demand slopes")
        Firm.of(self).require_bounded(_DEMAND_ELASTICITY / (_DEMAND_ELASTICITY - 1))

    def _mix(self, wedge: Array) -> tuple[Array, tuple[Array, Array], Array]:
        """The log of labour over materials, which falls with the unseen wedge in labour's shadow
        price; the two elasticities there; and what it adds to log output at a given cost."""
        labor, materials = self.labor_elasticity, self.materials_elasticity
        bend = (1 - 1 / self.substitution_elasticity) * labor * materials / (labor + materials)
        limit = 0.9 * jnp.minimum(labor, materials) / jnp.abs(bend)  # so both stay productive
        mix = -jnp.clip(wedge, -limit, limit)
        saving = (labor + materials) * jnp.log1p(-bend * mix / materials)
        elasticities = labor + bend * mix, materials - bend * mix
        return mix, elasticities, labor * mix + bend * mix**2 / 2 + saving

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel, with a row of its arrays for each of a firm's two products."""
        firm, keys = Firm.of(self), iter(jax.random.split(key, 13))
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
        sizes = autoregression(next(keys), (length, self.n_products), 0.3, self.market_size_sd)
        demand, quality = (
            sizes[:, product] + by_line(0.5, self.demand_sd),
            by_line(0.5, self.quality_sd),
        )
        markup_shift = self.tariff_markup_effect * tariff + by_line(0.4, self.markup_sd)
        bar = -normal_quantile(self.second_product_probability, self.productivity_sd)
        output_shock = by_line(0.0, self.output_shock_sd)
        # Given the shadow price of capital, the log of marginal cost times output is a line in it.
        slope = _DEMAND_ELASTICITY * self.pass_through - 1
        steepness = 1 + slope * (1 - scale)
        response = slope * firm.capital_elasticity / steepness
        mix, (of_labor, of_materials), gain = self._mix(by_firm(0.55, 0.5))

        def advance(
            last: tuple[Array, Array], now: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
            capital, gains = last
            shock, gain, capital_price, tariff, demand, quality, markup_shift = now
            productivity = shock + gains
            makes = jnp.column_stack([jnp.ones(count, bool), productivity + 0.03 * capital > bar])
            efficiency = (productivity + gain)[:, None] - scale * self.quality_cost_effect * quality
            appeal = slope * (quality + efficiency) + demand
            at_zero = (appeal - _DEMAND_ELASTICITY * markup_shift) / steepness
            shadow = (logsumexp(at_zero, 1, where=makes) - capital) / (1 + response)
            value = at_zero - response * shadow[:, None]
            total = logsumexp(value, 1, where=makes)
            output = efficiency + scale * value - firm.capital_elasticity * shadow[:, None]
            carried = (
                (total - capital_price + _CAPITAL_ADJUSTMENT * capital) / (1 + _CAPITAL_ADJUSTMENT),
                self.productivity_persistence * gains
                + self.tariff_productivity_effect * (tariff[:, 0] - 0.5),
            )
            return carried, (makes, value, output, capital, total, productivity)

        series = (
            by_firm(self.productivity_persistence, self.productivity_sd),
            gain,
            by_firm(0.2, 0.6),
            *(tariff, demand, quality, markup_shift),
        )
        makes, value, output, *totals = jax.lax.scan(advance, (jnp.zeros(count),) * 2, series)[1]
        capital, total, productivity = (of_firm[..., None] for of_firm in totals)
        absorbed = (1 - self.pass_through) * (value - output - quality)
        log_markup = jnp.log(self.markup) + markup_shift - absorbed
        revenue, materials = value + log_markup, total + jnp.log(of_materials)[..., None]
        labor = (
            materials + mix[..., None] + jnp.log(firm.labor_elasticity / firm.materials_elasticity)
        )
        # Both are what `market_shares` finds from the recorded sales.
        sales = jnp.where(makes, jnp.exp(revenue + output_shock), 0.0)
        in_markets = jnp.zeros((length, self.n_products)).at[:, product].add(sales)[:, product]
        market_size = jnp.log(jnp.where(makes, in_markets, 1.0))
        columns = {
            "product": product + 1.0,
            "log_output": output + unit_effect + output_shock,
            "log_price": revenue - output - unit_effect,
            "log_labor": labor,
            "log_materials": materials,
            "log_materials_cost": materials,
            "log_capital": capital + jnp.log(firm.capital_elasticity),
            "log_market_share": revenue + output_shock - market_size,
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
            "elasticity[log_labor]": of_labor[..., None],
            "elasticity[log_materials]": of_materials[..., None],
        }
        columns, latent, observed = jax.tree.map(
            lambda part: (
                jnp.broadcast_to(part, makes.shape)[_BURN_IN:].reshape(self.n_periods, -1).T
            ),
            (columns, latent, makes),
        )
        single = observed & (latent["input_share"] == 1)
        flexible = "elasticity[log_labor]", "elasticity[log_materials]"
        truth = firm.truth() | {
            **{name: latent[name].mean(where=single) for name in flexible},
            "persistence": self.productivity_persistence,
            "shifter[core_tariff]": self.tariff_productivity_effect,
            "mean_log_markup": latent["log_markup"].mean(where=observed),
        }
        owner = jnp.arange(2 * count) // 2
        return Simulation(columns, observed, jax.tree.map(jnp.asarray, truth), latent, owner)
