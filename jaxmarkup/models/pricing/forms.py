"""The forms of the markup's law: cubic and linear ones, each with a fast step, and static."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.economics.laws import (
    Shifts,
    expected_log_price,
    forecast,
    markup_terms,
    productivity_terms,
)
from jaxmarkup.economics.markups import static_log_markup
from jaxmarkup.estimation.equations import Context
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import statistics
from jaxmarkup.gmm.equation import moments_near
from jaxmarkup.gmm.linalg import product
from jaxmarkup.gmm.system import Moments, Near, Parameters
from jaxmarkup.models.pricing.problem import Components, PricingProblem
from jaxmarkup.parts.production import Column

_ENDLESS = 10.0  # the log of a demand elasticity


class CubicPricingProblem(PricingProblem):
    def near(self, searched: Array, context: Context) -> Near:
        """Each law's slope is taken once for a row, and not again for each parameter."""
        context, point = self.for_solving(context), jax.lax.stop_gradient(searched)
        now, moves = jax.vmap(
            lambda along: jax.jvp(self.components, (point,), (along,)), out_axes=(None, 0)
        )(np.eye(len(point)))
        level, slope = self.parts_of(*self.projected_terms(now, context), searched, context)

        def moments(linear: Array) -> Moments:
            of_markup, of_productivity = self._law_slopes(linear, now)
            # A usable row's lag is the row before it, and so the first row is never usable.
            markup = of_markup[1:] * moves.markup[:, :-1]
            productivity = of_productivity[1:] * moves.productivity[:, :-1]
            price = expected_log_price(markup, moves.input_cost[:, 1:], productivity)
            errors = (
                jnp.pad(own, ((0, 0), (1, 0))) for own in (moves.markup[:, 1:] - markup, -price)
            )
            slopes = jnp.hstack([self.projected(*own, context) for own in enumerate(errors)])
            moved = jnp.pad(product(slopes.T, searched - point), (0, len(self.mean_sizes)))
            return level + product(slope, linear) + moved

        return jax.lax.stop_gradient(level), slope, moments

    def _law_slopes(self, linear: Array, now: Components) -> tuple[Column, Column]:
        data = self.data

        def laws(markup: Column, productivity: Column) -> tuple[Column, Column]:
            return (
                forecast(markup_terms(markup, data.capital, data.shifts), linear),
                forecast(productivity_terms(productivity, data.shifts), linear[self.n_markup :]),
            )

        slopes = jax.jvp(laws, data.past(now), (jnp.ones_like(data.price),) * 2)[1]
        # XLA repeats cheap arithmetic for each parameter, but not what ends in a division.
        return slopes[0] / data.spreads[0], slopes[1] / data.spreads[1]


class _Projected(NamedTuple):
    """For both equations, side by side."""

    projector: Float[Array, "rows instruments"]
    data: Float[Array, "columns instruments"]


class LinearPricingProblem(PricingProblem):
    """Linear laws make every term a combination of the data and the two wedges, and so its moments
    are the same combination of theirs. Only the wedges go over the rows in a solver's step."""

    def near(self, searched: Array, context: Context) -> Near:
        level, slope = self.linear_parts(searched, context)
        fixed = jax.lax.stop_gradient((level, slope))
        return fixed[0], fixed[1], lambda linear: level + product(slope, linear)

    def for_solving(self, context: Context) -> Context:
        if context.extra is not None:
            return context
        context, data = super().for_solving(context), self.data
        lags = (column[data.previous] for column in data.logs)
        columns = [*data.logs, *lags, *data.shifts.kinds, *data.shifts.market_state]
        pairs = zip(self.equations, context.tables, strict=True)
        projector = jnp.hstack([one.projector(tables, context.weights) for one, tables in pairs])
        return context._replace(extra=_Projected(projector, jnp.stack(columns) @ projector))

    def linear_parts(self, searched: Array, context: Context) -> tuple[Moments, Array]:
        context, count = self.for_solving(context), len(self.data.logs)
        ends = np.cumsum([count, count, len(self.data.shifts.kinds)])
        logs, lags, kinds, states = jnp.split(context.extra.data, ends)
        wedges = self._projected_wedges(searched, context)
        now, before = map(partial(Components.of, searched[:3]), (logs, lags), wedges)
        shifts = Shifts(list(kinds[: len(self.innovations)]), list(states))
        markup = markup_terms(before.markup / self.data.spreads[0], logs[2], shifts, linear=True)
        # The moments of having both innovations are no product of each one's.
        productivity = [before.productivity / self.data.spreads[1], *kinds]
        split = self.equations[0].n_instruments
        margin = jnp.stack([now.markup, *markup])[:, :split]
        price = jnp.stack([logs[1] - now.input_cost, *markup, *productivity])[:, split:]
        return self.parts_of(margin, price, searched, context)

    def _projected_wedges(self, searched: Array, context: Context) -> Any:
        """Now and a period before."""
        if not self.form.labor_adjustment:
            return np.zeros((2, 2))
        first = 1 if self.form.common_ratio else 3  # of the parameters that move them

        def both(own: Array) -> Array:
            """A usable row's lag is the row before it, and so the first row is never usable."""
            wedges, is_now = self.wedges(jnp.pad(own, (first, 0))), np.arange(2)[:, None, None] == 0
            return jnp.where(is_now, wedges[:, 1:], wedges[:, :-1]).reshape(4, -1)

        return moments_near(both, searched[first:], context.extra.projector[1:]).reshape(2, 2, -1)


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
        return self.expected_markup(parameters, now, self.data.shifts) + 0 * error

    def on_bound(self, parameters: Parameters) -> Array:
        """Demand has become perfectly elastic for some firms, whose markup can fall no further."""
        return self._index(parameters, self.data.shifts).max() > _ENDLESS

    def mean_errors(self, parameters: Parameters) -> list[Array]:
        now, equation = self.components(parameters), self.equations[0]
        errors = self.log_markup(parameters, now) - self.expected_markup(
            parameters, now, self.data.shifts
        )
        level = jax.ops.segment_sum(
            errors * equation.scale**2, equation.products.cluster, len(self.data.bills.sizes)
        )
        return [*super().mean_errors(parameters), level]

    def linear_parts(self, searched: Array, context: Context) -> tuple[Moments, Array]:
        past = self.data.past(self.components(searched))[1]
        terms = productivity_terms(past, self.data.shifts, self.form.linear)
        slope = self.projected(1, terms, context).T
        level = self.moments(jnp.concatenate([searched, jnp.zeros(self.n_linear)]), context)
        others = self.equations[0].n_instruments, len(self.mean_sizes)
        return level, jnp.pad(slope, (others, (0, 0)))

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
