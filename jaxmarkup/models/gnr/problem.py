"""The flexible input's elasticity from its share, integrated; the rest from the law of motion."""

from collections import OrderedDict

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarkup import economics
from jaxmarkup.economics.polynomials import derivative_tables, monomials, terms
from jaxmarkup.economics.production import integrated_elasticity
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.estimation.staged import Built, Staged
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import Basis, centre
from jaxmarkup.gmm.log_linear import log_linear_fit
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Parameters, Weights, fields_of
from jaxmarkup.models.parts.production import Column, coefficient_names, scale_estimates
from jaxmarkup.models.parts.proxy.problem import ACFProblem


class ShareStage(eqx.Module):
    inputs: Float[Array, "rows inputs"]  # centred; the flexible one first
    basis: Basis
    log_share: Column
    present: Column
    degree: int = eqx.field(static=True)

    @property
    def design(self) -> Array:
        return jnp.column_stack([jnp.ones(len(self.present)), self.basis.columns])

    def solve(self, weights: Column, start: Array) -> tuple[Array, Array]:
        return log_linear_fit(self.design, self.log_share, weights * self.present, start)

    def shock(self, fitted: Array) -> Column:
        level = jnp.where(self.present > 0, self.design @ fitted, 1.0)
        return (jnp.log(jnp.maximum(level, 1e-12)) - self.log_share) * self.present

    def polynomial(self, fitted: Array, weights: Column) -> Array:
        """The flexible input's elasticity, as coefficients of the inputs' monomials."""
        slopes = self.basis.transform @ fitted[1:]
        plain = jnp.concatenate([fitted[:1] - self.basis.mean @ slopes, slopes])
        return plain / weighted_mean(jnp.exp(self.shock(fitted)), weights * self.present)

    def elasticities(self, fitted: Array, weights: Column) -> Float[Array, "rows inputs"]:
        """The derivatives of the elasticity's integral, which are integrals of its derivatives."""
        polynomial, degree = self.polynomial(fitted, weights), self.degree
        slopes = derivative_tables(self.inputs.shape[1], degree)[1:] @ polynomial[1:]
        flexible = monomials(self.inputs, degree, constant=True) @ polynomial
        others = (integrated_elasticity(slope, self.inputs, degree - 1) for slope in slopes)
        return jnp.column_stack([flexible, *others])

    def remainder(self, fitted: Array, weights: Column, output: Column) -> Column:
        """Output less the shock, and less the elasticity's integral from the input's mean."""
        integral = integrated_elasticity(self.polynomial(fitted, weights), self.inputs, self.degree)
        return output - self.shock(fitted) - integral


class WithShare(ACFProblem):
    fitted: Array
    settled: Array


class GNRProblem(Staged):
    stage: ShareStage
    start: Array
    template: ACFProblem
    output: Column
    inputs: tuple[str, ...] = eqx.field(static=True)
    controls: tuple[str, ...] = eqx.field(static=True)
    degree: int = eqx.field(static=True)

    def build(self, weights: Weights) -> Problem:
        data, units = self.template.data, self.template.units
        fitted, settled = self.stage.solve(weights[data.cluster], self.start)
        rest = self.stage.remainder(fitted, weights[data.cluster], self.output)
        rest = centre(rest[:, None], data.present > 0)[0][:, 0]
        scaled = (rest - data.regressors @ units.ols) / units.spread
        # Nothing is left to purge, so the inner first stage just returns its dependent variable.
        data = data._replace(output=scaled, first_stage=scaled[:, None])
        fields = fields_of(self.template, ACFProblem, data=data)
        return WithShare(**fields, fitted=fitted, settled=settled)

    def _rows(self, parameters: Parameters, context: Built) -> tuple[Array, Column, Column]:
        """Elasticities, productivity and the output shock."""
        inner, weights = context.problem, context.context.weights[self.template.data.cluster]
        coefficients, controls = jnp.split(
            inner.coefficients(parameters), [len(terms(len(self.inputs) - 1, self.degree))]
        )
        stage, states = self.stage, self.stage.inputs[:, 1:]
        explained = (
            monomials(states, self.degree) @ coefficients + inner.outcomes.controls @ controls
        )
        productivity = stage.remainder(inner.fitted, weights, self.output) - explained
        of_states = economics.elasticities(coefficients, states, self.degree)
        elasticities = stage.elasticities(inner.fitted, weights).at[:, 1:].add(of_states)
        return elasticities, productivity, stage.shock(inner.fitted)

    def estimates(self, parameters: Parameters, context: Built) -> Named:
        elasticities, _, shock = self._rows(parameters, context)
        weights = context.context.weights[self.template.data.cluster] * self.stage.present
        mean = weights @ elasticities / weights.sum()
        result = scale_estimates(self.inputs, mean, mean[:1])
        controls = context.problem.coefficients(parameters)[len(parameters) - len(self.controls) :]
        result.update(zip((f"control[{name}]" for name in self.controls), controls, strict=True))
        result.update(context.problem.law_estimates(parameters, context.context))
        result["output_shock_variance"] = weighted_mean(shock**2, weights)
        return result

    def stages(self, parameters: Parameters, context: Built) -> PyTree:
        elasticities, productivity, shock = self._rows(parameters, context)
        by_input = zip(coefficient_names(self.inputs, 1), elasticities.T, strict=True)
        return OrderedDict([("productivity", productivity), ("output_shock", shock), *by_input])

    def start_from(self, values: Array, context: Built) -> Array:
        return self.template.parameters(
            jnp.zeros_like(self.template.units.ols).at[: len(values)].set(values)
        )

    def contexts(self, weights: Array, active: Array) -> tuple[PyTree, Array]:
        contexts = super().contexts(weights, active)[0]
        return contexts, jnp.where(
            contexts.problem.settled, 0, DRAW_STATUSES.index("not_converged")
        )
