"""Fixed coefficients, bounds and returns to scale, as a change of variables that solvers never see.

A free coefficient is a line in its variable z, or moves within its bounds as `gmm.bounds` says.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jaxmarkup.batch.mapping import each
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.bounds import Bounds
from jaxmarkup.gmm.concentration import concentrate
from jaxmarkup.gmm.linalg import inverse, whitener
from jaxmarkup.gmm.system import Moments, Parameters, Variance, Weights

Scalar = Array | float
OPEN = -math.inf, math.inf


@dataclass(frozen=True)
class Restrictions:
    """On estimates that are, together, an affine function of as many consecutive parameters."""

    names: tuple[str, ...]
    position: int  # of the first of those parameters
    fixed: tuple[tuple[str, float], ...]
    bounds: tuple[tuple[str, tuple[float, float]], ...]
    total: float | None  # of the `summed` estimates, and of those `outside` the names
    summed: tuple[str, ...]
    outside: tuple[str, ...]
    # Each of these estimates is minus half the sum of the others listed with it.
    balanced: tuple[tuple[str, tuple[str, ...]], ...]

    @property
    def sharing(self) -> list[str]:
        """What is left of the total goes to these; the last takes the remainder."""
        return [name for name in self.summed if name not in dict(self.fixed)]

    @property
    def free(self) -> list[str]:
        determined = *dict(self.fixed), *dict(self.balanced), *self.sharing[-1:]
        return [name for name in self.names if name not in determined]

    def limits(self, name: str) -> tuple[float, float]:
        return dict(self.bounds).get(name, OPEN)

    def later_limits(self, name: str) -> tuple[float, float]:
        """Of the sum of those that share the total after this one."""
        if name not in self.sharing:
            return OPEN
        later = [self.limits(other) for other in self.sharing[self.sharing.index(name) + 1 :]]
        return sum(low for low, _ in later), sum(high for _, high in later)

    def closed(self, name: str) -> tuple[bool, bool]:
        """Whether a free coefficient has a lower and an upper end."""
        (low, high), (later_low, later_high) = self.limits(name), self.later_limits(name)
        return max(low, -later_high) > -math.inf, min(high, -later_low) < math.inf


class Chart(NamedTuple):
    """The restricted estimates are `origin + slope @ block`, for a block of inner parameters."""

    origin: Array
    slope: Array
    outside: Array


class Context(NamedTuple):
    inner: PyTree
    chart: Chart


class Restricted(Problem):
    """The parameters are the inner ones, with the variables z in place of the restricted block."""

    inner: Problem
    centre: Array
    spread: Array  # of each estimate in `rules.names`, so that z is free of units
    rules: Restrictions = eqx.field(static=True)
    n_inner: int = eqx.field(static=True)

    @classmethod
    def of(cls, inner: Problem, rules: Restrictions, weights: Weights) -> "Restricted":
        context = inner.context(weights)
        size = inner.starts(1, context).shape[1] + inner.n_linear
        chart = _chart(inner, rules, size, context)
        return cls(inner, chart.origin, jnp.linalg.norm(chart.slope, axis=1), rules, size)

    def context(self, weights: Weights) -> Context:
        return self._with_chart(self.inner.context(weights))

    def contexts(self, weights: Array, active: Array) -> tuple[Context, Array]:
        contexts, status = self.inner.contexts(weights, active)
        return each(self._with_chart, contexts, on_cpu=len(weights)), status

    def _with_chart(self, context: PyTree) -> Context:
        chart = _chart(self.inner, self.rules, self.n_inner, context)
        # Kept inverted, since every evaluation of the moments goes that way.
        scaled = chart.slope / self.spread[:, None]
        undone = inverse(scaled.T @ scaled) @ scaled.T
        undone += (jnp.eye(len(scaled)) - undone @ scaled) @ undone  # wins back the digits lost
        return Context(context, chart._replace(slope=undone / self.spread))

    def _intervals(
        self, values: dict[str, Scalar], chart: Chart
    ) -> Iterator[tuple[str, Scalar, Scalar]]:
        """Each free coefficient's ends, given the earlier ones, which the caller adds in turn."""
        rules = self.rules
        for name in rules.free:
            limits: tuple[Scalar, Scalar] = rules.limits(name)
            low, high = limits
            if name in rules.sharing:
                left, (later_low, later_high) = self._left(values, chart), rules.later_limits(name)
                low = jnp.maximum(low, left - later_high) if later_high < math.inf else low
                high = jnp.minimum(high, left - later_low) if later_low > -math.inf else high
            yield name, low, high

    def _left(self, values: dict[str, Scalar], chart: Chart) -> Array:
        taken = sum(values.get(name, 0.0) for name in self.rules.summed)
        return (self.rules.total or 0.0) - chart.outside - taken

    def _expanded(self, parameters: Parameters, context: Context) -> Parameters:
        """The inner problem's parameters."""
        rules, chart = self.rules, context.chart
        before, variables, after = jnp.split(
            parameters, np.cumsum([rules.position, len(rules.free)])
        )
        values: dict[str, Scalar] = dict(rules.fixed)
        for z, (name, low, high) in zip(variables, self._intervals(values, chart), strict=True):
            place = rules.names.index(name)
            match rules.closed(name):
                case True, True:
                    values[name] = low + (high - low) * jnp.sin(z) ** 2
                case True, False:
                    values[name] = low + self.spread[place] * z**2
                case False, True:
                    values[name] = high - self.spread[place] * z**2
                case _:
                    values[name] = self.centre[place] + self.spread[place] * z
        for name in rules.sharing[-1:]:
            values[name] = self._left(values, chart)
        for name, others in rules.balanced:
            values[name] = -sum(values[other] for other in others) / 2
        block = chart.slope @ (jnp.array([values[name] for name in rules.names]) - chart.origin)
        return jnp.concatenate([before, block, after])

    def _nearest(self, searched: Array, context: Context) -> Array:
        """The start that keeps as much of an inner start as the restrictions allow."""
        rules, first = self.rules, whitener(self.instrument_gram(context))
        point = concentrate(self.inner, searched, context.inner, first, 0.0)[0]
        wanted = self.inner.estimates(point, context.inner)
        values: dict[str, Scalar] = dict(rules.fixed)
        variables = []
        for name, low, high in self._intervals(values, context.chart):
            value = values[name] = jnp.clip(wanted[name], low, high)
            place = rules.names.index(name)
            match rules.closed(name):
                case True, True:
                    variables.append(
                        jnp.arcsin(jnp.sqrt(jnp.nan_to_num((value - low) / (high - low))))
                    )
                case True, False:
                    variables.append(jnp.sqrt((value - low) / self.spread[place]))
                case False, True:
                    variables.append(jnp.sqrt((high - value) / self.spread[place]))
                case _:
                    variables.append((value - self.centre[place]) / self.spread[place])
        return jnp.concatenate([point[: rules.position], jnp.array(variables)])

    @property
    def bounds(self) -> Bounds:
        rules = self.rules
        return Bounds((0,) * rules.position + tuple(sum(rules.closed(n)) for n in rules.free))

    def on_bound(self, parameters: Parameters) -> Array:
        return self.bounds.reached(parameters)

    def log_volume(self, parameters: Parameters, context: Context) -> Array:
        """The log density, over the parameters, of a prior that is flat in the coefficients."""
        if not self.rules.bounds:
            return jnp.zeros(())
        slope = jax.jacfwd(self._expanded)(parameters, context)
        once = jnp.abs(self.bounds.folded(parameters) - parameters).max() < 1e-9
        return jnp.where(once, -jnp.log(jnp.diag(whitener(slope.T @ slope))).sum(), -jnp.inf)

    @property
    def n_linear(self) -> int:
        return self.n_inner - self.rules.position - len(self.rules.names)

    def starts(self, count: int, context: Context) -> Array:
        return self._all_nearest(self.inner.starts(count, context.inner), context)

    def likely_starts(self, count: int, context: Context) -> Array | None:
        starts = self.inner.likely_starts(count, context.inner)
        return None if starts is None else self._all_nearest(starts, context)

    def start_from(self, values: Array, context: Context) -> Array:
        return self._nearest(self.inner.start_from(values, context.inner), context)

    def _all_nearest(self, starts: Array, context: Context) -> Array:
        return each(lambda start: self._nearest(start, context), starts)

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        return self.inner.moments(self._expanded(parameters, context), context.inner)

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Context) -> Array:
        """A weight also moves the chart, as through a first stage's coefficients."""
        point = self._expanded(parameters, context)
        moved = jax.jacrev(lambda changed: self._expanded(parameters, self.context(changed)))(
            weights
        )
        slope = jax.jacfwd(self.inner.moments)(point, context.inner)
        by_cluster: Array = (slope @ moved).T
        return by_cluster + self.inner.cluster_moments(point, weights, context.inner)

    def instrument_gram(self, context: Context) -> Array:
        return self.inner.instrument_gram(context.inner)

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = self.inner.estimates(self._expanded(parameters, context), context.inner)
        # Exactly, so that rounding error does not pass for a standard error.
        result.update((name, jnp.asarray(value)) for name, value in self.rules.fixed)
        if self.rules.total is not None:
            result["returns_to_scale"] = jnp.asarray(self.rules.total)
        result.pop("residual_sd", None)  # with spare moments, it is least squares no longer
        return result

    def stages(self, parameters: Parameters, context: Context) -> PyTree:
        point = self._expanded(parameters, context)
        return point, self.inner.stages(point, context.inner)

    def observations(self, parameters: Parameters, stages: PyTree) -> Named:
        return self.inner.observations(*stages)

    def passing_shock(self, parameters: Parameters, context: Context) -> Array | None:
        return self.inner.passing_shock(self._expanded(parameters, context), context.inner)

    def checks(self) -> dict[str, Array]:
        return self.inner.checks()

    def reduced(self) -> Problem:
        return dataclasses.replace(self, inner=self.inner.reduced())

    def differentiable(self) -> Problem:
        return dataclasses.replace(self, inner=self.inner.differentiable())

    @property
    def variance(self) -> Variance:
        return self.inner.variance

    @property
    def instrumented(self) -> bool:
        return self.inner.instrumented

    @property
    def log_bills(self) -> dict[str, Array]:
        return self.inner.log_bills

    @property
    def unit(self) -> Array | float:
        return self.inner.unit

    @property
    def touches_rows(self) -> bool:
        return self.inner.touches_rows


def _chart(inner: Problem, rules: Restrictions, size: int, context: PyTree) -> Chart:
    def named(block: Array) -> tuple[Array, tuple[Array, Array]]:
        point = lax.dynamic_update_slice(jnp.zeros(size), block, (rules.position,))
        estimates = inner.estimates(point, context)
        values = jnp.stack([estimates[name] for name in rules.names])
        return values, (values, sum((estimates[name] for name in rules.outside), jnp.zeros(())))

    slope, (origin, outside) = jax.jacfwd(named, has_aux=True)(jnp.zeros(len(rules.names)))
    return Chart(origin, slope, outside)
