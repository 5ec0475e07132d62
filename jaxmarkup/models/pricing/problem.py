"""The margin and price equations of Jaumandreu and Lin.

The parameters are the three elasticities, the weight on labour's adjustment cost if there is one,
the markup's coefficients, and productivity's. Those that enter linearly are concentrated out.
"""

from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarkup.economics.costs import (
    input_cost,
    inverted_materials_demand,
    labor_wedge,
    log_bill_ratio,
)
from jaxmarkup.economics.laws import (
    Shifts,
    expected_log_price,
    forecast,
    markup_terms,
    productivity_terms,
)
from jaxmarkup.economics.logs import guarded_log
from jaxmarkup.economics.markups import margin_log_markup
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import statistics
from jaxmarkup.gmm.equation import Residual
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts.bills import BillRatio
from jaxmarkup.models.parts.production import Column, coefficient_names, scale_estimates

# Ranges of the starts for the elasticities of capital and labour, the scale, and the adjustment.
_START_RANGES = np.array([[0.0, 0.3], [0.05, 0.6], [0.6, 1.2], [0.0, 1.0]])


Law = Callable[[Parameters, Column, Shifts], Column]  # of last period's value


class Logs(NamedTuple):
    """Centred, and zero on padding."""

    margin: Column
    price: Column
    capital: Column
    materials: Column
    wage: Column
    materials_price: Column


class Data(NamedTuple):
    logs: Logs
    labor_gap: Column  # of the shadow wage over the wage, by the firm's usual ratio
    common_ratio: Array  # whether the usual ratio of the bills is that of the elasticities instead
    labor_share: Column  # of variable cost
    bills: BillRatio
    shifts: Shifts
    present: Column
    previous: Int[Array, " rows"]
    mean_margin: Array
    mean_price: Array
    spreads: Array  # roughly, of the markup and of productivity, so that powers are of order one


class Components(NamedTuple):
    """The price is markup + input_cost - productivity, each up to a constant."""

    markup: Column
    input_cost: Column
    productivity: Column

    @classmethod
    def of(cls, elasticities: Array, logs: Logs, wedges: Array) -> "Components":
        of_cost, of_wage = wedges
        markup, wage = logs.margin - of_cost, logs.wage + of_wage
        cost = input_cost(elasticities, logs.capital, logs.materials, wage, logs.materials_price)
        return cls(markup, cost, inverted_materials_demand(cost, logs.price, markup))


class Form(NamedTuple):
    """The model's options that shape the equations."""

    labor_adjustment: bool
    may_share_ratio: bool
    bill_ratio: bool
    linear: bool
    summarizes_laws: bool


class PricingProblem(EquationProblem):
    data: Data
    inputs: tuple[str, ...] = eqx.field(static=True)
    innovations: tuple[str, ...] = eqx.field(static=True)
    states: tuple[str, ...] = eqx.field(static=True)
    form: Form = eqx.field(static=True)

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        return tuple(Residual(jnp.zeros(0), by_row) for by_row in self.row_errors(parameters))

    def row_errors(self, parameters: Parameters) -> tuple[Column, Column]:
        now, previous = self.components(parameters), self.data.previous
        before = Components._make(values[previous] for values in self.states_of(parameters, now))
        return self.equation_errors(parameters, now, before)

    def states_of(self, parameters: Parameters, now: Components) -> Components:
        """What the next period's laws start from."""
        return now

    def equation_errors(
        self, parameters: Parameters, now: Components, before: Components
    ) -> tuple[Column, Column]:
        """r - vc = -ln ν + F + u1 and p = F + input cost - G + u2, given period effects."""
        markup = self.expected_markup(parameters, before.markup, self.data.shifts)
        productivity = self.expected_productivity(parameters, before.productivity, self.data.shifts)
        price = expected_log_price(markup, now.input_cost, productivity)
        return now.markup - markup, self.data.logs.price - price

    def expected_markup(self, parameters: Parameters, past: Column, shifts: Shifts) -> Column:
        """F."""
        past /= self.data.spreads[0]
        terms = markup_terms(past, self.data.logs.capital, shifts, self.form.linear)
        return forecast(terms, parameters[self.n_technology :])

    def expected_productivity(self, parameters: Parameters, past: Column, shifts: Shifts) -> Column:
        """G."""
        terms = productivity_terms(past / self.data.spreads[1], shifts, self.form.linear)
        return forecast(terms, parameters[-self.n_productivity :])

    def components(self, parameters: Parameters) -> Components:
        return Components.of(parameters[:3], self.data.logs, self.wedges(parameters))

    def wedges(self, parameters: Parameters) -> Float[Array, "2 rows"]:
        """How much labour's adjustment cost raises the logs of variable cost and of the wage."""
        if not self.form.labor_adjustment:
            return jnp.zeros(2)
        gap, share = self.data.labor_gap, self.data.labor_share
        if self.form.may_share_ratio:
            usual = jnp.exp(log_bill_ratio(parameters[1], parameters[2]))
            common = self.data.present * (usual * (1 - share) / jnp.maximum(share, 1e-6) - 1)
            gap = jnp.where(self.data.common_ratio, common, gap)
        shares = jnp.where(np.array([[True], [False]]), share, 1.0)  # labour's in each of the two
        return labor_wedge(parameters[3], gap, shares)

    def mean_errors(self, parameters: Parameters) -> list[Array]:
        if not self.form.bill_ratio:
            return []
        return [self.data.bills.errors(parameters[1], parameters[2])]

    @property
    def n_technology(self) -> int:
        return 4 if self.form.labor_adjustment else 3

    @property
    def n_markup(self) -> int:
        shifts = len(self.innovations + self.states)
        return 2 + shifts if self.form.linear else 4 + 2 * shifts

    @property
    def n_productivity(self) -> int:
        return (1 if self.form.linear else 3) * (1 + len(self.data.shifts.kinds))

    @property
    def n_linear(self) -> int:
        return self.n_markup + self.n_productivity

    @property
    def touches_rows(self) -> bool:
        return True

    def starts(self, count: int, context: Context) -> Array:
        low, high = _START_RANGES[: self.n_technology].T
        starts = low + (high - low) * sobol(count, self.n_technology)
        starts[:, 2] -= starts[:, 1]
        return jax.vmap(lambda start: self.start_from(start, context))(starts)

    def likely_starts(self, count: int, context: Context) -> Array:
        """With constant returns, and labour and materials in the ratio of their bills."""
        scale, adjustment = sobol(count, 2).T
        scale = 0.75 + 0.22 * scale
        share = jnp.nan_to_num(jax.nn.sigmoid(self.data.bills.mean), nan=0.3)
        starts = jnp.column_stack([1 - scale, share * scale, (1 - share) * scale, adjustment])
        return jax.vmap(lambda start: self.start_from(start, context))(
            starts[:, : self.n_technology]
        )

    @property
    def log_bills(self) -> dict[str, Array]:
        labor, materials = coefficient_names(self.inputs[1:], 1)
        return {labor: self.data.bills.mean, materials: jnp.zeros(())}

    def log_markup(self, parameters: Array, now: Components) -> Column:
        return margin_log_markup(
            now.markup + self.data.mean_margin, guarded_log(parameters[1] + parameters[2])
        )

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        data, now = self.data, self.components(parameters)
        by_row = self.row_weights(context)
        present, usable = by_row * data.present, by_row * (self.equations[0].scale > 0)
        result = scale_estimates(self.inputs, parameters[:3], parameters[1:3])
        if self.form.labor_adjustment:
            result["labor_adjustment"] = parameters[3]

        def mean_effects(law: Law, values: Column) -> Array:
            def mean(change: Array) -> Array:
                moved = [shift + change[place] for place, shift in enumerate(data.shifts.together)]
                shifts = Shifts(moved[: len(self.innovations)], moved[len(self.innovations) :])
                expected = law(parameters, values[data.previous], shifts)
                return statistics.weighted_mean(expected, usable)

            effects: Array = jax.jacfwd(mean)(jnp.zeros(len(data.shifts.together)))
            return effects

        states = self.states_of(parameters, now)
        on_productivity = mean_effects(self.expected_productivity, states.productivity)
        on_markup = mean_effects(self.expected_markup, now.markup)
        for position, name in enumerate(self.innovations):
            result[f"shifter[{name}]"] = on_productivity[position]
        for position, name in enumerate(self.innovations + self.states):
            result[f"markup_shifter[{name}]"] = on_markup[position]
        result.update(self.persistences(parameters, states, usable))
        log_markup, counted = self.log_markup(parameters, now), present
        if self.form.summarizes_laws:
            error = jnp.nan_to_num(self.errors(parameters, context)[0])
            log_markup, counted = self.fitted_log_markup(parameters, now, error), usable
        result["mean_log_markup"] = statistics.weighted_mean(log_markup, counted)
        result["median_markup"] = jnp.exp(statistics.weighted_median(log_markup, counted))
        result["negative_log_markup_share"] = statistics.share_negative(log_markup, counted)
        result["mean_positive_log_markup"] = statistics.mean_of_positive(log_markup, counted)
        return result

    def persistences(self, parameters: Array, now: Components, usable: Column) -> Named:
        """The laws' mean slopes, or else those of the measured values, which noise flattens."""

        def slope(law: Law, values: Column) -> Array:
            past = values[self.data.previous]
            if not self.form.summarizes_laws:
                return statistics.weighted_slope(values, past, usable)
            _, slopes = jax.jvp(
                lambda at: law(parameters, at, self.data.shifts), (past,), (jnp.ones_like(past),)
            )
            return statistics.weighted_mean(slopes, usable)

        return OrderedDict(
            persistence=slope(self.expected_productivity, now.productivity),
            markup_persistence=slope(self.expected_markup, now.markup),
        )

    def fitted_log_markup(self, parameters: Array, now: Components, error: Column) -> Column:
        """F with its period effects, given the margin equation's error."""
        return self.log_markup(parameters, now) - error

    def stages(self, parameters: Parameters, context: Context) -> list[Column]:
        return self.errors(parameters, context)

    def observations(self, parameters: Parameters, stages: list[Column]) -> Named:
        (margin_error, price_error), now = stages, self.components(parameters)
        log_markup = self.log_markup(parameters, now)
        return OrderedDict(
            markup=jnp.exp(log_markup),
            log_markup=log_markup,
            marginal_cost=jnp.exp(self.data.logs.price + self.data.mean_price - log_markup),
            productivity=now.productivity,
            input_cost=now.input_cost,
            expected_log_markup=self.fitted_log_markup(parameters, now, margin_error),
            expected_productivity=now.productivity - margin_error + price_error,
        )
