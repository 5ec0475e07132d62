"""The estimators that use the production function: alone, and with the first-order condition."""

import dataclasses
from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.economics.laws import forecast, quasi_difference
from jaxmarkup.economics.logs import guarded_log
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.search import rough_minima
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Equation, Residual, moments_near
from jaxmarkup.gmm.system import Near, Parameters, Weights
from jaxmarkup.models.robust.markups import Markups
from jaxmarkup.models.robust.technology import Technology
from jaxmarkup.parts.production import Column
from jaxmarkup.parts.quasi_differences import (
    differenced,
    explaining,
    moderate_persistences,
    persistence_grid,
)

_TYPICAL_SCALES = {"both": 0.9, "materials": 0.6, "labor": 0.3}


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
        coefficients, scale, shock = self.stages(parameters, context)
        result = self.technology.elasticities(coefficients, context.extra)
        result["returns_to_scale"] = jnp.stack(list(result.values())).sum()
        result.update(self.technology.trends(coefficients))
        result.update(self.laws(parameters))
        result.update(self.markups.estimates(scale, self.row_weights(context), shock))
        return result

    def stages(self, parameters: Parameters, context: Context) -> Any:
        coefficients = self.coefficients(parameters, context)
        raw = self.technology.scale(coefficients)
        return coefficients, self.markups.scale(raw, self.row_weights(context)), 0.0

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        coefficients, scale, shock = stages
        result = self.markups.observations(scale.values, shock)
        result["productivity"] = self.output - self.technology.terms @ coefficients - shock
        result.update(self.technology.elasticities(coefficients, self.technology.lower))
        return result


class SystemProblem(ProductionProblem):
    """And r - vc + log(scale), less any `n_cost` terms of marginal cost, follows an AR(1) too.

    With a proxy for the markup, that residual is the output shock, and has no persistence.
    The parameters are the persistences, the mean scale, the other coefficients that move the
    scale, those that do not, the cost terms' coefficients, and the shifters'.
    """

    shifter_transform: Float[Array, "shifters shifters"]
    shifters: tuple[str, ...] = eqx.field(static=True)
    n_cost: int = eqx.field(static=True)
    linearize: bool = eqx.field(static=True)
    has_proxy: bool = eqx.field(static=True)

    @property
    def n_laws(self) -> int:
        return 1 if self.has_proxy else 2

    @property
    def n_linear(self) -> int:
        n_terms, n_scale = self.technology.terms.shape[1], self.technology.n_scale
        return n_terms - (1 if self.linearize else n_scale) + self.n_cost + len(self.shifters)

    @property
    def touches_rows(self) -> bool:
        return not self.linearize

    def _split(self, parameters: Parameters) -> list[Array]:
        n_terms, n_scale = self.technology.terms.shape[1], self.technology.n_scale
        return jnp.split(
            parameters[self.n_laws + 1 :], np.cumsum([n_scale - 1, n_terms - n_scale, self.n_cost])
        )

    def coefficients(self, parameters: Parameters, context: Context) -> Array:
        curvature, rest, _, _ = self._split(parameters)
        mean_slopes = context.extra @ self.technology.scale_slopes
        level = (parameters[self.n_laws] - mean_slopes[1:] @ curvature) / mean_slopes[0]
        return jnp.concatenate([rest, level[None], curvature])

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        output, margin = self._linear_in_data(parameters, context)
        if self.linearize:
            return output, margin
        by_row = guarded_log(self.technology.scale(self.coefficients(parameters, context)))
        if not self.has_proxy:  # a usable row's lag is the row before it
            by_row = quasi_difference(by_row, jnp.roll(by_row, 1), parameters[1])
        return output, margin._replace(by_row=by_row)

    def _linear_in_data(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        """Without the log of the scale, unless that is linearised."""
        curvature, _, cost, shifters = self._split(parameters)
        # Around its mean, log(scale) is scale / mean and a constant.
        level = explaining(-curvature / parameters[self.n_laws] * self.linearize, cost)
        if not self.has_proxy:
            level = jnp.concatenate([differenced(level, parameters[1]), -shifters])
        return *super().residuals(parameters, context), Residual(level)

    def stages(self, parameters: Parameters, context: Context) -> Any:
        coefficients, scale, shock = super().stages(parameters, context)
        if self.has_proxy:
            shock = jnp.nan_to_num(self.errors(parameters, context)[1])
        return coefficients, scale, shock

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        result = super().observations(parameters, stages)
        if self.has_proxy:
            result["output_shock"] = stages[2]
        return result

    def for_solving(self, context: Context) -> Context:
        return context if self.linearize else self.with_instruments(context, 1)

    def linear_parts(self, searched: Array, context: Context) -> tuple[Array, Array]:
        level, slope = super().linear_parts(searched, context)
        return level, slope if self.linearize else self._slope(searched, context)

    def _slope(self, searched: Array, context: Context) -> Array:
        """The exact and the linearised system have the same, and the latter's needs no row."""
        approximate = dataclasses.replace(self, linearize=True)
        slope = approximate.linear_parts(searched[: self.n_laws + 1], context)[1]
        return slope[:, -self.n_linear :]

    def near(self, searched: Array, context: Context) -> Near:
        if self.linearize:
            return super().near(searched, context)
        of_log_scale, zeros = self._log_scale_moments(searched, context), jnp.zeros(self.n_linear)

        def moments(linear: Array) -> Array:
            residuals = self._linear_in_data(jnp.append(searched, linear), context)
            parts = zip(self.equations, residuals, context.tables, strict=True)
            output, margin = (Equation.moments(*part, context.weights) for part in parts)
            return jnp.concatenate([output, margin + of_log_scale])

        level, fixed = jax.lax.stop_gradient((moments(zeros), searched))
        return level, self._slope(fixed, context), moments

    def _log_scale_moments(self, searched: Array, context: Context) -> Array:
        lower, count = list(self.technology.lower.T), self.technology.n_scale
        coefficients = self.coefficients(jnp.pad(searched, (0, self.n_linear)), context)
        on_lower = self.technology.scale_slopes @ coefficients[-count:]
        projector = self.equations[1].projector(context.tables[1], context.weights)

        def log_scale(own: Array) -> Array:
            return guarded_log(forecast(lower, own))[None]

        def innovation(own: Array) -> Array:
            """The first row has no lag, and so is not in this equation."""
            levels = log_scale(own)
            return quasi_difference(levels[:, 1:], levels[:, :-1], own[-1])

        if self.has_proxy:
            return moments_near(log_scale, on_lower, projector)[0]
        return moments_near(innovation, jnp.append(on_lower, searched[1]), projector[1:])[0]

    def _at_typical_scale(self, persistences: Any) -> Array:
        scale = _TYPICAL_SCALES[self.technology.flexible]
        return jnp.column_stack([persistences, jnp.full(len(persistences), scale)])

    def starts(self, count: int, context: Context) -> Array:
        return self._at_typical_scale(persistence_grid(count, self.n_laws))

    def likely_starts(self, count: int, context: Context) -> Array:
        return self._at_typical_scale(moderate_persistences(count, self.n_laws))

    def start_from(self, values: Array, context: Context) -> Array:
        return self._at_typical_scale(values[None])[0]

    def refined(self, starts: Array, context: Context) -> tuple[Array, Array]:
        """The exact system starts from the minima of the linearised one, which are cheap."""
        if self.linearize:
            return super().refined(starts, context)
        approximate = dataclasses.replace(self, linearize=True)
        points, reaching = rough_minima(approximate, context.weights, context, starts)
        return self.searched(points), reaching

    def laws(self, parameters: Parameters) -> Named:
        names = ("persistence", "markup_persistence")[: self.n_laws]
        result = OrderedDict(zip(names, parameters[: self.n_laws], strict=True))
        effects = self.shifter_transform @ self._split(parameters)[3]
        result.update(
            zip((f"markup_shifter[{name}]" for name in self.shifters), effects, strict=True)
        )
        return result
