"""The estimators that use the first-order condition alone."""

from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.economics.markups import margin_log_markup
from jaxmarkup.estimation.borrowing import Borrowing
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Residual
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts.linear import explaining, side_by_side
from jaxmarkup.models.parts.production import Column
from jaxmarkup.models.parts.quasi_differences import persistence_grid
from jaxmarkup.models.robust.markups import Markups, Scale


class MarginProblem(EquationProblem):
    """r - vc on a polynomial g and any shifters, in levels or quasi-differenced.

    The parameters are the persistence if any, g's coefficients and the shifters'.
    """

    terms: Float[Array, "rows terms"]
    markups: Markups
    shifter_transform: Float[Array, "shifters shifters"]
    shifters: tuple[str, ...] = eqx.field(static=True)
    quasi_differenced: bool = eqx.field(static=True)

    @property
    def n_linear(self) -> int:
        return self.terms.shape[1] + len(self.shifters)

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        markup = explaining(parameters[-self.n_linear :])  # r - vc - g, less the shifters' part
        if not self.quasi_differenced:
            return (Residual(markup),)
        now, before = side_by_side(markup, markup)
        return (Residual(quasi_difference(now, before, parameters[0])),)

    def starts(self, count: int, context: Context) -> Array:
        return (
            jnp.asarray(persistence_grid(count, 1)) if self.quasi_differenced else jnp.zeros((1, 0))
        )

    def relative_log_scale(self, parameters: Parameters) -> Column:
        return -self.terms @ parameters[-self.n_linear :][: self.terms.shape[1]]

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        effects = self.shifter_transform @ parameters[len(parameters) - len(self.shifters) :]
        names = (f"markup_shifter[{name}]" for name in self.shifters)
        result = OrderedDict(zip(names, effects, strict=True))
        if self.quasi_differenced:
            result["markup_persistence"] = parameters[0]
        return result

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        log_markup = margin_log_markup(self.markups.margin, self.relative_log_scale(parameters))
        mean = weighted_mean(log_markup, self.markups.present * 1.0)
        return OrderedDict(relative_log_markup=log_markup - mean)


class AnchoredMarginProblem(MarginProblem, Borrowing):
    """With the mean log scale from outside, g gives the scale and the markups their level."""

    has_proxy: bool = eqx.field(static=True)  # the residual is then the output shock alone

    def stages(self, parameters: Parameters, context: Context) -> tuple[Scale, Array]:
        raw = jnp.exp(self.relative_log_scale(parameters))
        scale = self.markups.scale(raw, self.row_weights(context), context.extra["mean_log_scale"])
        if self.has_proxy:
            return scale, jnp.nan_to_num(self.errors(parameters, context)[0])
        return scale, jnp.zeros(())

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        scale, shock = self.stages(parameters, context)
        result = super().estimates(parameters, context)
        result.update(self.markups.estimates(scale, self.row_weights(context), shock))
        return result

    def observations(self, parameters: Parameters, stages: tuple[Scale, Array]) -> Named:
        scale, shock = stages
        result = self.markups.observations(scale.values, shock)
        if self.has_proxy:
            result["output_shock"] = shock
        return result
