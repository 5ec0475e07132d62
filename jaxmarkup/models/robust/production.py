"""The estimators that use the production function: alone, and with the first-order condition."""

from collections import OrderedDict
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.economics.logs import guarded_log
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.search import rough_minima
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Residual, moments_near
from jaxmarkup.gmm.system import Moments, Near, Parameters, Weights, fields_of
from jaxmarkup.models.parts.linear import explaining, side_by_side
from jaxmarkup.models.parts.production import Column
from jaxmarkup.models.parts.quasi_differences import (
    moderate_persistences,
    persistence_grid,
)
from jaxmarkup.models.robust.markups import Markups, Scale
from jaxmarkup.models.robust.technology import Technology
from jaxmarkup.results.contract.group import Floats

_TYPICAL_SCALES = {"both": 0.9, "materials": 0.6, "labor": 0.3}


class Extra(NamedTuple):
    mean_lower: Array
    projector: Array | None = None  # to the margin equation's moments, in a reduced system


class Stages(NamedTuple):
    coefficients: Array
    scale: Scale
    output_shock: Array  # by row with a proxy, else zero


class ProductionProblem(EquationProblem):
    """q - f follows an AR(1). The parameters are its persistence and f's coefficients."""

    technology: Technology
    markups: Markups
    output: Column

    @property
    def n_linear(self) -> int:
        return self.technology.terms.shape[1]

    def extra(self, weights: Weights) -> Extra:
        return Extra(self.technology.mean_lower(weights))

    def coefficients(self, parameters: Parameters, context: Context) -> Array:
        return parameters[1:]

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        productivity = explaining(self.coefficients(parameters, context))  # q - f
        now, before = side_by_side(productivity, productivity)
        return (Residual(quasi_difference(now, before, parameters[0])),)

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1))

    def likely_starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(moderate_persistences(count, 1))

    def laws(self, parameters: Parameters) -> Named:
        return OrderedDict(persistence=parameters[0])

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        coefficients, scale, shock = self.stages(parameters, context)
        result = self.technology.elasticities(coefficients, context.extra.mean_lower)
        result["returns_to_scale"] = jnp.stack(list(result.values())).sum()
        result.update(self.technology.trends(coefficients))
        result.update(self.laws(parameters))
        result.update(self.markups.estimates(scale, self.row_weights(context), shock))
        return result

    def stages(self, parameters: Parameters, context: Context) -> Stages:
        coefficients = self.coefficients(parameters, context)
        raw = self.technology.scale(coefficients)
        return Stages(
            coefficients, self.markups.scale(raw, self.row_weights(context)), jnp.zeros(())
        )

    def observations(self, parameters: Parameters, stages: Stages) -> Named:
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
        mean_slopes = context.extra.mean_lower @ self.technology.scale_slopes
        level = (parameters[self.n_laws] - mean_slopes[1:] @ curvature) / mean_slopes[0]
        return jnp.concatenate([rest, level[None], curvature])

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        """The log markup is r - vc + ln ν. The loadings leave out ln ν unless it is linearised."""
        (output,) = super().residuals(parameters, context)
        curvature, _, on_cost, on_shifters = self._split(parameters)
        if self.linearize:  # around its mean, ln ν is ν over that mean, and a constant
            on_curvature, by_row = curvature / parameters[self.n_laws], None
        else:
            on_lower = self.technology.on_lower(self.coefficients(parameters, context))
            on_curvature = jnp.zeros_like(curvature)
            by_row = self._of_scale(on_lower, parameters[1])
            by_row = jnp.pad(by_row, (len(self.output) - len(by_row), 0))
        markup = explaining(-on_curvature, on_cost)
        if self.has_proxy:
            return output, Residual(markup, by_row)
        now, before, shift = side_by_side(markup, markup, on_shifters)
        return output, Residual(quasi_difference(now, before, parameters[1]) - shift, by_row)

    def _of_scale(self, on_lower: Array, persistence: Array) -> Array:
        """What ln ν adds to the residual. A quasi-difference starts at the second row, since a
        usable row's lag is the row before it."""
        log_scale = guarded_log(on_lower @ self.technology.lower_terms)
        if self.has_proxy:
            return log_scale
        return quasi_difference(log_scale[1:], log_scale[:-1], persistence)

    def stages(self, parameters: Parameters, context: Context) -> Stages:
        coefficients, scale, shock = super().stages(parameters, context)
        if self.has_proxy:
            shock = jnp.nan_to_num(self.errors(parameters, context)[1])
        return Stages(coefficients, scale, shock)

    def observations(self, parameters: Parameters, stages: Stages) -> Named:
        result = super().observations(parameters, stages)
        if self.has_proxy:
            result["output_shock"] = stages.output_shock
        return result

    def reduced(self) -> "SystemProblem":
        return self if self.linearize else _ReducedSystem(**fields_of(self, SystemProblem))

    def _at_typical_scale(self, persistences: Array | Floats) -> Array:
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
        approximate = SystemProblem(**fields_of(self, SystemProblem, linearize=True))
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


class _ReducedSystem(SystemProblem):
    """Only the log of the scale goes over the rows, and no linear parameter moves it."""

    def context(self, weights: Weights) -> Context:
        context = super().context(weights)
        projector = self.equations[1].projector(context.tables[1], weights)
        projector = projector if self.has_proxy else projector[1:]
        return context._replace(extra=context.extra._replace(projector=projector))

    def near(self, searched: Array, context: Context) -> Near:
        coefficients = self.coefficients(jnp.pad(searched, (0, self.n_linear)), context)
        moving = jnp.append(self.technology.on_lower(coefficients), searched[1])
        (of_scale,) = moments_near(
            lambda at: self._of_scale(at[:-1], at[-1])[None], moving, context.extra.projector
        )

        def moments(linear: Array) -> Moments:
            residuals = self.residuals(jnp.append(searched, linear), context)
            parts = zip(self.equations, residuals, context.tables, strict=True)
            output, margin = (
                equation.moments(Residual(residual.loadings), tables, context.weights)
                for equation, residual, tables in parts
            )
            return jnp.concatenate([output, margin + of_scale])

        zeros = jnp.zeros(self.n_linear)
        level, slope = lax.stop_gradient((moments(zeros), jax.jacfwd(moments)(zeros)))
        return level, slope, moments
