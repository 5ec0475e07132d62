"""y = xβ + x₋₁π + ρ y₋₁ + period effects + firm effect + error, in differences and in levels.

The parameters are ρ, β, the controls' coefficients and, unless the common factor sets π = -ρβ, π.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.cross_products import CrossProducts
from jaxmarkup.gmm.linalg import inverse, product
from jaxmarkup.gmm.statistics import group_sums
from jaxmarkup.gmm.system import Moments, Parameters, Variance, Weights
from jaxmarkup.models.parts.linear import side_by_side
from jaxmarkup.models.parts.production import Column, Outcomes
from jaxmarkup.models.parts.quasi_differences import moderate_persistences, persistence_grid


class Context(NamedTuple):
    weights: Weights
    purge: Float[Array, "moments all"]  # from all instruments to those net of the period dummies
    sums: Float[Array, "all columns"]
    with_effects: Float[Array, "all periods"]
    gram: Float[Array, "all all"]  # as if the errors in levels were white noise
    to_effects: Float[Array, "periods all"]  # from all moments to the first step's period effects


class PanelProblem(Problem):
    """Rows are those of the differenced equation, and then any in levels."""

    instruments: Float[Array, "rows all"]  # the period dummies first
    columns: Float[Array, "rows columns"]  # y, y₋₁, x, the controls, x₋₁
    differenced: Column  # one on the differenced equation's rows
    follows: Column  # one where the row before is that equation's, a period earlier
    cluster: Array
    outcomes: Outcomes
    sample_checks: dict[str, Array]
    n_effects: int = eqx.field(static=True)
    common_factor: bool = eqx.field(static=True)
    windmeijer: bool = eqx.field(static=True)
    # The variance holds fixed what the weights do to the effects; a user's derivative must not.
    exact: bool = eqx.field(static=True, default=False)
    products: tuple[CrossProducts, CrossProducts] | None = None

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        """E[z error] = 0, given the period effects."""
        return product(context.purge, product(context.sums, self._loadings(parameters)))

    def _loadings(self, parameters: Parameters) -> Array:
        """Of the error on the columns."""
        persistence, one = parameters[0], jnp.ones(1)
        on_inputs, on_controls = jnp.split(self._technology(parameters), [self.n_inputs])
        on_lags = on_inputs if self.common_factor else parameters[-self.n_inputs :]
        output, past_output, inputs, controls, past_inputs = side_by_side(
            one, one, on_inputs, on_controls, on_lags
        )
        if self.common_factor:  # productivity, y - xβ, follows an AR(1)
            productivity, past = output - inputs, past_output - past_inputs
            return quasi_difference(productivity, past, persistence) - controls
        return quasi_difference(output, past_output, persistence) - inputs - controls - past_inputs

    def differentiable(self) -> Problem:
        return dataclasses.replace(self, exact=True)

    def _held(self, values: Array) -> Array:
        return values if self.exact else lax.stop_gradient(values)

    @property
    def n_inputs(self) -> int:
        return len(self.outcomes.production.names)

    @property
    def n_linear(self) -> int:
        """The common factor leaves no π, and makes ρ searched."""
        n_regressors = self.columns.shape[1] - 1
        return n_regressors - self.n_inputs - 1 if self.common_factor else n_regressors

    def _products(self) -> tuple[CrossProducts, CrossProducts]:
        """Of the instruments and columns; and of what multiplies each error in levels."""
        changes = self.instruments - self.follows[:, None] * jnp.roll(self.instruments, 1, 0)
        last = (self.differenced * (1 - jnp.roll(self.follows, -1)))[:, None] * self.instruments
        return (
            CrossProducts(jnp.hstack([self.instruments, self.columns]), self.cluster),
            CrossProducts(jnp.vstack([changes, last]), jnp.tile(self.cluster, 2)),
        )

    def reduced(self) -> Problem:
        return dataclasses.replace(self, products=self._products())

    def context(self, weights: Weights) -> Context:
        split, count = self.n_effects, self.instruments.shape[1]
        products, gram = (under(weights) for under in self.products or self._products())
        plain, sums = jnp.split(products[:count], [count], axis=1)
        on_effects = plain[split:, :split] @ inverse(plain[:split, :split])
        purge = jnp.hstack([-on_effects, jnp.eye(len(on_effects))])
        pull = plain[:split] @ inverse(self._held(gram))
        to_effects = inverse(pull @ plain[:, :split]) @ pull
        return Context(
            weights,
            self._held(purge),
            sums,
            plain[:, :split],
            gram,
            self._held(to_effects),
        )

    def _errors(self, parameters: Parameters, context: Context) -> Column:
        loadings = self._loadings(parameters)
        moments = context.sums @ loadings
        effects = lax.stop_gradient(context.to_effects @ moments)
        # This adds nothing but the effects' derivative, in the parameters and in the weights.
        effects += context.to_effects @ (moments - context.with_effects @ effects)
        return self.columns @ loadings - self.instruments @ jnp.pad(
            effects, (0, len(moments) - len(effects))
        )

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Context) -> Array:
        by_row = self.instruments * self._errors(parameters, context)[:, None]
        return group_sums(by_row, self.cluster, len(weights)) @ context.purge.T

    @property
    def variance(self) -> Variance:
        return "windmeijer" if self.windmeijer else "cluster-moments"

    def instrument_gram(self, context: Context) -> Array:
        return context.purge @ context.gram @ context.purge.T

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1)) if self.common_factor else jnp.zeros((1, 0))

    def likely_starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(moderate_persistences(count, 1))

    @property
    def log_bills(self) -> dict[str, Array]:
        return self.outcomes.log_bills

    def _technology(self, parameters: Parameters) -> Array:
        return parameters[1 : self.columns.shape[1] - 1 - self.n_inputs]

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = self.outcomes.estimates(self._technology(parameters), context.weights)
        result["persistence"] = parameters[0]
        if not self.common_factor:
            names = (f"lag_coefficient[{name}]" for name in self.outcomes.production.names)
            result.update(zip(names, parameters[-self.n_inputs :], strict=True))
        # With the earlier error held fixed, each one's t ratio is Arellano and Bond's test.
        errors, linked = self._errors(parameters, context), self.differenced
        for order in (1, 2):
            linked = linked * jnp.roll(self.follows, order - 1)
            earlier = lax.stop_gradient(jnp.roll(errors, order)) * linked
            result[f"error_autocovariance[{order}]"] = context.weights[self.cluster] @ (
                errors * earlier
            )
        return result

    def observations(self, parameters: Parameters, stages: object) -> Named:
        return self.outcomes.observations(self._technology(parameters))

    def checks(self) -> dict[str, Array]:
        return self.sample_checks

    @property
    def touches_rows(self) -> bool:
        return False
