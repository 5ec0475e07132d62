"""The forms of the markup's law: cubic and linear ones, each with a fast step, and static."""

from functools import partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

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
from jaxmarkup.models.pricing.projection import ProjectingProblem, Projector
from jaxmarkup.parts.production import Column

Pair = tuple[Column, Column]

_ENDLESS = 10.0  # the log of a demand elasticity


class CubicPricingProblem(ProjectingProblem):
    """The powers of the past move with the parameters, and so go over the rows in each step."""

    def fixed_moments(self, projector: Projector) -> Array:
        return jnp.stack([*compress(self._terms((1.0, 1.0)), self._is_fixed)]) @ projector

    def linear_parts(self, searched: Array, context: Context) -> tuple[Moments, Array]:
        return self.near(searched, context)[:2]

    def near(self, searched: Array, context: Context) -> Near:
        """Each law's slope is taken once for a row, and not again for each parameter."""
        point, context = jax.lax.stop_gradient(searched), self.for_solving(context)
        (projector, fixed), data, split = context.extra, self.data, self._split
        now, moves = self._with_moves(point)
        # Cut only afterwards: a loop that overwrites its own input is not vectorised.
        scaled = now.markup / data.spreads[0], now.productivity / data.spreads[1]
        markup, productivity = (own[:-1] for own in jax.lax.optimization_barrier(scaled))
        past = markup, productivity
        sides = now.markup[1:], (data.price - now.input_cost)[1:]
        moving = [*sides, *compress(self._terms(past), ~self._is_fixed)]
        order = np.argsort(np.argsort([False, False, *self._is_fixed], stable=True))
        sums = jnp.vstack([jnp.stack(moving) @ projector, fixed])[order]
        margin = jnp.vstack([sums[:1], sums[2 : 2 + self.n_markup]])[:, :split]
        level, slope = self.parts_of(margin, sums[1:, split:], searched, context)

        def moments(linear: Array) -> Moments:
            slopes = self._slopes(past, moves, linear, projector)
            moved = jnp.pad(product(slopes.T, searched - point), (0, len(self.mean_sizes)))
            return level + product(slope, linear) + moved

        return jax.lax.stop_gradient(level), slope, moments

    def _with_moves(self, point: Array) -> tuple[Components, list[Components]]:
        """And their slopes in each parameter, with no arithmetic on a slope of zero."""
        wedges, of_wedges = jax.linearize(self.wedges, point)

        def at(place: int, value: Array, own: Array = wedges) -> Components:
            elasticities: Any = [value if other == place else point[other] for other in range(3)]
            return Components.of(elasticities, self.data.logs, own)

        moves = [
            jax.jvp(partial(at, place), (point[place],), (1.0,))[1]
            if place < self._first_in_wedges
            else jax.jvp(partial(at, place), (point[place], wedges), (1.0, of_wedges(along)))[1]
            for place, along in enumerate(np.eye(len(point)))
        ]
        return Components.of(point[:3], self.data.logs, wedges), moves

    def _slopes(
        self, past: Pair, moves: list[Components], linear: Array, projector: Array
    ) -> Float[Array, "parameters instruments"]:
        def laws(at: Pair) -> Pair:
            own, count = self._terms(at), self.n_markup
            return forecast(own[:count], linear), forecast(own[count:], linear[count:])

        on_past = jax.jvp(laws, (past,), (jax.tree.map(jnp.ones_like, past),))[1]
        # XLA repeats cheap arithmetic for each parameter, but not what ends in a division.
        on_markup, on_productivity = (own / self.data.spreads[at] for at, own in enumerate(on_past))
        of_price, of_margin = [], []
        for place, move in enumerate(moves):
            markup = jnp.zeros(())
            if place >= self._first_in_wedges:
                markup = on_markup * move.markup[:-1]
                of_margin.append(move.markup[1:] - markup)
            productivity = on_productivity * move.productivity[:-1]
            of_price.append(-expected_log_price(markup, move.input_cost[1:], productivity))
        price, margin = jnp.split(jnp.stack(of_price + of_margin) @ projector, [len(moves)])
        margin = jnp.pad(margin, ((len(moves) - len(margin), 0), (0, 0)))
        return jnp.where(np.arange(price.shape[1]) < self._split, margin, price)

    def _terms(self, past: Any) -> list[Column]:
        shifters = jax.tree.map(lambda column: column[1:], (self.data.capital, self.data.shifts))
        return _terms(past, *shifters)

    @property
    def _is_fixed(self) -> NDArray[np.bool_]:
        """Which of the terms are without the past."""
        ones = jax.tree.map(lambda _: 1.0, self.data.shifts)
        return np.array(_terms((0.0, 0.0), 1.0, ones)).astype(bool)


def _terms(past: Any, capital: Any, shifts: Shifts) -> list[Column]:
    """Of both laws, from the lagged markup and productivity."""
    return [*markup_terms(past[0], capital, shifts), *productivity_terms(past[1], shifts)]


class LinearPricingProblem(ProjectingProblem):
    """Linear laws make every term a combination of the data and the two wedges, and so its moments
    are the same combination of theirs. Only the wedges go over the rows in a solver's step."""

    def near(self, searched: Array, context: Context) -> Near:
        level, slope = self.linear_parts(searched, context)
        fixed = jax.lax.stop_gradient((level, slope))
        return fixed[0], fixed[1], lambda linear: level + product(slope, linear)

    def fixed_moments(self, projector: Projector) -> Array:
        data = self.data
        lags = (column[data.previous] for column in data.logs)
        columns = [*data.logs, *lags, *data.shifts.kinds, *data.shifts.market_state]
        return jnp.stack(columns)[:, 1:] @ projector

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
        first = self._first_in_wedges

        def both(own: Array) -> Array:
            wedges, is_now = self.wedges(jnp.pad(own, (first, 0))), np.arange(2)[:, None, None] == 0
            return jnp.where(is_now, wedges[:, 1:], wedges[:, :-1]).reshape(4, -1)

        return moments_near(both, searched[first:], context.extra.projector).reshape(2, 2, -1)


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

    def for_solving(self, context: Context) -> Context:
        return self.with_instruments(context, 0, 1)

    def linear_parts(self, searched: Array, context: Context) -> tuple[Moments, Array]:
        past = self.data.past(self.components(searched))[1]
        terms = productivity_terms(past, self.data.shifts, self.form.linear)
        slope = self.equations[1].summed(jnp.asarray(terms), context.tables[1], context.weights).T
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
