"""The ACF moment conditions row by row, their starting values and what is derived from them.

The parameters are the production function's distance from OLS, in orthonormal regressors and in
units of productivity's spread. Productivity's variance is then 1 + |parameters|².
"""

from collections import OrderedDict
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarkup.economics.laws import markov_terms, selection_products
from jaxmarkup.economics.polynomials import powers
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.absorption import Absorbed
from jaxmarkup.gmm.equation import Tables
from jaxmarkup.gmm.linalg import inverse, regress, regress_with
from jaxmarkup.gmm.residual_moments import Fitted, Regression, residual_moments
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.parts.production import Column, Outcomes
from jaxmarkup.parts.survival import Survival

_PERSISTENCE_GRID = np.array([0.9, 0.7, 0.5, 0.99, 0.8, 0.3, 0.95, 0.0])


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
    second_stage: Any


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

    def context(self, weights: Weights) -> Context:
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

    def explained(self, parameters: Parameters) -> Column:
        return self.data.regressors @ parameters

    def planned_output(self, context: Context) -> Column:
        rows: Rows = context.second_stage
        return rows.planned_output

    def productivity(self, parameters: Parameters, context: Context) -> Column:
        return self.planned_output(context) - self.explained(parameters)

    def law_terms(self, past: Column) -> Array:
        """Those that hold last period's productivity, with that itself first."""
        return markov_terms(past, self.markov_degree)

    def law_columns(self, parameters: Parameters, context: Context) -> Array:
        """Productivity and then the terms of its past, net of any absorbed effects."""
        now, survival = self.productivity(parameters, context), context.second_stage.survival
        before = now[self.data.previous]
        products = (
            [] if survival is None else selection_products(before, survival, self.markov_degree)
        )
        columns = jnp.column_stack([now, self.law_terms(before), *products])
        return self.data.absorbed(columns) if self.data.absorbed else columns

    def exogenous(self, rows: Rows) -> Array:
        return jnp.hstack([self.data.exogenous, rows.selection])

    def law(self, parameters: Parameters, context: Context) -> Fitted:
        """The regression of productivity on its past."""
        rows: Rows = context.second_stage
        target, *terms = jnp.unstack(self.law_columns(parameters, context), axis=1)
        regression = Regression(
            target, terms, self.exogenous(rows), self.data.instruments, rows.weights
        )
        fitted: Fitted = residual_moments(regression, rows.tables)
        return fitted

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        return self.law(parameters, context).moments

    def instrument_gram(self, context: Context) -> Array:
        rows: Rows = context.second_stage
        return rows.tables.gram

    def starts(self, count: int, context: Context) -> Array:
        """OLS, cost shares, IV at each value of a grid over persistence, then Sobol points."""
        data, n_inputs = self.data, len(self.outcomes.production.names)
        both = jnp.column_stack([self.planned_output(context), data.regressors])
        now, before = data.instruments.T @ both, data.instruments.T @ both[data.previous]

        def quasi_differenced_iv(persistence: Array) -> Array:
            moments = now - persistence * before
            return regress(moments[:, 1:], moments[:, 0], jnp.ones(len(moments)))

        shares = jnp.full(n_inputs, 1 / n_inputs)
        if self.outcomes.markup is not None:
            share = jnp.minimum(
                weighted_mean(self.outcomes.markup.share, self.outcomes.markup.known * 1.0), 0.95
            )
            shares = (
                jnp.full(n_inputs, (1 - share) / max(n_inputs - 1, 1))
                .at[self.outcomes.markup_input]
                .set(share)
            )
        # Alternately among plausible elasticities and far around them; curvature is zero or OLS's.
        cube, turn = sobol(count, n_inputs), np.arange(count)[:, None]
        spread = np.where(turn % 4 // 2 == turn % 2, cube, 4 * cube - 1.5)
        elasticities = jnp.vstack([shares, spread])
        from_ols = self.coefficients(jnp.zeros_like(self.units.ols))
        n_terms = len(from_ols) - len(self.outcomes.control_names)
        curvature = from_ols[n_inputs:n_terms] * (np.arange(count + 1)[:, None] // 4 % 2)
        coefficients = jnp.hstack(
            [elasticities, curvature, jnp.tile(from_ols[n_terms:], (count + 1, 1))]
        )
        by_shares, by_sobol = jnp.split(jax.vmap(self.parameters)(coefficients), [1])
        by_grid = jax.vmap(quasi_differenced_iv)(jnp.asarray(_PERSISTENCE_GRID))
        return jnp.vstack([jnp.zeros_like(by_shares), by_shares, by_grid, by_sobol])[:count]

    def likely_starts(self, count: int, context: Context) -> Array | None:
        """In turn: constant returns that agree with any known shares, and points around OLS."""
        from_ols = self.coefficients(jnp.zeros_like(self.units.ols))
        n_terms = len(from_ols) - len(self.outcomes.control_names)
        elasticities = self.outcomes.likely_elasticities(count)
        flat = from_ols.at[:n_terms].set(0.0)
        coefficients = jnp.tile(flat, (count, 1)).at[:, : elasticities.shape[1]].set(elasticities)
        nearby = 3 * sobol(count, len(from_ols)) - 1.5
        # Thue and Morse's sequence, since plain turns would fall in step with Sobol's halves.
        turn = np.bitwise_count(np.arange(count))[:, None] % 2 == 0
        return jnp.where(turn, jax.vmap(self.parameters)(coefficients), nearby)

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

    def law_estimates(self, parameters: Parameters, context: Context) -> Named:
        law = self.law(parameters, context)
        result = OrderedDict(persistence=law.first_slope)
        last = self.data.exogenous.shape[1]
        on_shifters = law.exogenous_coefficients[last - len(self.shifters) : last]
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
