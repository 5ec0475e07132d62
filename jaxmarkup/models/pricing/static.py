"""Static pricing: the markup is set afresh in each period, from the elasticity of demand."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.economics.costs import inverted_materials_demand
from jaxmarkup.economics.laws import Shifts, forecast
from jaxmarkup.economics.markups import static_log_markup
from jaxmarkup.estimation.equations import Context
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import statistics
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts.production import Column
from jaxmarkup.models.pricing.problem import Components, PricingProblem

_ENDLESS = 10.0  # the log of a demand elasticity


class StaticPricingProblem(PricingProblem):
    """The markup follows from the demand elasticity, so the margin equation has no constant of its
    own. The mean of its residual is one more moment."""

    every_shift: Shifts | None = eqx.field(kw_only=True)  # in rows without a lag too

    @property
    def n_markup(self) -> int:
        return 1 + len(self.innovations + self.states)

    @property
    def n_linear(self) -> int:
        return self.n_productivity

    def _index(self, parameters: Array, shifts: Shifts) -> Column:
        terms = [jnp.ones_like(self.data.present), *shifts.together]
        return forecast(terms, parameters[self.n_technology :])

    def expected_markup(self, parameters: Parameters, past: Column, shifts: Shifts) -> Column:
        return static_log_markup(self._index(parameters, shifts))

    def _set_markup(self, parameters: Parameters) -> Column:
        return static_log_markup(self._index(parameters, self.data.shifts))

    def states_of(self, parameters: Parameters, now: Components) -> Components:
        """Productivity follows from the markup that the firm set, and not from a noisy margin."""
        if self.every_shift is None:
            return now
        markup = static_log_markup(self._index(parameters, self.every_shift))
        markup -= statistics.weighted_mean(markup, self.data.present)
        return now._replace(
            productivity=inverted_materials_demand(now.input_cost, self.data.logs.price, markup)
        )

    def persistences(self, parameters: Array, now: Components, usable: Column) -> Named:
        """This law has no past in it, so the markup's persistence is the measured one."""
        result = super().persistences(parameters, now, usable)
        before = now.markup[self.data.previous]
        result["markup_persistence"] = statistics.weighted_slope(now.markup, before, usable)
        return result

    def fitted_log_markup(self, parameters: Array, now: Components, error: Column) -> Column:
        if not self.form.summarizes_laws:
            return super().fitted_log_markup(parameters, now, error)
        # No demand elasticity gives a markup below one, so the period effects are no part of it.
        return jnp.where(jnp.isnan(error), jnp.nan, self._set_markup(parameters))

    def on_bound(self, parameters: Parameters) -> Array:
        """Demand has become perfectly elastic for some firms, whose markup can fall no further."""
        return self._index(parameters, self.data.shifts).max() > _ENDLESS

    def mean_errors(self, parameters: Parameters) -> list[Array]:
        now, equation = self.components(parameters), self.equations[0]
        errors = self.log_markup(parameters, now) - self._set_markup(parameters)
        level = jax.ops.segment_sum(
            errors * equation.scale**2, equation.products.cluster, len(self.data.bills.sizes)
        )
        return [*super().mean_errors(parameters), level]

    def start_from(self, values: Array, context: Context) -> Array:
        """With the one demand elasticity that fits the mean markup."""
        log_markup = self.log_markup(values, self.components(values))
        mean = jnp.maximum(statistics.weighted_mean(log_markup, self.data.present), 0.05)
        return jnp.concatenate(
            [values, jnp.zeros(self.n_markup).at[0].set(-jnp.log(jnp.expm1(mean)))]
        )

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = super().estimates(parameters, context)
        elasticity = 1 + jnp.exp(jnp.minimum(self._index(parameters, self.data.shifts), 50))
        usable = self.row_weights(context) * (self.equations[0].scale > 0)
        result["demand_elasticity"] = statistics.weighted_mean(elasticity, usable)
        return result
