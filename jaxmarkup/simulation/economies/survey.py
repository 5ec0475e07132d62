"""A manufacturing survey: many industries, short spells, and much that nobody records."""

from dataclasses import KW_ONLY
from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxmarkup.errors import require_count
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.simulation.economies import checks
from jaxmarkup.simulation.economies.base import Economy, Simulation, from_history
from jaxmarkup.simulation.economies.cobb_douglas import Choices, Firm, accounts
from jaxmarkup.simulation.economies.shocks import autoregression, until_exit

_BURN_IN = 25
_DEPRECIATION = 0.12
_LOG_USER_COST = np.log(0.18)
# Money is in thousands: the typical firm sells a few million and pays 30 a worker.
_LOG_TYPICAL_SALES, _LOG_WAGE = 8.0, np.log(30.0)


class _Industries(NamedTuple):
    """For each firm, the values of its industry."""

    code: Array
    technology: Firm
    log_markup: Array
    persistence: Array


def _shifted(firm: Firm, shift: Array) -> Firm:
    return Firm(
        firm.capital_elasticity, firm.labor_elasticity + shift, firm.materials_elasticity - shift
    )


class SurveyEconomy(Economy):
    """Industries of cost-minimising firms, moved by demand and prices that no column records.

    Each industry has its own size, Cobb-Douglas technology, markup and persistence of
    productivity. Those depend on its number alone, and not on the seed.

    Parameters
    ----------
    n_industries
        Number of industries.
    fewest_firms
        Industries have at least this many firms, counting those that enter or exit.
    most_firms
        And at most this many. Sizes are spread evenly in logs.
    n_periods
        Number of periods in the survey.
    lowest_markup
        Industries' typical markups are spread evenly from this value.
    highest_markup
        And up to this one.
    markup_sd
        Standard deviation of a firm's log markup, as a fraction of its industry's.
    productivity_sd
        Standard deviation of log productivity. Its persistence is from 0.7 to 0.9.
    output_shock_sd
        Standard deviation of the shock to log output that arrives after all choices.
    demand_elasticity
        How strongly a firm's sales fall with its price.
    size_sd
        Standard deviation of the permanent part of a firm's log demand.
    demand_persistence
        Autocorrelation of the rest of log demand, and of the markup.
    demand_sd
        Standard deviation of the rest of log demand.
    wage_persistence, materials_price_persistence, capital_price_persistence
        Autocorrelation of the firm's log input price.
    wage_sd, materials_price_sd, capital_price_sd
        Standard deviation of the firm's log input price.
    adjustment_cost
        Elasticity of the marginal cost of capital to its growth. Higher makes capital slower.
    entry_probability
        Probability that a firm enters after the first period, at a random date.
    exit_probability
        Probability that a firm of typical size exits after a period. Smaller ones exit more.
    gap_probability
        Probability that an active firm does not answer the survey in a period.
    capital_error_sd
        Standard deviation of the error in reported log capital. Investment is reported exactly.
    fixed_productivity_sd
        Standard deviation of a permanent part of the firm's log productivity.
    substitution_elasticity
        Between labour and materials, at the typical firm. Below one, the technology is a translog.
    markdown
        Labour's marginal revenue product over the wage. Above one, hiring more raises the wage.
    revenue_only
        Give deflated sales and spending on materials in place of their quantities.
    """

    _: KW_ONLY
    n_industries: int = eqx.field(default=32, static=True)
    fewest_firms: int = eqx.field(default=60, static=True)
    most_firms: int = eqx.field(default=1500, static=True)
    n_periods: int = eqx.field(default=5, static=True)
    lowest_markup: float = 1.05
    highest_markup: float = 1.6
    markup_sd: float = 0.15
    productivity_sd: float = 0.15
    output_shock_sd: float = 0.08
    demand_elasticity: float = 4.0
    size_sd: float = 1.0
    demand_persistence: float = 0.7
    demand_sd: float = 0.4
    wage_persistence: float = 0.6
    wage_sd: float = 0.2
    materials_price_persistence: float = 0.5
    materials_price_sd: float = 0.15
    capital_price_persistence: float = 0.5
    capital_price_sd: float = 0.3
    adjustment_cost: float = 4.0
    entry_probability: float = 0.2
    exit_probability: float = 0.04
    gap_probability: float = 0.03
    capital_error_sd: float = 0.0
    fixed_productivity_sd: float = 0.0
    substitution_elasticity: float = 1.0
    markdown: float = 1.0
    revenue_only: bool = eqx.field(default=False, static=True)

    _name: ClassVar[str] = "survey"

    def __check_init__(self) -> None:
        checks.check_conventions(self, firms=("fewest_firms", "most_firms"))
        require_count("n_industries", self.n_industries, 1, 10_000)
        check = partial(checks.check_range, self)
        check("most_firms", at_least=self.fewest_firms, because="fewest_firms is larger")
        check("lowest_markup", above=1, because="a firm charges more than its marginal cost")
        if not checks.is_traced(self.lowest_markup):
            check("highest_markup", at_least=self.lowest_markup, because="lowest_markup is larger")
        check("demand_elasticity", above=1, at_most=15, because="firms must keep a finite size")
        check(
            "substitution_elasticity", at_least=0.3, at_most=1, because="costs must have a minimum"
        )
        check("markdown", at_least=1, because="a firm's supply of labour slopes upwards")
        if not checks.is_traced(self.substitution_elasticity) and self.substitution_elasticity < 1:
            check("markdown", at_most=1, because="the translog firm takes its wage as given")
        check("gap_probability", below=1, because="some firms must answer")

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel."""
        industries = self._industries()
        history_key, output_key, error_key, presence_key = jax.random.split(key, 4)
        shocks = self._shocks(history_key, industries)
        shift, efficiency = self._tangent(industries.technology, shocks)
        capital, investment, choices = jax.tree.map(
            lambda series: series[_BURN_IN:],
            self._choices(industries.technology, shocks | {"shift": shift, "tangent": efficiency}),
        )
        shocks = {name: series[_BURN_IN:] for name, series in shocks.items()}
        output_shock = self.output_shock_sd * jax.random.normal(output_key, capital.shape)
        # The firms choose in units in which prices are about one.
        records = accounts(
            capital + self.capital_error_sd * jax.random.normal(error_key, capital.shape),
            choices,
            shocks["log_markup"],
            output_shock,
            shocks["wage"] + (self.markdown - 1) * choices.labor,
            shocks["materials_price"],
        )
        size = self._within(industries, records["log_revenue"] - output_shock)
        observed, exits = self._presence(presence_key, size)
        columns = self._columns(industries, records, investment) | {"exit": exits * 1.0}

        technology = _shifted(industries.technology, shift[_BURN_IN:])
        parameters = technology.truth() | {"persistence": industries.persistence}
        latent = parameters | {
            "markup": jnp.exp(shocks["log_markup"]),
            "log_markup": shocks["log_markup"],
            "productivity": shocks["productivity"],
            "output_shock": output_shock,
        }
        truth = {
            name: jnp.broadcast_to(value, observed.shape).mean(where=observed)
            for name, value in (parameters | {"mean_log_markup": shocks["log_markup"]}).items()
        }
        truth["median_markup"] = jnp.nanmedian(jnp.where(observed, latent["markup"], jnp.nan))
        return from_history(columns, truth, latent, observed)

    def _industries(self) -> _Industries:
        size, *spread = sobol(self.n_industries, 6).T
        ratio = self.most_firms / self.fewest_firms
        if self.n_industries > 1:
            size = (size - size.min()) / np.ptp(size)
        code = np.repeat(np.arange(len(size)), np.rint(self.fewest_firms * ratio**size).astype(int))
        materials, capital, scale, markup, persistence = jnp.asarray(np.array(spread))[:, code]
        materials = 0.45 + 0.27 * materials
        rest = 0.95 + 0.1 * scale - materials
        capital = rest * (0.2 + 0.25 * capital)
        return _Industries(
            jnp.asarray(code),
            Firm(capital, rest - capital, materials),
            jnp.log(self.lowest_markup + (self.highest_markup - self.lowest_markup) * markup),
            0.7 + 0.2 * persistence,
        )

    def _shocks(self, key: PRNGKeyArray, industries: _Industries) -> dict[str, Array]:
        laws: dict[str, tuple[Array | float, float]] = {
            "productivity": (industries.persistence, self.productivity_sd),
            "demand": (self.demand_persistence, self.demand_sd),
            "log_markup": (self.demand_persistence, self.markup_sd),
            "wage": (self.wage_persistence, self.wage_sd),
            "materials_price": (self.materials_price_persistence, self.materials_price_sd),
            "capital_price": (self.capital_price_persistence, self.capital_price_sd),
        }
        size_key, *keys = jax.random.split(key, 1 + len(laws))
        shape = _BURN_IN + self.n_periods, len(industries.code)
        shocks = {
            name: autoregression(shock_key, shape, *law)
            for shock_key, (name, law) in zip(keys, laws.items(), strict=True)
        }
        shocks["demand"] += self.size_sd * jax.random.normal(size_key, shape[1:])
        shocks["log_markup"] = industries.log_markup * jnp.exp(shocks["log_markup"])
        lasting = jax.random.normal(jax.random.fold_in(size_key, 1), shape[1:])
        shocks["productivity"] += self.fixed_productivity_sd * lasting
        return shocks

    def _tangent(self, firm: Firm, shocks: dict[str, Array]) -> tuple[Array, Array]:
        """The Cobb-Douglas that touches the translog at the cheapest mix of labour and materials:
        how far its labour elasticity and its log efficiency lie above the typical firm's.

        Log output gains `curvature / 2` times the square of the mix, the log of labour over
        materials less its typical value.
        """
        _, labor, materials = firm
        curvature = (1 - 1 / self.substitution_elasticity) * labor * materials / (labor + materials)
        typical, gap = jnp.log(labor / materials), shocks["wage"] - shocks["materials_price"]

        def newton(step_number: Array, mix: Array) -> Array:
            """Towards elasticities that are in the ratio of the bills."""
            _, one, other = _shifted(firm, curvature * mix)
            step = (jnp.log(one / other) - typical - mix - gap) / (
                1 - curvature / one - curvature / other
            )
            room = 0.9 * jnp.where(step > 0, one, other) / jnp.maximum(-curvature, 1e-300)
            return mix + jnp.clip(step, -room, room)

        mix = jax.lax.fori_loop(0, 8, newton, jnp.zeros_like(gap))
        return curvature * mix, -curvature * mix * (mix / 2 + typical)

    def _choices(self, firm: Firm, shocks: dict[str, Array]) -> tuple[Array, Array, Choices]:
        """Log capital, investment in levels and the other choices, by period and firm."""
        prices = jnp.array([_LOG_USER_COST, 0.0, 0.0])[:, None]
        elasticities = jnp.stack(list(firm))
        # At this level of productivity the typical firm's price is about one in every industry.
        level = (elasticities * (prices - jnp.log(elasticities))).sum(0)
        level += shocks["log_markup"].mean()

        def advance(
            capital: Array, now: dict[str, Array]
        ) -> tuple[Array, tuple[Array, Array, Choices]]:
            choices = _shifted(firm, now["shift"]).choose(
                level + now["tangent"] + now["productivity"] + firm.capital_elasticity * capital,
                now["demand"],
                self.demand_elasticity,
                now["log_markup"],
                now["wage"] + jnp.log(self.markdown),
                now["materials_price"],
                self.markdown - 1,
            )
            cost = _LOG_USER_COST + now["capital_price"]
            wanted = firm.next_capital(capital, choices, cost, self.adjustment_cost)
            left = capital + jnp.log1p(-_DEPRECIATION)  # capital cannot be sold
            following = jnp.maximum(wanted, left)
            return following, (capital, jnp.exp(following) - jnp.exp(left), choices)

        start = jnp.log(firm.capital_elasticity) - _LOG_USER_COST + shocks["demand"][0]
        history: tuple[Array, Array, Choices] = jax.lax.scan(advance, start, shocks)[1]
        return history

    def _within(self, industries: _Industries, values: Array) -> Array:
        """Deviations from the industry's mean in each period."""
        total = partial(jax.ops.segment_sum, segment_ids=industries.code)
        sums = total(values.T, num_segments=self.n_industries)
        counts = total(jnp.ones_like(values.T), num_segments=self.n_industries)
        return values - (sums / counts)[industries.code].T

    def _presence(self, key: PRNGKeyArray, size: Array) -> tuple[Array, Array]:
        """Whether each firm answers in each period, and whether that period is its last."""
        entrant_key, date_key, exit_key, gap_key = jax.random.split(key, 4)
        entrant = jax.random.uniform(entrant_key, size.shape[1:]) < self.entry_probability
        entry = entrant * jax.random.randint(date_key, size.shape[1:], 1, self.n_periods)
        entered = jnp.arange(self.n_periods)[:, None] >= entry
        # A firm closes when next period's fixed cost, drawn at random, exceeds what it earns.
        odds = jax.scipy.special.logit(jnp.asarray(self.exit_probability, float)) - 0.5 * size
        closes = entered & (jax.random.uniform(exit_key, size.shape) < jax.nn.sigmoid(odds))
        active = entered & until_exit(closes)
        return active & (jax.random.uniform(gap_key, size.shape) >= self.gap_probability), closes

    def _columns(
        self, industries: _Industries, records: dict[str, Array], investment: Array
    ) -> dict[str, Array]:
        """What the survey records: the accounts in levels, and the logs and shares of a paper."""
        names = "output", "labor", "materials", "capital", "revenue", "variable_cost"
        logs = {f"log_{name}": records[f"log_{name}"] + _LOG_TYPICAL_SALES for name in names}
        logs["log_labor"] -= _LOG_WAGE
        if self.revenue_only:
            logs["log_output"] += self._within(industries, records["log_price"])
            logs["log_materials"] += self._within(industries, records["log_materials_price"])
        sales = jnp.exp(logs["log_revenue"])
        shares = {name: records[name] for name in ("labor_share", "materials_share")}
        return {
            "industry": industries.code + 1.0,
            "sales": sales,
            "wage_bill": sales * shares["labor_share"],
            "materials_cost": sales * shares["materials_share"],
            "capital_stock": jnp.exp(logs["log_capital"]),
            "investment": investment * np.exp(_LOG_TYPICAL_SALES),
            "employees": jnp.exp(logs["log_labor"]),
            **logs,
            **shares,
        }
