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
from jaxmarkup.results.contract.options import require_choice
from jaxmarkup.simulation.economies import checks
from jaxmarkup.simulation.economies.base import Economy, Simulation, from_history
from jaxmarkup.simulation.economies.firm import Choices, Firm, accounts
from jaxmarkup.simulation.economies.shocks import autoregression, until_exit

_BURN_IN = 25
_DEPRECIATION = 0.12
USER_COST = 0.18
_LOG_USER_COST = np.log(USER_COST)
# Money is in thousands: the typical firm sells a few million and pays 30 a worker.
_LOG_TYPICAL_SALES, _LOG_WAGE = 8.0, np.log(30.0)


class _Industries(NamedTuple):
    """For each firm, the values of its industry."""

    code: Array
    technology: Firm
    log_markup: Array
    persistence: Array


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
        Between labour and materials, at the typical firm.
    technology
        How the two combine if that is not one: "translog" or "ces".
    markdown
        Labour's marginal revenue product over the wage. Above one, hiring more raises the wage,
        except under "ces".
    capital_elasticity, labor_elasticity, materials_elasticity, productivity_persistence
        One value for all industries, in place of their own.
    labor_augmenting_sd, labor_augmenting_growth
        Standard deviation of labour's own log productivity, of persistence 0.9, and its growth.
    hiring_wedge_sd, hiring_wedge_persistence
        Standard deviation and autocorrelation of the log of the shadow wage over the paid one.
    wage_size_effect, materials_price_size_effect, capital_price_size_effect
        Rise in the log input price for each unit of the permanent part of log demand.
    markup_size_effect
        Likewise for the log markup, as a fraction of its industry's.
    input_error_sd
        Standard deviation of the errors in reported log labour and materials, and in their bills.
    overhead_share
        The share of a firm's usual workers who are a fixed cost, and make no output.
    price_indices
        Deflate by each firm's own prices over their mean, which loses their levels.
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
    technology: str = eqx.field(default="translog", static=True)
    markdown: float = 1.0
    capital_elasticity: float | None = None
    labor_elasticity: float | None = None
    materials_elasticity: float | None = None
    productivity_persistence: float | None = None
    labor_augmenting_sd: float = 0.0
    labor_augmenting_growth: float = 0.0
    hiring_wedge_sd: float = 0.0
    hiring_wedge_persistence: float = 0.5
    wage_size_effect: float = 0.0
    materials_price_size_effect: float = 0.0
    capital_price_size_effect: float = 0.0
    markup_size_effect: float = 0.0
    input_error_sd: float = 0.0
    overhead_share: float = 0.0
    price_indices: bool = False
    revenue_only: bool = False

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
        require_choice("technology", self.technology, ("translog", "ces"))
        check("markdown", at_least=1, because="a firm's supply of labour slopes upwards")
        if self.technology == "translog" and not checks.is_traced(self.substitution_elasticity):
            because = 'the costs of a translog, unlike those of technology="ces", need it'
            check("substitution_elasticity", at_least=0.3, at_most=1, because=because)
            if self.substitution_elasticity < 1:
                check("markdown", at_most=1, because="the translog firm takes its wage as given")
        check("labor_augmenting_growth", because="it enters a log")
        check("overhead_share", at_least=0, below=1, because="it is a share")
        check("gap_probability", below=1, because="some firms must answer")

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel."""
        industries = self._industries()
        history_key, output_key, error_key, presence_key = jax.random.split(key, 4)
        shocks = self._shocks(history_key, industries)
        firm, augmenting = industries.technology, shocks["labor_productivity"]
        shadow_wage = shocks["wage"] + shocks["hiring_wedge"] + jnp.log(self.markdown)
        tangent = firm.ces_tangent if self.technology == "ces" else firm.translog_tangent
        prices = shadow_wage - augmenting, shocks["materials_price"]
        shift, efficiency = tangent(self.substitution_elasticity, *prices)
        efficiency += (firm.labor_elasticity + shift) * augmenting
        conditions = shocks | {"shift": shift, "tangent": efficiency, "shadow_wage": shadow_wage}
        capital, investment, choices = jax.tree.map(
            lambda series: series[_BURN_IN:], self._choices(firm, conditions)
        )
        shocks = {name: series[_BURN_IN:] for name, series in shocks.items()}
        output_shock = self.output_shock_sd * jax.random.normal(output_key, capital.shape)
        # The firms choose in units in which prices are about one.
        records = accounts(
            capital + self.capital_error_sd * jax.random.normal(error_key, capital.shape),
            self._reported(jax.random.fold_in(error_key, 1), choices),
            shocks["log_markup"],
            output_shock,
            shocks["wage"] + self._wage_slope * choices.labor,
            shocks["materials_price"],
        )
        size = self._within(industries, records["log_revenue"] - output_shock)
        observed, exits = self._presence(presence_key, size)
        columns = self._columns(industries, records, investment) | {"exit": exits * 1.0}

        technology = firm.shifted(shift[_BURN_IN:])
        parameters = technology.truth() | {"persistence": industries.persistence}
        latent = parameters | {
            "markup": jnp.exp(shocks["log_markup"]),
            "log_markup": shocks["log_markup"],
            "productivity": shocks["productivity"],
            "labor_augmenting_productivity": shocks["labor_productivity"],
            "output_shock": output_shock,
        }
        truth = {
            name: jnp.broadcast_to(value, observed.shape).mean(where=observed)
            for name, value in (parameters | {"mean_log_markup": shocks["log_markup"]}).items()
        }
        truth["median_markup"] = jnp.nanmedian(jnp.where(observed, latent["markup"], jnp.nan))
        if self.technology == "ces":
            names = "substitution_elasticity", "labor_augmenting_growth"
            truth |= {name: getattr(self, name) for name in names}
        return from_history(columns, truth, latent, observed)

    @property
    def _wage_slope(self) -> float:
        return 0.0 if self.technology == "ces" else self.markdown - 1

    def _reported(self, key: PRNGKeyArray, choices: Choices) -> Choices:
        workers, share = jnp.exp(choices.labor), self.overhead_share
        labor = jnp.log(workers + workers.mean(0) * share / (1 - share))
        errors = self.input_error_sd * jax.random.normal(key, (2, *labor.shape))
        return choices._replace(labor=labor + errors[0], materials=choices.materials + errors[1])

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
        usual = capital, rest - capital, materials, 0.7 + 0.2 * persistence
        *technology, persistence = (
            values if given is None else jnp.full_like(values, given)
            for values, given in zip(
                usual, (*Firm.of(self), self.productivity_persistence), strict=True
            )
        )
        log_markup = jnp.log(
            self.lowest_markup + (self.highest_markup - self.lowest_markup) * markup
        )
        return _Industries(jnp.asarray(code), Firm(*technology), log_markup, persistence)

    def _shocks(self, key: PRNGKeyArray, industries: _Industries) -> dict[str, Array]:
        laws: dict[str, tuple[Array | float, float]] = {
            "productivity": (industries.persistence, self.productivity_sd),
            "demand": (self.demand_persistence, self.demand_sd),
            "log_markup": (self.demand_persistence, self.markup_sd),
            "wage": (self.wage_persistence, self.wage_sd),
            "materials_price": (self.materials_price_persistence, self.materials_price_sd),
            "capital_price": (self.capital_price_persistence, self.capital_price_sd),
            "hiring_wedge": (self.hiring_wedge_persistence, self.hiring_wedge_sd),
            "labor_productivity": (0.9, self.labor_augmenting_sd),
        }
        size_key, *keys = jax.random.split(key, 1 + len(laws))
        shape = _BURN_IN + self.n_periods, len(industries.code)
        shocks = {
            name: autoregression(shock_key, shape, *law)
            for shock_key, (name, law) in zip(keys, laws.items(), strict=True)
        }
        size = self.size_sd * jax.random.normal(size_key, shape[1:])
        shocks["demand"] += size
        for name in ("wage", "materials_price", "capital_price"):
            shocks[name] += getattr(self, f"{name}_size_effect") * size
        from_middle = jnp.arange(shape[0])[:, None] - _BURN_IN - (self.n_periods - 1) / 2
        shocks["labor_productivity"] += self.labor_augmenting_growth * from_middle
        relative = shocks["log_markup"] + self.markup_size_effect * size
        shocks["log_markup"] = industries.log_markup * jnp.exp(relative)
        lasting = jax.random.normal(jax.random.fold_in(size_key, 1), shape[1:])
        shocks["productivity"] += self.fixed_productivity_sd * lasting
        return shocks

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
            choices = firm.shifted(now["shift"]).choose(
                level + now["tangent"] + now["productivity"] + firm.capital_elasticity * capital,
                now["demand"],
                self.demand_elasticity,
                now["log_markup"],
                now["shadow_wage"],
                now["materials_price"],
                self._wage_slope,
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
        for name, price in {"output": "log_price", "materials": "log_materials_price"}.items():
            relative = self._within(industries, records[price])
            unseen = jnp.where(self.revenue_only, relative, self.price_indices * relative.mean(0))
            logs[f"log_{name}"] += unseen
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
