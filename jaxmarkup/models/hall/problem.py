"""Output growth on the share-weighted growth of inputs, or the reverse."""

from collections import OrderedDict

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.estimation.equations import Context
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts.linear import LinearProblem
from jaxmarkup.models.parts.production import Column


class MarkupProblem(LinearProblem):
    """A row's slope is `groups @ coefficients`: its markup or, if `inverse`, one over that.

    With no constant, the equation has the sample's rows and then their mirror images.
    """

    groups: Float[Array, "rows groups"]  # a one, then the interactions
    inverse: bool = eqx.field(static=True)

    def _unmirrored(self, by_row: Array) -> Column:
        return by_row[: len(self.groups)]

    def _on_used(self, values: Column) -> Column:
        return jnp.where(self._unmirrored(self.equations[0].scale) > 0, values, jnp.nan)

    def _markups(self, parameters: Parameters) -> Column:
        # A row that is not used has no groups, and takes the first slope so as to stay finite.
        slopes = self.groups.at[:, 0].set(1.0) @ self.coefficients(parameters)
        return 1 / slopes if self.inverse else slopes

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        if not self.inverse:
            return super().estimates(parameters, context)
        slope, *others = self.coefficients(parameters)
        values = 1 / slope, *(1 / (slope + extra) - 1 / slope for extra in others)
        return OrderedDict(zip(self.names, values, strict=True))

    def observations(self, parameters: Parameters, stages: Array) -> Named:
        markups = self._on_used(self._markups(parameters))
        return OrderedDict(residual=self._unmirrored(stages), markup=markups)


class HallProblem(MarkupProblem):
    """Productivity growth is `unexplained`, less the markup times `weighted_inputs`."""

    unexplained: Column
    weighted_inputs: Float[Array, "rows groups"]

    def _growth(self, parameters: Parameters) -> Column:
        if self.inverse:
            return self.unexplained - self._markups(parameters) * self.weighted_inputs[:, 0]
        return self.unexplained - self.weighted_inputs @ self.coefficients(parameters)

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = super().estimates(parameters, context)
        weights = self._unmirrored(self.row_weights(context) * (self.equations[0].scale > 0))
        result["productivity_growth"] = weighted_mean(self._growth(parameters), weights)
        return result

    def observations(self, parameters: Parameters, stages: Array) -> Named:
        result = super().observations(parameters, stages)
        result["productivity_growth"] = self._on_used(self._growth(parameters))
        return result
