"""Output growth on the share-weighted growth of inputs."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.estimation.equations import Context
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.parts.linear import LinearProblem
from jaxmarkup.parts.production import Column


class HallProblem(LinearProblem):
    """Productivity growth is `unexplained - weighted_inputs @ coefficients`."""

    groups: Float[Array, "rows groups"]  # a one, then the interactions
    unexplained: Column
    weighted_inputs: Float[Array, "rows groups"]

    def _growth(self, parameters: Parameters) -> tuple[Column, Column]:
        coefficients = self.coefficients(parameters)
        return self.groups @ coefficients, self.unexplained - self.weighted_inputs @ coefficients

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = super().estimates(parameters, context)
        weights = self.row_weights(context) * (self.equations[0].scale > 0)
        result["productivity_growth"] = weighted_mean(self._growth(parameters)[1], weights)
        return result

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        result, used = super().observations(parameters, stages), self.equations[0].scale > 0
        for name, values in zip(
            ("markup", "productivity_growth"), self._growth(parameters), strict=True
        ):
            result[name] = jnp.where(used, values, jnp.nan)
        return result
