"""The margin and price equations.

The parameters are the three elasticities, the weight on labour's adjustment cost if there is one,
the markup's coefficients, and productivity's. Those that enter linearly are concentrated out.
"""

from collections import OrderedDict
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Int

from jaxmarkup.economics.costs import (
    guarded_log,
    input_cost,
    inverted_materials_demand,
    labor_wedge,
)
from jaxmarkup.economics.laws import (
    Shifts,
    expected_log_price,
    forecast,
    markup_terms,
    productivity_terms,
)
from jaxmarkup.economics.markups import margin_log_markup, static_log_markup
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import statistics
from jaxmarkup.gmm.equation import Residual
from jaxmarkup.gmm.search import sobol
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.parts.production import Column, coefficient_names, scale_estimates

# Ranges of the starts for the elasticities of capital and labour, the scale, and the adjustment.
_START_RANGES = np.array([[0.0, 0.3], [0.05, 0.6], [0.6, 1.2], [0.0, 1.0]])


class Data(NamedTuple):
    """Logs are centred, and all is zero on padding."""

    margin: Column
    price: Column
    capital: Column
    materials: Column
    wage: Column
    materials_price: Column
    labor_gap: Column  # of the shadow wage over the wage
    labor_share: Column  # of variable cost
    log_bill_ratio: Array  # the mean, of labour's over materials'; NaN if prices are indices
    shifts: Shifts
    present: Column
    previous: Int[Array, " rows"]
    mean_margin: Array
    mean_price: Array
    spreads: Array  # roughly, of the markup and of productivity

    def past(self, now: "Components") -> tuple[Column, Column]:
        """The lagged markup and productivity, scaled so that their powers are of order one."""
        # A usable row's lag is the row before it, and a shift is much quicker than a gather.
        both = jnp.roll(jnp.stack([now.markup, now.productivity]), 1, 1) / self.spreads[:, None]
        markup, productivity = jax.lax.optimization_barrier(both)
        return markup, productivity


class Components(NamedTuple):
    """The price is markup + input_cost - productivity, each up to a constant."""

    markup: Column
    input_cost: Column
    productivity: Column


class PricingProblem(EquationProblem):
    data: Data
    inputs: tuple[str, ...] = eqx.field(static=True)
    innovations: tuple[str, ...] = eqx.field(static=True)
    states: tuple[str, ...] = eqx.field(static=True)
    labor_adjustment: bool = eqx.field(static=True)

    @property
    def n_technology(self) -> int:
        return 3 + self.labor_adjustment

    @property
    def n_markup(self) -> int:
        return 4 + 2 * len(self.innovations + self.states)

    @property
    def n_productivity(self) -> int:
        return 3 * (1 + len(self.data.shifts.kinds))

    @property
    def n_linear(self) -> int:
        return self.n_markup + self.n_productivity

    def components(self, parameters: Array) -> Components:
        data, markup, wage = self.data, self.data.margin, self.data.wage
        if self.labor_adjustment:
            markup -= labor_wedge(parameters[3], data.labor_gap, data.labor_share)
            wage += labor_wedge(parameters[3], data.labor_gap)
        cost = input_cost(parameters[:3], data.capital, data.materials, wage, data.materials_price)
        return Components(markup, cost, inverted_materials_demand(cost, data.price, markup))

    def expected_markup(self, parameters: Array, now: Components, shifts: Shifts) -> Column:
        terms = markup_terms(self.data.past(now)[0], self.data.capital, shifts)
        return forecast(terms, parameters[self.n_technology :])

    def expected_productivity(self, parameters: Array, now: Components, shifts: Shifts) -> Column:
        terms = productivity_terms(self.data.past(now)[1], shifts)
        return forecast(terms, parameters[-self.n_productivity :])

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        now, shifts = self.components(parameters), self.data.shifts
        markup = self.expected_markup(parameters, now, shifts)
        price = expected_log_price(
            markup, now.input_cost, self.expected_productivity(parameters, now, shifts)
        )
        nothing = jnp.zeros(0)
        return Residual(nothing, now.markup - markup), Residual(nothing, self.data.price - price)

    def context(self, weights: Weights) -> Context:
        context = super().context(weights)
        return context._replace(extra=self.equations[1].projector(context.tables[1], weights))

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        by_row = [cast(Array, residual.by_row) for residual in self.residuals(parameters, context)]
        return self._both(*(jnp.stack(by_row) @ context.extra))

    def linear_parts(self, searched: Array, context: Context) -> tuple[Moments, Array]:
        data, now = self.data, self.components(searched)
        markup = markup_terms(data.past(now)[0], data.capital, data.shifts)
        productivity = productivity_terms(data.past(now)[1], data.shifts)
        sums = (
            jnp.stack([now.markup, data.price - now.input_cost, *markup, *productivity])
            @ context.extra
        )
        levels, on_markup, on_productivity = jnp.split(sums, [2, 2 + self.n_markup])
        slope = jnp.vstack(
            [-self._both(on_markup, on_markup), self._both(0 * on_productivity, on_productivity)]
        )
        return self._both(*levels), slope.T

    def _both(self, margin: Array, price: Array) -> Array:
        """The margin equation's instruments are the first of the price equation's."""
        return jnp.concatenate([margin[..., : self.equations[0].n_instruments], price], axis=-1)

    def starts(self, count: int, context: Context) -> Array:
        low, high = _START_RANGES[: self.n_technology].T
        starts = low + (high - low) * sobol(count, self.n_technology)
        starts[:, 2] -= starts[:, 1]
        return jax.vmap(lambda start: self.start_from(start, context))(starts)

    def likely_starts(self, count: int, context: Context) -> Array:
        """With constant returns, and labour and materials in the ratio of their bills."""
        scale, adjustment = sobol(count, 2).T
        scale = 0.75 + 0.22 * scale
        share = jnp.nan_to_num(jax.nn.sigmoid(self.data.log_bill_ratio), nan=0.3)
        starts = jnp.column_stack([1 - scale, share * scale, (1 - share) * scale, adjustment])
        return jax.vmap(lambda start: self.start_from(start, context))(
            starts[:, : self.n_technology]
        )

    @property
    def log_bills(self) -> dict[str, Array]:
        labor, materials = coefficient_names(self.inputs[1:], 1)
        return {labor: self.data.log_bill_ratio, materials: jnp.zeros(())}

    def log_markup(self, parameters: Array, now: Components) -> Column:
        return margin_log_markup(
            now.markup + self.data.mean_margin, guarded_log(parameters[1] + parameters[2])
        )

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        data, now = self.data, self.components(parameters)
        by_row = self.row_weights(context)
        present, usable = by_row * data.present, by_row * (self.equations[0].scale > 0)
        result = scale_estimates(self.inputs, parameters[:3], parameters[1:3])
        if self.labor_adjustment:
            result["labor_adjustment"] = parameters[3]

        def mean_effects(law: Any) -> Array:
            def mean(change: Array) -> Array:
                moved = [shift + change[place] for place, shift in enumerate(data.shifts.together)]
                shifts = Shifts(moved[: len(self.innovations)], moved[len(self.innovations) :])
                return statistics.weighted_mean(law(parameters, now, shifts), usable)

            effects: Array = jax.jacfwd(mean)(jnp.zeros(len(data.shifts.together)))
            return effects

        on_productivity = mean_effects(self.expected_productivity)
        on_markup = mean_effects(self.expected_markup)
        for position, name in enumerate(self.innovations):
            result[f"shifter[{name}]"] = on_productivity[position]
        for position, name in enumerate(self.innovations + self.states):
            result[f"markup_shifter[{name}]"] = on_markup[position]
        for name, values in (("persistence", now.productivity), ("markup_persistence", now.markup)):
            result[name] = statistics.weighted_slope(values, values[data.previous], usable)
        log_markup = self.log_markup(parameters, now)
        result["mean_log_markup"] = statistics.weighted_mean(log_markup, present)
        result["median_markup"] = jnp.exp(statistics.weighted_median(log_markup, present))
        result["negative_log_markup_share"] = statistics.share_negative(log_markup, present)
        result["mean_positive_log_markup"] = statistics.mean_of_positive(log_markup, present)
        return result

    def stages(self, parameters: Parameters, context: Context) -> Any:
        return self.errors(parameters, context)

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        (margin_error, price_error), now = stages, self.components(parameters)
        log_markup = self.log_markup(parameters, now)
        return OrderedDict(
            markup=jnp.exp(log_markup),
            log_markup=log_markup,
            marginal_cost=jnp.exp(self.data.price + self.data.mean_price - log_markup),
            productivity=now.productivity,
            input_cost=now.input_cost,
            expected_log_markup=log_markup - margin_error,
            expected_productivity=now.productivity - margin_error + price_error,
        )

    @property
    def numbers_per_draw(self) -> int:
        return super().numbers_per_draw + 3 * self.equations[1].products.columns.size

    @property
    def lanes(self) -> int:
        return 1


class StaticPricingProblem(PricingProblem):
    """The markup follows from the demand elasticity, so the margin equation has no constant of its
    own. The mean of its residual is one more moment."""

    @property
    def n_markup(self) -> int:
        return 1 + len(self.innovations + self.states)

    @property
    def n_linear(self) -> int:
        return self.n_productivity

    def _index(self, parameters: Array, shifts: Shifts) -> Column:
        terms = [jnp.ones_like(self.data.price), *shifts.together]
        return forecast(terms, parameters[self.n_technology :])

    def expected_markup(self, parameters: Array, now: Components, shifts: Shifts) -> Column:
        return static_log_markup(self._index(parameters, shifts))

    def _level_errors(self, parameters: Array, weights: Weights) -> Array:
        """Each cluster's sum of the margin equation's residuals, over the count of all."""
        now, equation = self.components(parameters), self.equations[0]
        errors = self.log_markup(parameters, now) - self.expected_markup(
            parameters, now, self.data.shifts
        )
        return jax.ops.segment_sum(
            errors * equation.scale**2, equation.products.cluster, len(weights)
        )

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        level = context.weights @ self._level_errors(parameters, context.weights)
        return jnp.append(super().moments(parameters, context), level)

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Context) -> Array:
        others = super().cluster_moments(parameters, weights, context)
        return jnp.column_stack([others, self._level_errors(parameters, weights)])

    def instrument_gram(self, context: Context) -> Array:
        total = self.row_weights(context) @ self.equations[0].scale ** 2
        gram: Array = block_diag(super().instrument_gram(context), total)
        return gram

    def linear_parts(self, searched: Array, context: Context) -> tuple[Moments, Array]:
        past = self.data.past(self.components(searched))[1]
        terms = productivity_terms(past, self.data.shifts)
        slope = (jnp.stack(terms) @ context.extra).T
        level = self.moments(jnp.concatenate([searched, jnp.zeros(self.n_linear)]), context)
        return level, jnp.pad(slope, ((self.equations[0].n_instruments, 1), (0, 0)))

    def start_from(self, values: Array, context: Context) -> Array:
        """With the one demand elasticity that fits the mean markup."""
        log_markup = self.log_markup(values, self.components(values))
        mean = jnp.maximum(statistics.weighted_mean(log_markup, self.data.present), 0.05)
        return jnp.concatenate(
            [values, jnp.zeros(self.n_markup).at[0].set(-jnp.log(jnp.expm1(mean)))]
        )

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = super().estimates(parameters, context)
        elasticity = 1 + jnp.exp(self._index(parameters, self.data.shifts))
        usable = self.row_weights(context) * (self.equations[0].scale > 0)
        result["demand_elasticity"] = statistics.weighted_mean(elasticity, usable)
        return result
