"""Wooldridge's two equations, as a system or stacked into one regression."""

from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.estimation.equations import Context
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.concentration import concentrate
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.gmm.linalg import whitener
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts.linear import explaining, side_by_side, twice
from jaxmarkup.models.parts.production import Outcomes
from jaxmarkup.models.parts.quasi_differences import moderate_persistences, persistence_grid
from jaxmarkup.models.regressions import LinearProduction


class WooldridgeSystem(LinearProduction):
    """y = xβ + h + ε and y = xβ + ρ h₋₁ + ξ + ε. The parameters are any ρ, then β and h's."""

    n_control: int = eqx.field(static=True)
    random_walk: bool = eqx.field(static=True)

    @property
    def n_linear(self) -> int:
        return len(self.names) + self.n_control

    def coefficients(self, parameters: Parameters) -> Array:
        return self.transform @ parameters[-self.n_linear : -self.n_control]

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        technology, control = jnp.split(parameters[-self.n_linear :], [len(self.names)])
        # The first equation has this period's columns of h, and the second has their lags.
        unexplained, productivity = side_by_side(explaining(technology), control)
        persistence = jnp.ones(()) if self.random_walk else parameters[0]
        with_innovation = quasi_difference(unexplained, productivity, persistence)
        return Residual(unexplained - productivity), Residual(with_innovation)

    def starts(self, count: int, context: Context) -> Array:
        return jnp.zeros((1, 0)) if self.random_walk else jnp.asarray(persistence_grid(count, 1))

    def likely_starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(moderate_persistences(count, 1))

    @property
    def log_bills(self) -> dict[str, Array]:
        return self.outcomes.log_bills

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = super().estimates(parameters, context)
        if not self.random_walk:
            result["persistence"] = parameters[0]
        return result


class RowWeightedSystem(WooldridgeSystem):
    """Under a random walk the usual first step has a closed form, so the engine's is the second."""

    def instrument_gram(self, context: Context) -> Array:
        """The moments' covariance if rows are independent, on the scale of the instruments' own."""
        plain = super().instrument_gram(context)
        first = concentrate(self, jnp.zeros(0), context, whitener(plain), 0.0)[0]
        errors, ones = self._each(Equation.purged, first, context), jnp.ones_like(context.weights)
        by_row = [
            equation.projector(tables, ones) * error[:, None]
            for equation, tables, error in zip(self.equations, context.tables, errors, strict=True)
        ]
        covariance = weighted_gram(jnp.hstack(by_row), self.row_weights(context))
        return covariance * jnp.trace(plain) / jnp.trace(covariance)


class StackedEquations(LinearProduction):
    """The rows of y = xβ + h + ε above those of y = xβ + h₋₁ + ξ + ε. h is its own instrument."""

    @classmethod
    def of_both(
        cls,
        sample: Sample,
        outcomes: Outcomes,
        regressors: Mapping[str, Array],
        instruments: Array,
        control: Array,
    ) -> Self:
        """Each equation has a constant and effects of its own."""
        rows = twice(sample)
        second = jnp.repeat(jnp.arange(2), len(control))[:, None]
        if sample.effects is not None:
            rows = rows._replace(effects=2 * jnp.tile(sample.effects, (2, 1)) + second)
        both = jnp.vstack([control, control[sample.previous]])
        return cls.of(
            rows,
            jnp.tile(outcomes.output, 2),
            {name: jnp.tile(column, 2) for name, column in regressors.items()},
            jnp.tile(instruments, (2, 1)),
            jnp.hstack([second, second * rows.dummies, both]),
            outcomes=outcomes,
        )

    def passing_shock(self, parameters: Parameters, context: Context) -> Array:
        return super().passing_shock(parameters, context)[: len(self.outcomes.output)]


def periods_and_lags(n_periods: int, depth: int) -> list[tuple[int, int]]:
    return [(now, lag) for now in range(1, n_periods) for lag in range(1, min(depth, now) + 1)]


def lags_by_period(sample: Sample, centred: Float[Array, "rows n"], depth: int) -> Array:
    """An instrument for each period, lag and column, if the sample's dummies are the periods'.

    It is zero in the other periods, and where the firm was not seen, which so costs no row.
    """
    n_rows, n_periods = len(centred), sample.dummies.shape[1] + 1
    period = sample.dummies @ jnp.arange(1, n_periods)
    history = jnp.zeros((n_rows, n_periods, centred.shape[1])).at[sample.firm, period].add(centred)
    now, lag = jnp.array(periods_and_lags(n_periods, depth), int).reshape(-1, 2).T
    earlier: Array = history[sample.firm][:, now - lag] * (period[:, None] == now)[:, :, None]
    return earlier.reshape(n_rows, -1)
