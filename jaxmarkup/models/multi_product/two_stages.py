"""The paper's two stages: ACF's moments within products, on single-product spells."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.laws import markov_terms, selection_products
from jaxmarkup.economics.polynomials import monomials, powers
from jaxmarkup.economics.production import quality_adjusted_terms
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.staged import Built
from jaxmarkup.gmm import statistics
from jaxmarkup.gmm.linalg import orthonormalise, regress
from jaxmarkup.gmm.system import Parameters, Weights, fields_of
from jaxmarkup.models.multi_product.problem import (
    Form,
    MultiProductProblem,
    Options,
    Rows,
    selection,
)
from jaxmarkup.models.parts.production import Column, stacked
from jaxmarkup.models.parts.proxy.problem import ACFProblem
from jaxmarkup.models.parts.proxy.stages import conditioned, plain_problem


class _SelectedLaw(ACFProblem):
    """A complete polynomial in lagged productivity and the probability: the paper's equation 27."""

    probability: Column

    def law_terms(self, past: Column, survival: Column | None) -> Array:
        crossed = selection_products(past, self.probability, max(self.markov_degree, 2))
        return jnp.column_stack([markov_terms(past, self.markov_degree), *crossed])


class TwoStageProblem(MultiProductProblem):
    template: ACFProblem  # under unit weights, with no selection terms
    controls: Float[Array, "rows controls"]
    first_stage: Float[Array, "rows terms"]  # orthonormal over all rows
    selection_in_law: bool = eqx.field(static=True)

    def build(self, weights: Weights) -> Problem:
        data, code = self.template.data, self.rows.products.code
        by_row = weights[data.cluster]

        def purged(columns: Array) -> Array:
            return statistics.within(columns, by_row * data.present, code) * data.present[:, None]

        # Apart from the long first stage, since XLA is slow to join wide arrays.
        both = purged(jnp.column_stack([data.output, data.regressors]))
        is_constant = np.arange(data.first_stage.shape[1]) == 0
        # Productivity is measured from its product's mean, and so must be what shifts it.
        shifts = statistics.within(data.exogenous[:, 1:], by_row * data.usable, code)
        exogenous = data.exogenous.at[:, 1:].set(shifts * data.exogenous[:, :1])
        if self.survival is not None:
            probability = self.survival.probability(by_row)[data.previous]
            centred = probability - statistics.weighted_mean(probability, by_row * data.usable)
            exogenous = jnp.hstack([powers(centred, self.template.markov_degree), exogenous])
        within_products = data._replace(
            output=both[:, 0],
            regressors=both[:, 1:],
            first_stage=jnp.where(is_constant, data.present[:, None], purged(data.first_stage)),
            exogenous=exogenous,
        )
        problem = dataclasses.replace(self.template, data=within_products)
        if self.survival is not None and self.selection_in_law:
            return _SelectedLaw(**fields_of(problem, ACFProblem), probability=centred)
        return problem

    def coefficients(self, parameters: Parameters, context: Built) -> Array:
        return self.template.coefficients(parameters)

    def quality(self, context: Built) -> Array:
        return self.controls

    def output_shock(self, context: Built) -> Column:
        """The other firms have a first stage of their own."""
        products = self.rows.products
        weights = self._weights(context) * ~products.single
        output = statistics.within(self.rows.output[:, None], weights, products.code)[:, 0]
        terms = statistics.within(self.first_stage, weights, products.code)
        several = output - terms @ regress(terms, output, weights)
        alone = context.problem.output_shock(context.problem.planned_output(context.context))
        return jnp.where(products.single, alone, several)

    def start_from(self, values: Array, context: Built) -> Array:
        return self.template.parameters(values)


def prepare(
    model: Options, sample: Sample, rows: Rows, form: Form, signals: Array
) -> TwoStageProblem:
    products, present, previous, inputs = rows.products, rows.present, sample.previous, rows.inputs
    single, dummies = present & products.single, sample.dummies.astype(float)

    def among_singles(columns: Array) -> Array:
        purged = statistics.within(columns, single * 1.0, products.code)
        # What is constant within products leaves rounding error, which must be no regressor.
        left, whole = ((part**2).sum(0, where=single[:, None]) for part in (purged, columns))
        return purged * (left > 1e-20 * whole)

    # Prices of different products are in different units, so only their deviations compare.
    if model.quality_within == "market":
        signals = statistics.within(signals, present * 1.0, products.market)
    elif form.assumes_shares:
        signals = statistics.within(signals, present * 1.0, products.code)
    signals = among_singles(signals) * present[:, None]
    quality = signals[:, : len(model._quality)]
    variables = orthonormalise(jnp.hstack([inputs, signals]), present).columns
    linear = stacked(sample, model._linear)
    first_stage = orthonormalise(
        jnp.hstack([monomials(variables, model.first_stage_degree), dummies, linear]), present
    ).columns
    terms = quality_adjusted_terms(inputs, quality, form.translog)
    timed = jnp.hstack([inputs[previous, :2], inputs[:, 2:]])
    instruments = stacked(sample, model.instruments)
    if model.default_instruments:
        usual = quality_adjusted_terms(timed, quality[previous], form.translog)
        instruments = jnp.hstack([usual, instruments])
    # A usable row's lag is the row before it, so the lag of the next row's value is its own.
    current = jnp.roll(among_singles(stacked(sample, model.current_shifters)), -1, 0)
    alone = sample._replace(present=single)
    data, units, checks = conditioned(
        alone,
        among_singles(rows.output[:, None])[:, 0],
        among_singles(terms),
        among_singles(first_stage),
        jnp.hstack([among_singles(stacked(sample, model.shifters)), current]),
        instruments,
    )
    others = terms[:, 9 if form.translog else 3 :]
    template = plain_problem(
        alone, data, units, form.inputs, 2 if form.translog else 1, others, model
    )
    template = dataclasses.replace(template, shifters=model._shifter_names)
    survival = None
    if model.selection:
        survival = selection(products, present, jnp.hstack([variables, linear, dummies]))
    return TwoStageProblem(
        checks, rows, form, survival, template, quality, first_stage, model.selection_in_law
    )
