"""Firms with market power that make gross output from capital, labor and materials."""

import math
from dataclasses import KW_ONLY
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.options import require_choice
from jaxmarkup.simulation.economies import checks, profit, records
from jaxmarkup.simulation.economies.base import Economy, Simulation
from jaxmarkup.simulation.economies.profit import Conditions
from jaxmarkup.simulation.economies.shocks import autoregression, normal_quantile
from jaxmarkup.simulation.economies.technologies import TECHNOLOGIES, Technology

# Shocks start from their stationary laws, so only capital has a starting value to forget.
_BURN_IN = 10
# A markup of one is an infinite demand elasticity. Settings must keep this floor far away.
_LOWEST_LOG_MARKUP = 0.01


class MarketEconomy(Economy):
    """Price-setting firms whose productivity, demand, markups and input prices all differ.

    Parameters
    ----------
    n_firms
        Number of firms in the first period.
    n_periods
        Number of periods for which a firm that never exits is observed.
    technology
        The production function: "cobb-douglas", "translog" or "ces".
    capital_elasticity, labor_elasticity, materials_elasticity
        Elasticity of output to the input for the typical firm.
    substitution_elasticity
        Elasticity of substitution between inputs, for the translog and the CES.
    productivity_persistence
        Autocorrelation of log productivity.
    productivity_sd
        Standard deviation of log productivity.
    labor_augmenting_persistence
        Autocorrelation of log labor-augmenting productivity.
    labor_augmenting_sd
        Standard deviation of log labor-augmenting productivity. Zero leaves it out.
    labor_augmenting_growth
        Growth of every firm's labor-augmenting productivity in a period.
    output_shock_sd
        Standard deviation of the shock to log output that arrives after all choices.
    demand_persistence
        Autocorrelation of the shifts in demand, observed and unobserved.
    demand_sd
        Standard deviation of the observed shift in log demand, the column demand_state.
    unobserved_demand_sd
        Standard deviation of a further shift in log demand that only the firm sees.
    markup
        Price over marginal cost for the typical firm that has not been acquired.
    markup_persistence
        Autocorrelation of the unobserved shock to the log markup.
    markup_sd
        Standard deviation of the unobserved shock to the log markup. Above zero it is a second
        unobservable, which biases control functions.
    demand_effect
        Rise in the log markup for each unit of demand_state.
    acquisition_effect
        Lasting rise in the log markup of a firm from the period in which it is acquired.
    acquired_share
        Probability that a firm is acquired, at a random date after the first period.
    advertising_sd
        Standard deviation of the log of how much a firm's advertising raises its demand.
    wage_persistence, materials_price_persistence, capital_price_persistence
        Autocorrelation of the firm's log input price.
    wage_sd, materials_price_sd, capital_price_sd
        Standard deviation of the firm's log input price. That of capital is not observed.
    adjustment_cost
        Elasticity of the marginal cost of capital to its growth. Higher makes capital slower.
    exit_quantile
        A firm with typical capital exits when productivity falls below this quantile, and one
        with more capital holds out longer. Zero means no exit.
    predetermined_labor
        Hire labor a period ahead, with capital. Materials are then the only variable cost.
    rented_capital
        Rent capital within the period, at the observed price log_user_cost.
    revenue_only
        Hide firms' prices: log_output is then revenue deflated by the industry's price index.
    """

    _: KW_ONLY
    n_firms: int = eqx.field(default=1000, static=True)
    n_periods: int = eqx.field(default=10, static=True)
    technology: str = eqx.field(default="cobb-douglas", static=True)
    capital_elasticity: float = 0.15
    labor_elasticity: float = 0.3
    materials_elasticity: float = 0.55
    substitution_elasticity: float = 0.6
    productivity_persistence: float = 0.9
    productivity_sd: float = 0.2
    labor_augmenting_persistence: float = 0.8
    labor_augmenting_sd: float = 0.0
    labor_augmenting_growth: float = 0.0
    output_shock_sd: float = 0.1
    demand_persistence: float = 0.6
    demand_sd: float = 0.4
    unobserved_demand_sd: float = 0.0
    markup: float = 1.3
    markup_persistence: float = 0.6
    markup_sd: float = 0.0
    demand_effect: float = 0.05
    acquisition_effect: float = 0.04
    acquired_share: float = 0.3
    advertising_sd: float = 0.05
    wage_persistence: float = 0.5
    wage_sd: float = 0.25
    materials_price_persistence: float = 0.4
    materials_price_sd: float = 0.2
    capital_price_persistence: float = 0.3
    capital_price_sd: float = 0.25
    adjustment_cost: float = 0.5
    exit_quantile: float = 0.0
    predetermined_labor: bool = eqx.field(default=False, static=True)
    rented_capital: bool = eqx.field(default=False, static=True)
    revenue_only: bool = eqx.field(default=False, static=True)

    _name: ClassVar[str] = "market"

    def __check_init__(self) -> None:
        checks.check_conventions(self)
        require_choice("technology", self.technology, TECHNOLOGIES)
        check = partial(checks.check_range, self)
        check("markup", above=1, because="a firm that sets its price charges more than its cost")
        check("acquired_share", at_least=0, at_most=1, because="it is a probability")
        check("labor_augmenting_growth", because="it enters a log")
        if not checks.is_traced(*jax.tree.leaves(self)):
            self._check_technology()
            self._check_markups()

    def _check_technology(self) -> None:
        short_run = self.labor_elasticity + self.materials_elasticity
        if short_run >= 1 or short_run + self.capital_elasticity >= self.markup:
            raise InputError(
                "Firms would grow without limit: labor_elasticity and materials_elasticity must "
                f"sum to less than 1 (now {short_run:g}), and with capital_elasticity to less than "
                f"the markup of {self.markup:g}. Lower the elasticities."
            )
        if self.technology == "ces" and self.substitution_elasticity == 1:
            raise InputError(
                "substitution_elasticity is 1, where the CES is not defined. "
                'Use its limit, technology="cobb-douglas".'
            )
        if self.technology == "translog" and self.substitution_elasticity > 1:
            raise InputError(
                f"substitution_elasticity is {self.substitution_elasticity:g}, and above 1 a "
                'translog firm has no maximum of profit. Lower it, or use technology="ces".'
            )

    def _check_markups(self) -> None:
        spread = math.hypot(self.markup_sd, self.demand_effect * self.demand_sd)
        needed = _LOWEST_LOG_MARKUP + 3 * spread - min(self.acquisition_effect, 0)
        if math.log(self.markup) < needed:
            raise InputError(
                f"markup is {self.markup:g}, so shocks would often push it below one. Raise it "
                f"above {math.exp(needed):.3f}, or shrink markup_sd, demand_effect or a negative "
                "acquisition_effect."
            )

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel."""
        history_key, output_key = jax.random.split(key)
        technology = self._technology()
        actual, forecast, demand_state, acquired = self._history(history_key)
        # One period more than is kept, because investment and exit look a period ahead.
        plans = self._plan(technology, forecast)[_BURN_IN - 1 :]
        survives = self._survives(actual.productivity[_BURN_IN + 1 :], plans[1:, :, 0])
        kept = slice(_BURN_IN, -1)
        conditions = Conditions(*(series[kept] for series in actual))
        free = (self.rented_capital, not self.predetermined_labor, True)
        choose = partial(profit.choose_inputs, technology, free=free, adjustment_cost=0.0)
        growth = jnp.diff(plans[:, :, 0], axis=0)
        history = records.History(
            conditions=conditions,
            inputs=jax.vmap(jax.vmap(choose))(conditions, plans[:-1]),
            investment=plans[1:, :, 0] + self.adjustment_cost * growth,
            output_shock=self.output_shock_sd * jax.random.normal(output_key, growth.shape),
            demand_state=demand_state[kept],
            acquired=acquired[kept],
            survives=survives,
            advertising_effect=self.advertising_sd
            * jax.random.normal(jax.random.fold_in(output_key, 1), growth.shape),
        )
        parameters = {
            "persistence": self.productivity_persistence,
            "markup_persistence": self.markup_persistence,
            "markup_shifter[acquired]": self.acquisition_effect,
            "markup_shifter[demand_state]": self.demand_effect,
        }
        return records.publish(technology, history, parameters, free, self.revenue_only)

    def _technology(self) -> Technology:
        typical = [self.capital_elasticity, self.labor_elasticity, self.materials_elasticity]
        return TECHNOLOGIES[self.technology](jnp.array(typical), self.substitution_elasticity)

    def _history(self, key: PRNGKeyArray) -> tuple[Conditions, Conditions, Array, Array]:
        """Conditions by period and firm, their forecasts for the next period, and the shifters."""
        laws = {
            "productivity": (self.productivity_persistence, self.productivity_sd),
            "labor_productivity": (self.labor_augmenting_persistence, self.labor_augmenting_sd),
            "demand_state": (self.demand_persistence, self.demand_sd),
            "unobserved_demand": (self.demand_persistence, self.unobserved_demand_sd),
            "markup": (self.markup_persistence, self.markup_sd),
            "capital_price": (self.capital_price_persistence, self.capital_price_sd),
            "wage": (self.wage_persistence, self.wage_sd),
            "materials_price": (self.materials_price_persistence, self.materials_price_sd),
        }
        chosen_key, date_key, *keys = jax.random.split(key, 2 + len(laws))
        shape = (_BURN_IN + self.n_periods + 1, self.n_firms)
        shocks = {
            name: autoregression(shock_key, shape, *law)
            for shock_key, (name, law) in zip(keys, laws.items(), strict=True)
        }
        chosen = jax.random.uniform(chosen_key, (self.n_firms,)) < self.acquired_share
        date = _BURN_IN + jax.random.randint(date_key, (self.n_firms,), 1, self.n_periods)
        acquired = (chosen & (jnp.arange(shape[0])[:, None] >= date)).astype(float)

        expected = {name: persistence * shocks[name] for name, (persistence, _) in laws.items()}
        # Next period's capital is paid for now, at a price that needs no forecast.
        expected["capital_price"] = shocks["capital_price"]
        trend = self.labor_augmenting_growth * (jnp.arange(shape[0])[:, None] - _BURN_IN)
        shocks["labor_productivity"] += trend
        expected["labor_productivity"] += trend + self.labor_augmenting_growth
        # A firm does not foresee being acquired, and knows that it lasts.
        actual, forecast = self._conditions(shocks, acquired), self._conditions(expected, acquired)
        return actual, forecast, shocks["demand_state"], acquired

    def _conditions(self, shocks: dict[str, Array], acquired: Array) -> Conditions:
        shift = self.demand_effect * shocks["demand_state"] + self.acquisition_effect * acquired
        log_markup = jnp.log(self.markup) + shift + shocks["markup"]
        # At these mean prices a firm with no shocks uses one unit of each input.
        return Conditions(
            productivity=shocks["productivity"],
            labor_productivity=shocks["labor_productivity"],
            demand=shocks["demand_state"] + shocks["unobserved_demand"],
            log_markup=jnp.maximum(log_markup, _LOWEST_LOG_MARKUP),
            capital_price=jnp.log(self.capital_elasticity / self.markup) + shocks["capital_price"],
            wage=jnp.log(self.labor_elasticity / self.markup) + shocks["wage"],
            materials_price=jnp.log(self.materials_elasticity / self.markup)
            + shocks["materials_price"],
        )

    def _plan(self, technology: Technology, forecast: Conditions) -> Array:
        """The inputs that each period's firms plan for the next, given their forecasts."""
        choose = partial(
            profit.choose_inputs,
            technology,
            free=(True, True, True),
            adjustment_cost=self.adjustment_cost,
        )

        def advance(previous: Array, outlook: Conditions) -> tuple[Array, Array]:
            plan = jax.vmap(choose)(outlook, previous)
            return plan, plan

        outlooks = Conditions(*(series[:-1] for series in forecast))
        _, plans = jax.lax.scan(advance, jnp.zeros((self.n_firms, 3)), outlooks)
        return plans

    def _survives(self, next_productivity: Array, next_capital: Array) -> Array:
        """Whether a firm stays once it sees next period's productivity."""
        bar = normal_quantile(self.exit_quantile, self.productivity_sd)
        # Negated so that the NaN bar of an economy with no shocks and no exit keeps everyone.
        return ~(next_productivity + self.capital_elasticity * next_capital < bar)
