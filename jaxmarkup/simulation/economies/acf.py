"""The three Monte Carlo designs of Ackerberg, Caves and Frazer (2015)."""

import math
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarkup.results.contract.options import require_choice
from jaxmarkup.simulation.economies import checks
from jaxmarkup.simulation.economies.base import Economy, Simulation, from_history
from jaxmarkup.simulation.economies.shocks import autoregression

# Capital starts at each firm's long-run mean, and 1% of that start is left after 20 periods.
_BURN_IN = 20
# Future periods that enter investment one by one; all later ones share a single term.
_HORIZON = 20


class _Design(NamedTuple):
    wage_sd: float
    labor_lead: float  # the fraction of a period by which hiring precedes production
    labor_error_sd: float


_DESIGNS = {1: _Design(0.1, 0.5, 0.0), 2: _Design(0.0, 0.0, 0.37), 3: _Design(0.1, 0.5, 0.37)}


class ACFEconomy(Economy):
    """Price-taking firms with Cobb-Douglas value added and materials in fixed proportion.

    The defaults are those of the Monte Carlo study in Ackerberg, Caves and Frazer (2015).

    Parameters
    ----------
    n_firms
        Number of firms.
    n_periods
        Number of periods for which each firm is observed.
    design
        1: wages differ across firms, and labor is hired half a period ahead.
        2: one wage, and labor is hired on the spot with an error. 3: as 1, with the error of 2.
    measurement_error
        Variance of the noise in log materials, as a fraction of their variance within firms.
    labor_elasticity
        Elasticity of value added to labor. That of capital is one minus this.
    productivity_persistence
        Autocorrelation of log productivity.
    productivity_sd
        Standard deviation of log productivity.
    output_shock_sd
        Standard deviation of the shock to log output that arrives after all choices.
    wage_persistence
        Autocorrelation of the firm's log wage, in designs 1 and 3.
    discount_factor
        Value today of one unit of profit in the next period.
    depreciation
        Fraction of capital that wears out each period.
    adjustment_cost_sd
        Standard deviation across firms of the log cost of adjusting capital.
    """

    _: KW_ONLY
    n_firms: int = eqx.field(default=1000, static=True)
    n_periods: int = eqx.field(default=10, static=True)
    design: int = eqx.field(default=1, static=True)
    measurement_error: float = 0.0
    labor_elasticity: float = 0.6
    productivity_persistence: float = 0.7
    productivity_sd: float = 0.3
    output_shock_sd: float = 0.1
    wage_persistence: float = 0.3
    discount_factor: float = 0.95
    depreciation: float = 0.2
    adjustment_cost_sd: float = 0.6

    _name: ClassVar[str] = "acf"

    def __check_init__(self) -> None:
        checks.check_conventions(self)
        require_choice("design", self.design, _DESIGNS)
        checks.check_range(
            self, "measurement_error", at_least=0, because="a variance cannot be negative"
        )
        fractions = "labor_elasticity", "discount_factor", "depreciation"
        checks.check_range(self, *fractions, above=0, below=1, because="it is a proper fraction")

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel."""
        design = _DESIGNS[self.design]
        keys = iter(jax.random.split(key, 7))
        history = (_BURN_IN + self.n_periods, self.n_firms)
        panel = (self.n_periods, self.n_firms)
        labor_elasticity, capital_elasticity = self.labor_elasticity, 1 - self.labor_elasticity

        productivity = autoregression(
            next(keys), history, self.productivity_persistence, self.productivity_sd
        )
        wage = autoregression(next(keys), history, self.wage_persistence, design.wage_sd)
        adjustment_cost = self.adjustment_cost_sd * jax.random.normal(next(keys), (self.n_firms,))
        investment = self._value_of_capital(productivity, wage) * jnp.exp(-adjustment_cost)
        capital = jnp.log(self._accumulate(investment, adjustment_cost)[_BURN_IN:])
        forecast = self._forecast_at_hiring(next(keys), productivity[_BURN_IN - 1 :])
        productivity, wage = productivity[_BURN_IN:], wage[_BURN_IN:]

        # The expected marginal product of labor equals the wage.
        efficiency = forecast + self._variance_after_hiring() / 2
        planned_labor = capital + (jnp.log(labor_elasticity) + efficiency - wage) / (
            1 - labor_elasticity
        )
        labor = planned_labor + design.labor_error_sd * jax.random.normal(next(keys), panel)
        output_shock = self.output_shock_sd * jax.random.normal(next(keys), panel)
        capacity = capital_elasticity * capital + productivity
        # Materials are ordered for the planned workforce, so its error does not reach them.
        materials = capacity + labor_elasticity * planned_labor
        noise_sd = jnp.sqrt(self.measurement_error * materials.var(axis=0, ddof=1).mean())

        columns = {
            "log_output": capacity + labor_elasticity * labor + output_shock,
            "log_labor": labor,
            "log_capital": capital,
            "log_materials": materials + noise_sd * jax.random.normal(next(keys), panel),
            "log_investment": jnp.log(investment[_BURN_IN:]),
        }
        technology = {
            "elasticity[log_labor]": labor_elasticity,
            "elasticity[log_capital]": capital_elasticity,
            "short_run_scale": labor_elasticity,
        }
        latent = {
            "productivity": productivity,
            "productivity_forecast": forecast,
            "output_shock": output_shock,
            "log_wage": wage,
            "log_adjustment_cost": adjustment_cost,
        } | technology
        truth = technology | {"returns_to_scale": 1.0, "persistence": self.productivity_persistence}
        return from_history(columns, truth, latent)

    def _variance_after_hiring(self) -> float:
        """Variance of the productivity news that arrives between hiring and production."""
        lead = _DESIGNS[self.design].labor_lead
        foreseen: float = self.productivity_persistence ** (2 * lead)
        return self.productivity_sd**2 * (1 - foreseen)

    def _forecast_at_hiring(
        self, key: PRNGKeyArray, productivity: Float[Array, "periods+1 firms"]
    ) -> Float[Array, "periods firms"]:
        """Expected productivity given what the firm knows when it hires.

        The period's innovation is split after the fact into its early and late parts. That has
        the law of simulating half periods, and needs no draws during the burn-in.
        """
        persistence = self.productivity_persistence
        innovation = productivity[1:] - persistence * productivity[:-1]
        lead = _DESIGNS[self.design].labor_lead
        late_share = (1 - persistence ** (2 * lead)) / (1 - persistence**2)
        split_sd = jnp.sqrt((1 - late_share) * self._variance_after_hiring())
        late: Array = late_share * innovation + split_sd * jax.random.normal(key, innovation.shape)
        return productivity[1:] - late

    def _value_of_capital(self, productivity: Array, wage: Array) -> Array:
        """Discounted expected profit from a unit of capital bought now.

        Under constant returns profit is linear in capital, so a firm that pays
        `cost * investment**2 / 2` invests this value divided by its cost.
        """
        survival = self.discount_factor * (1 - self.depreciation)
        horizon = jnp.arange(1, _HORIZON + 2)
        is_tail = horizon > _HORIZON
        weight = survival ** (horizon - 1) / jnp.where(is_tail, 1 - survival, 1)

        def decay(rate: float) -> Array:
            # The tail takes the discounted mean of rate**horizon, which is a geometric series.
            return rate**horizon * jnp.where(is_tail, (1 - survival) / (1 - survival * rate), 1)

        productivity_power, wage_power, productivity_risk, wage_risk = self._profit_loadings()
        resolved = productivity_risk * decay(self.productivity_persistence**2)
        resolved += wage_risk * decay(self.wage_persistence**2)
        on_productivity = productivity_power * decay(self.productivity_persistence)
        on_wage = wage_power * decay(self.wage_persistence)
        # Adding the horizons one by one fuses into a single loop with no large temporary.
        value = jnp.zeros_like(productivity)
        for ahead in range(_HORIZON + 1):
            outlook = on_productivity[ahead] * productivity + on_wage[ahead] * wage
            value += weight[ahead] * jnp.exp(outlook - resolved[ahead])
        return self.discount_factor * self._mean_profit_rate() * value

    def _profit_loadings(self) -> tuple[float, float, float, float]:
        """Elasticities of profit to productivity and the wage, and half the variance each adds."""
        productivity_power = 1 / (1 - self.labor_elasticity)
        wage_power = -self.labor_elasticity * productivity_power
        return (
            productivity_power,
            wage_power,
            (productivity_power * self.productivity_sd) ** 2 / 2,
            (wage_power * _DESIGNS[self.design].wage_sd) ** 2 / 2,
        )

    def _profit_margin(self) -> float:
        """Expected sales less wages, over the sales of a firm that makes no hiring error."""
        error_factor = math.exp(_DESIGNS[self.design].labor_error_sd ** 2 / 2)
        sales: float = error_factor ** (self.labor_elasticity**2)
        return sales - self.labor_elasticity * error_factor

    def _mean_profit_rate(self) -> Array:
        """Unconditional mean of profit per unit of capital."""
        elasticity = self.labor_elasticity
        power, _, productivity_risk, wage_risk = self._profit_loadings()
        # News that comes after hiring raises output, but the workforce cannot amplify it.
        unused_news = power * (power - 1) * self._variance_after_hiring() / 2
        scale = elasticity * power * jnp.log(elasticity)
        return self._profit_margin() * jnp.exp(scale + productivity_risk + wage_risk - unused_news)

    def _accumulate(self, investment: Array, adjustment_cost: Array) -> Array:
        """Capital at the start of each period."""
        retained = 1 - self.depreciation
        mean_value = self._mean_profit_rate() / (1 / self.discount_factor - retained)
        start = mean_value * jnp.exp(-adjustment_cost) / self.depreciation

        def advance(stock: Array, added: Array) -> tuple[Array, Array]:
            return retained * stock + added, stock

        _, capital = jax.lax.scan(advance, start, investment)
        return capital
