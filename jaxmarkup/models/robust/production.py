"""The estimators that use the production function: alone, and with the first-order condition."""

import dataclasses
from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.economics.costs import guarded_log
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.search import rough_minima
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Residual
from jaxmarkup.gmm.system import Parameters, Weights
from jaxmarkup.models.robust.markups import Markups
from jaxmarkup.models.robust.technology import Technology
from jaxmarkup.parts.production import Column
from jaxmarkup.parts.quasi_differences import (
    differenced,
    explaining,
    moderate_persistences,
    persistence_grid,
)

_TYPICAL_SCALE = 0.9


class ProductionProblem(EquationProblem):
    """q - f follows an AR(1). The parameters are its persistence and f's coefficients."""

    technology: Technology
    markups: Markups
    output: Column

    @property
    def n_linear(self) -> int:
        return self.technology.terms.shape[1]

    def extra(self, weights: Weights) -> Array:
        return self.technology.mean_lower(weights)

    def coefficients(self, parameters: Parameters, context: Context) -> Array:
        return parameters[1:]

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        productivity = explaining(self.coefficients(parameters, context))
        return (Residual(differenced(productivity, parameters[0])),)

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1))

    def likely_starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(moderate_persistences(count, 1))

    def laws(self, parameters: Parameters) -> Named:
        return OrderedDict(persistence=parameters[0])

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        coefficients, scale = self.stages(parameters, context)
        result = self.technology.elasticities(coefficients, context.extra)
        result["returns_to_scale"] = jnp.stack(list(result.values())).sum()
        result.update(self.laws(parameters))
        result.update(self.markups.estimates(scale, self.row_weights(context)))
        return result

    def stages(self, parameters: Parameters, context: Context) -> Any:
        coefficients = self.coefficients(parameters, context)
        raw = self.technology.scale(coefficients)
        return coefficients, self.markups.scale(raw, self.row_weights(context))

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        coefficients, scale = stages
        result = self.markups.observations(scale.values)
        result["productivity"] = self.output - self.technology.terms @ coefficients
        result.update(self.technology.elasticities(coefficients, self.technology.lower))
        return result


def _at_typical_scale(persistences: Any) -> Array:
    return jnp.column_stack([persistences, jnp.full(len(persistences), _TYPICAL_SCALE)])


class SystemProblem(ProductionProblem):
    """And r - vc + log(scale), less any `n_cost` terms of marginal cost, follows an AR(1) too.

    The parameters are the two persistences, the mean scale, the other coefficients that move the
    scale, those that do not, the cost terms' coefficients, and the shifters'.
    """

    shifter_transform: Float[Array, "shifters shifters"]
    shifters: tuple[str, ...] = eqx.field(static=True)
    n_cost: int = eqx.field(static=True)
    linearize: bool = eqx.field(static=True)

    @property
    def n_linear(self) -> int:
        n_terms, n_scale = self.technology.terms.shape[1], self.technology.n_scale
        return n_terms - (1 if self.linearize else n_scale) + self.n_cost + len(self.shifters)

    @property
    def lanes(self) -> int:
        return 8 if self.linearize else 1

    def _split(self, parameters: Parameters) -> list[Array]:
        n_terms, n_scale = self.technology.terms.shape[1], self.technology.n_scale
        return jnp.split(parameters[3:], np.cumsum([n_scale - 1, n_terms - n_scale, self.n_cost]))

    def coefficients(self, parameters: Parameters, context: Context) -> Array:
        curvature, rest, _, _ = self._split(parameters)
        mean_slopes = context.extra @ self.technology.scale_slopes
        level = (parameters[2] - mean_slopes[1:] @ curvature) / mean_slopes[0]
        return jnp.concatenate([rest, level[None], curvature])

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        markup_persistence, mean_scale = parameters[1:3]
        curvature, _, cost, shifters = self._split(parameters)
        if self.linearize:
            # Around its mean, log(scale) is scale / mean and a constant.
            level, by_row = explaining(-curvature / mean_scale, cost), None
        else:
            coefficients = self.coefficients(parameters, context)
            log_scale = guarded_log(self.technology.scale(coefficients))
            level = explaining(jnp.zeros_like(curvature), cost)
            # A usable row's lag is the row before it. The barrier keeps the log from being redone.
            log_scale = jax.lax.optimization_barrier(log_scale)
            by_row = quasi_difference(log_scale, jnp.roll(log_scale, 1), markup_persistence)
        loadings = jnp.concatenate([differenced(level, markup_persistence), -shifters])
        return *super().residuals(parameters, context), Residual(loadings, by_row)

    def linear_parts(self, searched: Array, context: Context) -> tuple[Array, Array]:
        level, slope = super().linear_parts(searched, context)
        if self.linearize:
            return level, slope
        # The exact and the linearised system have the same slopes, and the latter's need no row.
        approximate = dataclasses.replace(self, linearize=True)
        return level, approximate.linear_parts(searched[:3], context)[1][:, -self.n_linear :]

    def starts(self, count: int, context: Context) -> Array:
        return _at_typical_scale(persistence_grid(count, 2))

    def likely_starts(self, count: int, context: Context) -> Array:
        return _at_typical_scale(moderate_persistences(count, 2))

    def start_from(self, values: Array, context: Context) -> Array:
        return _at_typical_scale(values[None])[0]

    def refined(self, starts: Array, context: Context) -> tuple[Array, Array]:
        """The exact system starts from the minima of the linearised one, which are cheap."""
        if self.linearize:
            return super().refined(starts, context)
        approximate = dataclasses.replace(self, linearize=True)
        points, reaching = rough_minima(approximate, context.weights, context, starts)
        return self.searched(points), reaching

    def n_searched(self, starts: Array) -> int:
        return 3 if self.linearize else 2 + self.technology.n_scale

    def laws(self, parameters: Parameters) -> Named:
        result = OrderedDict(persistence=parameters[0], markup_persistence=parameters[1])
        effects = self.shifter_transform @ self._split(parameters)[3]
        result.update(
            zip((f"markup_shifter[{name}]" for name in self.shifters), effects, strict=True)
        )
        return result
