"""Free coefficients from the first stage, and the others from productivity's law of motion."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.data.sample import Sample
from jaxmarkup.economics.polynomials import monomials, powers
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import centre, orthonormalise, rank, regress, whitener
from jaxmarkup.gmm.search import sobol
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.models.acf.preparation import assemble, conditioned
from jaxmarkup.models.acf.problem import ACFProblem, Context, Rows, fields_of
from jaxmarkup.models.production import Column, stacked

if TYPE_CHECKING:
    from jaxmarkup.models.proxy.model import LP


class ProxyProblem(ACFProblem):
    """The parameters are those of the inputs inside the first stage's polynomial."""

    linear: Float[Array, "rows linear"]  # the other inputs and the controls, centred
    to_linear: Float[Array, "linear terms"]  # from the first stage's coefficients to theirs
    order: tuple[int, ...] = eqx.field(static=True)  # from those and the parameters to the user's
    least_squares: bool = eqx.field(static=True)

    def context(self, weights: Weights) -> Context:
        context = super().context(weights)
        rows: Rows = context.second_stage
        net = rows.planned_output - self.linear @ (self.to_linear @ context.first_stage)
        return context._replace(second_stage=rows._replace(planned_output=net))

    def technology(self, parameters: Parameters, first_stage: Array) -> Array:
        linear = self.units.spread * self.to_linear @ first_stage
        return jnp.concatenate([linear, self.coefficients(parameters)])[np.array(self.order)]

    def _residual(self, parameters: Parameters, context: Context) -> Column:
        """Productivity's innovation, and the output shock."""
        rows: Rows = context.second_stage
        productivity = rows.planned_output - self.explained(parameters)
        past = powers(productivity[self.data.previous], self.markov_degree)
        purged = self._purge(jnp.column_stack([productivity, past]), rows)[0]
        innovation = purged[:, 0] - purged[:, 1:] @ regress(
            purged[:, 1:], purged[:, 0], rows.weights
        )
        return innovation + self.output_shock(context.first_stage) / self.units.spread

    def _sum_of_squares(self, parameters: Parameters, context: Context) -> Array:
        total: Array = context.second_stage.weights @ self._residual(parameters, context) ** 2
        return total

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        if not self.least_squares:
            return super().moments(parameters, context)
        slope: Array = jax.jacfwd(self._sum_of_squares)(parameters, context)
        return slope / 2

    def deviance(self, parameters: Parameters, context: Context) -> Array:
        """Infinite at a root of the derivatives that is a maximum or a saddle."""
        if not self.least_squares:
            return super().deviance(parameters, context)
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
        return jax.vmap(self.parameters)(jnp.asarray(2 * sobol(count, len(self.units.ols)) - 0.5))

    def likely_starts(self, count: int, context: Context) -> Array:
        return jax.vmap(self.parameters)(jnp.asarray(sobol(count, len(self.units.ols))))

    def start_from(self, values: Array, context: Context) -> Array:
        return self.parameters(values)

    def reduced(self) -> Problem:
        return self


def prepare(model: "LP", sample: Sample) -> ProxyProblem:
    present, inside, outside = sample.present, model._inside, model._outside
    variables = orthonormalise(stacked(sample, model._first_stage_variables), present).columns
    linear = centre(stacked(sample, outside), present)[0]
    design = jnp.hstack(
        [
            monomials(variables, model.first_stage_degree),
            sample.dummies,
            stacked(sample, model.demand_shifters),
            linear,
        ]
    )
    timed = [sample.lag(name) if name in model.free else sample.values[name] for name in inside]
    data, units, checks = conditioned(
        sample,
        sample.values[model.output],
        stacked(sample, inside),
        design,
        stacked(sample, model.shifters),
        model._instrument_columns(sample, jnp.column_stack(timed), stacked(sample, ())),
    )
    basis, end = orthonormalise(design, present), design.shape[1] - len(outside)
    checks["linear"] = basis.independent[end:]
    checks["demand_shifters"] = basis.independent[end - len(model.demand_shifters) : end]
    # The linear terms come last, so only the last orthonormal ones give their coefficients.
    to_linear = jnp.pad(basis.transform[end:], ((0, 0), (1, 0)))
    return ProxyProblem(
        **fields_of(assemble(model, sample, data, units, checks, variables), ACFProblem),
        linear=linear,
        to_linear=to_linear,
        order=tuple(map((outside + inside).index, (*model._inputs, *model.controls))),
        least_squares=model._least_squares,
    )
