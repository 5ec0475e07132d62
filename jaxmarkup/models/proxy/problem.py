"""Free coefficients from the first stage, and the others from productivity's law of motion."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jaxmarkup.estimation.score import Merits, Prior
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import rank, whitener
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.system import Moments, Parameters
from jaxmarkup.models.parts.production import Column
from jaxmarkup.models.parts.proxy.problem import ACFProblem, Context


class ProxyProblem(ACFProblem):
    """The parameters are those of the inputs inside the first stage's polynomial, and then of
    any controls that the second stage estimates."""

    linear: Float[Array, "rows linear"]  # the other inputs and controls, centred
    to_linear: Float[Array, "linear terms"]  # from the first stage's coefficients to theirs
    order: tuple[int, ...] = eqx.field(static=True)  # from those and the parameters to the user's
    least_squares: bool = eqx.field(static=True)
    n_inside: int = eqx.field(static=True)  # the inputs among the parameters

    def productivity(self, parameters: Parameters, context: Context) -> Column:
        of_linear = self.linear @ (self.to_linear @ context.first_stage)
        return self.planned_output(context) - of_linear - self.explained(parameters)

    @property
    def instrumented(self) -> bool:
        return not self.least_squares

    def technology(self, parameters: Parameters, first_stage: Array) -> Array:
        linear = self.units.spread * self.to_linear @ first_stage
        return jnp.concatenate([linear, self.coefficients(parameters)])[np.array(self.order)]

    def _residual(self, parameters: Parameters, context: Context) -> Column:
        """Productivity's innovation, and the output shock."""
        output_shock = self.data.output - self.planned_output(context)
        return self.innovation(parameters, context) + output_shock

    def _sum_of_squares(self, parameters: Parameters, context: Context) -> Array:
        total: Array = context.second_stage.weights @ self._residual(parameters, context) ** 2
        return total

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        if not self.least_squares:
            return super().moments(parameters, context)
        slope: Array = jax.jacfwd(self._sum_of_squares)(parameters, context)
        return slope / 2

    def merits(self, parameters: Parameters, context: Context, prior: Prior) -> Merits:
        merits = super().merits(parameters, context, prior)
        if not self.least_squares:
            return merits
        return merits._replace(deviance=self._deviance(parameters, context))

    def _deviance(self, parameters: Parameters, context: Context) -> Array:
        """Infinite at a root of the derivatives that is a maximum or a saddle."""
        hessian = jax.jacfwd(self.moments)(parameters, context)
        count = context.weights[self.data.cluster] @ (self.data.usable > 0)
        deviance = count * jnp.log(self._sum_of_squares(parameters, context))
        return jnp.where(rank(whitener(hessian)) == len(parameters), deviance, jnp.inf)

    def law_estimates(self, parameters: Parameters, context: Context) -> Named:
        result = super().law_estimates(parameters, context)
        if self.least_squares:
            variance = (
                self._sum_of_squares(parameters, context) / context.second_stage.weights.sum()
            )
            result["residual_sd"] = self.units.spread * jnp.sqrt(variance)
        return result

    def starts(self, count: int, context: Context) -> Array:
        return self._from_elasticities(2 * sobol(count, self.n_inside) - 0.5)

    def likely_starts(self, count: int, context: Context) -> Array:
        return self._from_elasticities(sobol(count, self.n_inside))

    def _from_elasticities(self, elasticities: NDArray[np.float64]) -> Array:
        """A control has no typical size, so it starts from OLS."""
        controls = (self.units.transform @ self.units.ols)[self.n_inside :]
        both = jnp.hstack([elasticities, jnp.tile(controls, (len(elasticities), 1))])
        return jax.vmap(self.parameters)(both)

    def start_from(self, values: Array, context: Context) -> Array:
        return self.parameters(values)
