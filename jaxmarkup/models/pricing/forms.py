"""The forms of the markup's law: cubic and linear ones, each with a fast step, and static."""

from functools import partial
from itertools import compress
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
from jaxmarkup.gmm.rows import summed
from jaxmarkup.gmm.system import Moments, Near, Parameters
from jaxmarkup.models.pricing.problem import Components, PricingProblem
from jaxmarkup.parts.production import Column

Pair = tuple[Column, Column]

_ENDLESS = 10.0  # the log of a demand elasticity


class CubicPricingProblem(PricingProblem):
    """A usable row's lag is the row before it. So the first row is never usable, and a solver's
    step pairs the others with the rows before."""

    def near(self, searched: Array, context: Context) -> Near:
        """Each law's slope is taken once for a row, and not again for each parameter."""
        point, data, split = jax.lax.stop_gradient(searched), self.data, self._split
        projector = self.projector(context)[1:]
        now, moves = jax.vmap(
            lambda along: jax.jvp(self.components, (point,), (along,)), out_axes=(None, 0)
        )(np.eye(len(point)))
        past = now.markup[:-1] / data.spreads[0], now.productivity[:-1] / data.spreads[1]
        shifters = jax.tree.map(lambda column: column[1:], (data.capital, data.shifts))
        sides = now.markup[1:], (data.price - now.input_cost)[1:]
        sums = _summed_terms(sides, past, shifters, projector)
        margin = jnp.vstack([sums[:1], sums[2 : 2 + self.n_markup]])[:, :split]
        level, slope = self.parts_of(margin, sums[1:, split:], searched, context)

        def moments(linear: Array) -> Moments:
            def laws(at: Pair) -> Pair:
                own, count = _terms(at, shifters), self.n_markup
                return forecast(own[:count], linear), forecast(own[count:], linear[count:])

            on_past = jax.jvp(laws, (past,), (jax.tree.map(jnp.ones_like, past),))[1]
            # XLA repeats cheap arithmetic for each parameter, but not what ends in a division.
            markup = on_past[0] / data.spreads[0] * moves.markup[:, :-1]
            productivity = on_past[1] / data.spreads[1] * moves.productivity[:, :-1]
            price = expected_log_price(markup, moves.input_cost[:, 1:], productivity)
            of_margin = summed(moves.markup[:, 1:] - markup, projector[:, :split])
            slopes = jnp.hstack([of_margin, -summed(price, projector)[:, split:]])
            moved = jnp.pad(product(slopes.T, searched - point), (0, len(self.mean_sizes)))
            return level + product(slope, linear) + moved

        return jax.lax.stop_gradient(level), slope, moments


def _terms(past: Pair, shifters: tuple[Column, Shifts]) -> list[Column]:
    """Of both laws, from the lagged markup and productivity, and from capital and the shifts."""
    return [*markup_terms(past[0], *shifters), *productivity_terms(past[1], shifters[1])]


def _summed_terms(
    sides: Pair, past: Pair, shifters: tuple[Column, Shifts], projector: Array
) -> Float[Array, "terms instruments"]:
    """The moments of the equations' left sides and then of the `_terms`.

    Those without the past are summed apart, so that a solver takes them out of its loop.
    """
    terms = [*sides, *_terms(past, shifters)]
    no_past, ones = jax.tree.map(lambda _: 0.0, past), jax.tree.map(lambda _: 1.0, shifters)
    fixed = np.array([*no_past, *_terms(no_past, ones)]) != 0
    parts = [summed(jnp.stack([*compress(terms, own)]), projector) for own in (~fixed, fixed)]
    return jnp.vstack(parts)[np.argsort(np.argsort(fixed, stable=True))]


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
        projector = self.projector(context)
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
        split = self._split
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
        others = self._split, len(self.mean_sizes)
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
