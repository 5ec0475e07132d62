"""Innovating firms for which changing the markup is costly."""

from dataclasses import KW_ONLY
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxmarkup.errors import InputError
from jaxmarkup.simulation.economies import checks
from jaxmarkup.simulation.economies.base import Economy, Simulation, from_history
from jaxmarkup.simulation.economies.firm import Firm, accounts
from jaxmarkup.simulation.economies.shocks import autoregression

_BURN_IN = 25
_DISCOUNT = 0.95
_CAPITAL_ADJUSTMENT = 3.0
_NOMINAL = ("log_price", "log_revenue", "log_variable_cost", "log_wage", "log_materials_price")

_Series = dict[str, Array]


class PricingEconomy(Economy):
    """Firms that innovate, and move their markup only gradually towards the static optimum.

    Parameters
    ----------
    n_firms
        Number of firms.
    n_periods
        Number of periods for which each firm is observed.
    capital_elasticity, labor_elasticity, materials_elasticity
        Elasticity of output to the input.
    productivity_persistence
        Autocorrelation of log productivity.
    productivity_sd
        Standard deviation of log productivity, apart from innovations.
    process_probability, product_probability
        Chance of such an innovation in a period. It comes after the period's choices.
    process_effect, product_effect
        Rise in next period's log productivity from such an innovation.
    markup
        The static optimum of the typical firm.
    process_markup_effect, product_markup_effect
        Rise in the log of next period's static optimum from such an innovation.
    market_markup_effect
        Rise in the log of the static optimum from slump to expansion.
    market_persistence
        Chance that the state of the market is not drawn afresh.
    markup_adjustment_cost
        Cost of changing the log markup, relative to that of missing the optimum. Zero is static.
    markup_shock_sd
        Standard deviation of the firm's error in setting its log markup.
    labor_adjustment_cost
        Elasticity of labour's shadow price to its growth. The wage bill does not show this cost.
    demand_sd
        Standard deviation of unobserved log demand.
    wage_sd, materials_price_sd
        Standard deviation of the firm's log input price.
    output_shock_sd
        Standard deviation of the noise in log output and revenue.
    inflation
        Growth of all prices in a period.
    """

    _: KW_ONLY
    n_firms: int = eqx.field(default=1000, static=True)
    n_periods: int = eqx.field(default=10, static=True)
    capital_elasticity: float = 0.1
    labor_elasticity: float = 0.3
    materials_elasticity: float = 0.6
    productivity_persistence: float = 0.85
    productivity_sd: float = 0.1
    process_probability: float = 0.35
    product_probability: float = 0.25
    process_effect: float = 0.03
    product_effect: float = -0.01
    markup: float = 1.35
    process_markup_effect: float = 0.04
    product_markup_effect: float = 0.02
    market_markup_effect: float = 0.06
    market_persistence: float = 0.5
    markup_adjustment_cost: float = 3.0
    markup_shock_sd: float = 0.03
    labor_adjustment_cost: float = 0.5
    demand_sd: float = 0.5
    wage_sd: float = 0.2
    materials_price_sd: float = 0.15
    output_shock_sd: float = 0.0
    inflation: float = 0.03

    _name: ClassVar[str] = "pricing"

    def __check_init__(self) -> None:
        checks.check_conventions(self)
        checks.check_range(self, "markup", above=1, because="demand must be elastic")
        checks.check_range(self, "inflation", because="it enters the log prices")
        if not checks.is_traced(*jax.tree.leaves(self)):
            effects = (
                self.process_markup_effect,
                self.product_markup_effect,
                self.market_markup_effect / 2,
            )
            lowest = self.markup / float(jnp.exp(sum(map(abs, effects))))
            if lowest <= 1:
                raise InputError(
                    f"markup is {self.markup:g}, so its effects could push the static optimum "
                    "below one. Raise it, or shrink the settings that end in markup_effect."
                )
            Firm.of(self).require_bounded(lowest)

    def _policy(self) -> tuple[Array, Array]:
        """The optimal weights on last period's log markup and on each shift of the optimum.

        The firm minimises the discounted sum of (x - optimum)² + cost (x - lag x)².
        """
        cost = self.markup_adjustment_cost
        middle = 1 + cost + _DISCOUNT * cost
        inertia = 2 * cost / (middle + jnp.sqrt(middle**2 - 4 * _DISCOUNT * cost**2))
        # An innovation moves the optimum for one period; the market's state may last.
        lasting = jnp.array([0, 0, self.market_persistence])
        patience = _DISCOUNT * inertia
        return inertia, (1 - inertia) * (1 - patience) / (1 - patience * lasting)

    def _shocks(self, key: PRNGKeyArray) -> _Series:
        shape = _BURN_IN + self.n_periods, self.n_firms
        laws = {
            "productivity": (self.productivity_persistence, self.productivity_sd),
            "demand": (0.6, self.demand_sd),
            "wage": (0.5, self.wage_sd),
            "materials_price": (0.4, self.materials_price_sd),
            "capital_price": (0.7, 0.4),
            "markup": (0.0, self.markup_shock_sd),
            "output": (0.0, self.output_shock_sd),
        }
        chance_key, *keys = jax.random.split(key, 1 + len(laws))
        process, product, stay, state = jax.random.uniform(chance_key, (4, *shape))
        return {
            name: autoregression(shock_key, shape, *law)
            for shock_key, (name, law) in zip(keys, laws.items(), strict=True)
        } | {
            "process": (process < self.process_probability) * 1.0,
            "product": (product < self.product_probability) * 1.0,
            "stay": stay < self.market_persistence,
            "fresh_state": jnp.floor(3 * state) / 2,
        }

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel."""
        firm, (inertia, responses) = Firm.of(self), self._policy()
        effects = jnp.array(
            [self.process_markup_effect, self.product_markup_effect, self.market_markup_effect]
        )
        means = jnp.array([self.process_probability, self.product_probability, 0.5])
        typical, slope = jnp.log(self.markup), self.labor_adjustment_cost

        def advance(last: _Series, shock: _Series) -> tuple[_Series, tuple[_Series, _Series]]:
            state = jnp.where(shock["stay"], last["market_state"], shock["fresh_state"])
            shifts = jnp.stack([last["process"], last["product"], state], axis=1) - means
            optimum = typical + shifts @ effects
            planned = (
                typical + inertia * (last["log_markup"] - typical) + shifts @ (responses * effects)
            )
            log_markup = planned + shock["markup"]
            gains = self.productivity_persistence * last["gains"] + shifts[:, :2] @ jnp.array(
                [self.process_effect, self.product_effect]
            )
            # At these mean prices the typical firm uses one unit of each input.
            wage = jnp.log(firm.labor_elasticity) - typical + shock["wage"]
            materials_price = (
                jnp.log(firm.materials_elasticity) - typical + shock["materials_price"]
            )
            capital_price = jnp.log(firm.capital_elasticity) - typical + shock["capital_price"]
            productivity, capital = gains + shock["productivity"], last["capital"]
            choices = firm.choose(
                productivity + firm.capital_elasticity * capital,
                shock["demand"] + 0.2 * shifts[:, 2],
                -1 / jnp.expm1(-optimum),
                log_markup,
                wage - slope * last["labor"],
                materials_price,
                slope,
            )
            events = {
                "market_state": state,
                "process": shock["process"],
                "product": shock["product"],
            }
            columns = accounts(capital, choices, log_markup, shock["output"], wage, materials_price)
            latent = {
                "log_markup": log_markup,
                "optimal_log_markup": optimum,
                "marginal_cost": jnp.exp(choices.marginal_cost),
                "productivity": productivity,
                "output_shock": shock["output"],
            }
            carried = events | {
                "log_markup": log_markup,
                "gains": gains,
                "labor": choices.labor,
                "capital": firm.next_capital(capital, choices, capital_price, _CAPITAL_ADJUSTMENT),
            }
            return carried, (columns | events, latent)

        zero = jnp.zeros(self.n_firms)
        first = dict.fromkeys(("process", "product", "gains", "labor", "capital"), zero)
        first |= {"market_state": zero + 0.5, "log_markup": zero + typical}
        history = jax.lax.scan(advance, first, self._shocks(key))[1]
        columns, latent = jax.tree.map(lambda series: series[_BURN_IN:], history)
        price_level = self.inflation * jnp.arange(self.n_periods)[:, None]
        columns |= {name: columns[name] + price_level for name in _NOMINAL}
        latent["marginal_cost"] *= jnp.exp(price_level)

        log_markup = latent["log_markup"]
        names = (f"markup_shifter[{name}]" for name in ("process", "product", "market_state"))
        truth = {
            **firm.truth(),
            **dict(zip(names, responses * effects, strict=True)),
            "labor_adjustment": 1.0,
            "shifter[process]": self.process_effect,
            "shifter[product]": self.product_effect,
            "persistence": self.productivity_persistence,
            "markup_persistence": inertia,
            "mean_log_markup": log_markup.mean(),
            "median_markup": jnp.exp(jnp.median(log_markup)),
        }
        return from_history(columns, truth, latent)
