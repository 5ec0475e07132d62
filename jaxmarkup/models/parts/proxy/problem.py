"""The ACF moment conditions row by row, and what is derived from them.

The parameters are the production function's distance from OLS, in orthonormal regressors and in
units of productivity's spread. Productivity's variance is then 1 + |parameters|².
"""

from collections import OrderedDict
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxmarkup.economics.laws import markov_innovation, markov_terms, selection_products
from jaxmarkup.economics.polynomials import powers
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.absorption import Absorbed
from jaxmarkup.gmm.equation import Tables
from jaxmarkup.gmm.linalg import inverse, regress_with
from jaxmarkup.gmm.partitioned import Regression, regress_beside
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.models.parts.production import Column, Outcomes
from jaxmarkup.models.parts.proxy import starts
from jaxmarkup.models.parts.survival import Survival


class Data(NamedTuple):
    output: Column
    regressors: Float[Array, "rows parameters"]
    first_stage: Float[Array, "rows terms"]
    exogenous: Float[Array, "rows exogenous"]  # the law's constant, effects and lagged shifters
    instruments: Float[Array, "rows moments"]
    present: Column
    usable: Column  # one over their count on the rows with a lag, zero elsewhere
    previous: Int[Array, " rows"]
    cluster: Int[Array, " rows"]
    absorbed: Absorbed | None = None  # from the law


class Units(NamedTuple):
    """The way back to the user's units."""

    ols: Parameters
    spread: Array
    transform: Array
    shifter_transform: Array


class Context(NamedTuple):
    weights: Weights
    first_stage: Float[Array, " terms"]
    first_precision: Float[Array, "terms terms"]
    second_stage: PyTree


class Rows(NamedTuple):
    weights: Column
    planned_output: Column
    selection: Float[Array, "rows powers"]
    tables: Tables  # of the instruments
    survival: Column | None = None  # its centred chance, if that multiplies past productivity


class ACFProblem(Problem):
    data: Data
    units: Units
    outcomes: Outcomes
    survival: Survival | None
    sample_checks: dict[str, Array]
    markov_degree: int = eqx.field(static=True)
    shifters: tuple[str, ...] = eqx.field(static=True)
    survival_interactions: bool = eqx.field(static=True, default=False, kw_only=True)

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        """E[ξ z] = 0: productivity's innovation is orthogonal to the instruments."""
        innovation = self.innovation(parameters, context)
        moments: Moments = (context.second_stage.weights * innovation) @ self.data.instruments
        return moments

    def innovation(self, parameters: Parameters, context: Context) -> Column:
        """ξ = ω - g(ω₋₁), with g and the effects fitted by least squares."""
        law = self.law_of_motion(parameters, context)
        fitted = regress_beside(law, context.second_stage.tables.exogenous_inverse)
        productivity = law.target - law.exogenous @ fitted.exogenous
        return markov_innovation(productivity, law.terms, fitted.terms)

    def law_of_motion(self, parameters: Parameters, context: Context) -> Regression:
        """Productivity on a polynomial in its past, and in any chance of having survived."""
        data, rows = self.data, context.second_stage
        productivity = self.productivity(parameters, context)
        past = productivity[data.previous]
        terms = self.law_terms(past, rows.survival)
        if data.absorbed is not None:
            productivity, terms = data.absorbed(productivity), data.absorbed(terms)
        exogenous = jnp.hstack([data.exogenous, rows.selection])
        return Regression(productivity, terms, exogenous, rows.weights)

    def law_terms(self, past: Column, survival: Column | None) -> Array:
        terms = markov_terms(past, self.markov_degree)
        if survival is None:
            return terms
        return jnp.column_stack([terms, *selection_products(past, survival, self.markov_degree)])

    def productivity(self, parameters: Parameters, context: Context) -> Column:
        """ω = φ - f(x; β), where φ is the first stage's fit of output."""
        return self.planned_output(context) - self.explained(parameters)

    def explained(self, parameters: Parameters) -> Column:
        return self.data.regressors @ parameters

    def planned_output(self, context: Context) -> Column:
        rows: Rows = context.second_stage
        return rows.planned_output

    def context(self, weights: Weights) -> Context:
        """The first stage, and any probit of survival."""
        return self.context_with(self.first_precision(weights), weights)

    def first_precision(self, weights: Weights) -> Array:
        data = self.data
        return inverse(weighted_gram(data.first_stage, weights[data.cluster] * data.present))

    def first_stage_with(self, precision: Array, weights: Weights) -> Array:
        data = self.data
        by_row = weights[data.cluster] * data.present
        found: Array = regress_with(precision, data.first_stage, data.output, by_row)
        return found

    def context_with(self, precision: Array, weights: Weights) -> Context:
        data, by_row = self.data, weights[self.data.cluster]
        first_stage = self.first_stage_with(precision, weights)
        row_weights = by_row * data.usable
        selection, interacted = jnp.zeros((len(by_row), 0)), None
        if self.survival is not None:
            probability = self.survival.probability(by_row)[data.previous]
            probability -= weighted_mean(probability, row_weights)
            interacted = probability if self.survival_interactions else None
            selection = powers(probability, self.markov_degree)
            selection = data.absorbed(selection) if data.absorbed else selection
        gram = weighted_gram(jnp.hstack([data.exogenous, selection, data.instruments]), row_weights)
        tables = Tables.of(gram, len(gram) - data.instruments.shape[1])
        rows = Rows(row_weights, data.first_stage @ first_stage, selection, tables, interacted)
        return Context(weights, first_stage, precision, rows)

    def instrument_gram(self, context: Context) -> Array:
        rows: Rows = context.second_stage
        return rows.tables.gram

    def starts(self, count: int, context: Context) -> Array:
        """OLS, cost shares, IV at each value of a grid over persistence, then Sobol points."""
        data, ols = self.data, jnp.zeros_like(self.units.ols)
        spread = starts.spread_coefficients(self.outcomes, self.coefficients(ols), count)
        by_shares, by_sobol = jnp.split(jax.vmap(self.parameters)(spread), [1])
        columns = jnp.column_stack([self.planned_output(context), data.regressors])
        by_grid = starts.quasi_differenced_iv(columns, data.instruments, data.previous)
        return jnp.vstack([ols, by_shares, by_grid, by_sobol])[:count]

    def likely_starts(self, count: int, context: Context) -> Array | None:
        """In turn: constant returns, and points around OLS."""
        ols = self.coefficients(jnp.zeros_like(self.units.ols))
        likely = jax.vmap(self.parameters)(starts.constant_returns(self.outcomes, ols, count))
        # Thue and Morse's sequence, since plain turns would fall in step with Sobol's halves.
        turn = np.bitwise_count(np.arange(count))[:, None] % 2 == 0
        return jnp.where(turn, likely, 3 * sobol(count, len(ols)) - 1.5)

    @property
    def log_bills(self) -> dict[str, Array]:
        return self.outcomes.log_bills

    def start_from(self, values: Array, context: Context) -> Array:
        terms, controls = self.outcomes.split(values)
        return self.parameters(
            jnp.concatenate(
                [self.outcomes.production.recentred(terms, self.outcomes.production.mean), controls]
            )
        )

    def coefficients(self, parameters: Parameters) -> Array:
        coefficients: Array = self.units.transform @ (
            self.units.ols + self.units.spread * parameters
        )
        return coefficients

    def parameters(self, coefficients: Array) -> Parameters:
        orthonormal = jax.scipy.linalg.solve_triangular(self.units.transform, coefficients)
        return (orthonormal - self.units.ols) / self.units.spread

    def technology(self, parameters: Parameters, first_stage: Array) -> Array:
        """The coefficients of all the production function's terms and controls."""
        return self.coefficients(parameters)

    def output_shock(self, planned_output: Column) -> Column:
        return self.units.spread * (self.data.output - planned_output)

    def law_coefficients(self, parameters: Parameters, context: Context) -> tuple[Array, Array]:
        """The slope that a linear law would have, and the exogenous columns' in the whole law."""
        law = self.law_of_motion(parameters, context)
        precision = context.second_stage.tables.exogenous_inverse
        linear = regress_beside(law._replace(terms=law.terms[:, :1]), precision)
        return linear.terms[0], regress_beside(law, precision).exogenous

    def law_estimates(self, parameters: Parameters, context: Context) -> Named:
        persistence, on_exogenous = self.law_coefficients(parameters, context)
        result = OrderedDict(persistence=persistence)
        last = self.data.exogenous.shape[1]
        on_shifters = on_exogenous[last - len(self.shifters) : last]
        effects = self.units.spread * self.units.shifter_transform @ on_shifters
        result.update(
            (f"shifter[{name}]", value) for name, value in zip(self.shifters, effects, strict=True)
        )
        return result

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        return self.outcomes.estimates(
            self.technology(parameters, context.first_stage),
            context.weights,
            self.law_estimates(parameters, context),
            self.output_shock(self.planned_output(context)),
        )

    def stages(self, parameters: Parameters, context: Context) -> Array:
        return context.first_stage

    def observations(self, parameters: Parameters, stages: Array) -> Named:
        return self.outcomes.observations(
            self.technology(parameters, stages), self.output_shock(self.data.first_stage @ stages)
        )

    @property
    def unit(self) -> Array:
        return self.units.spread

    def checks(self) -> dict[str, Array]:
        return self.sample_checks
