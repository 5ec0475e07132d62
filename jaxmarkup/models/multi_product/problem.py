"""ACF's moments within products on single-product spells, and then every firm's allocation."""

import dataclasses
from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmarkup.data.panels.products import Products
from jaxmarkup.economics.allocation import allocate
from jaxmarkup.economics.markups import marginal_cost, ratio_markup
from jaxmarkup.economics.polynomials import powers
from jaxmarkup.economics.production import quality_adjusted_terms
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.staged import Built, Staged
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import statistics
from jaxmarkup.gmm.linalg import regress
from jaxmarkup.gmm.system import Parameters, Weights
from jaxmarkup.parts.production import Column, coefficient_names, scale_estimates
from jaxmarkup.parts.proxy.problem import ACFProblem
from jaxmarkup.parts.survival import Survival


class MultiProductProblem(Staged):
    template: ACFProblem  # under unit weights, with no selection terms
    survival: Survival | None
    products: Products
    present: Bool[Array, " rows"]
    inputs: Float[Array, "rows 3"]  # centred, as is quality
    quality: Float[Array, "rows controls"]
    first_stage: Float[Array, "rows terms"]  # orthonormal over all rows
    output: Column
    log_price: Column
    log_materials_cost: Column
    input_names: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)  # of the coefficients
    translog: bool = eqx.field(static=True)
    # The data change with the weights, so reducing them pays only for the search's many starts.
    reduces: bool = eqx.field(static=True, default=False)

    def reduced(self) -> Problem:
        return dataclasses.replace(self, reduces=True)

    def contexts(self, weights: Array, active: Array) -> tuple[Any, Array]:
        return Staged.contexts(dataclasses.replace(self, reduces=False), weights, active)

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Built) -> Array:
        by_row = dataclasses.replace(self, reduces=False)
        return Staged.cluster_moments(by_row, parameters, weights, context)

    def build(self, weights: Weights) -> Problem:
        data, by_row = self.template.data, weights[self.template.data.cluster]
        blocks = data.output[:, None], data.regressors, data.first_stage[:, 1:]
        purged = statistics.within(jnp.hstack(blocks), by_row * data.present, self.products.code)
        output, regressors, terms = jnp.split(
            purged * data.present[:, None], [1, 1 + data.regressors.shape[1]], axis=1
        )
        # Productivity is measured from its product's mean, and so must be what shifts it.
        shifts = statistics.within(data.exogenous[:, 1:], by_row * data.usable, self.products.code)
        exogenous = data.exogenous.at[:, 1:].set(shifts * data.exogenous[:, :1])
        if self.survival is not None:
            probability = self.survival.probability(by_row)[data.previous]
            centred = probability - statistics.weighted_mean(probability, by_row * data.usable)
            exogenous = jnp.hstack([powers(centred, self.template.markov_degree), exogenous])
        own = data._replace(
            output=output[:, 0],
            regressors=regressors,
            first_stage=jnp.column_stack([data.present, terms]),
            exogenous=exogenous,
        )
        problem = dataclasses.replace(self.template, data=own)
        return problem.reduced() if self.reduces else problem

    def _produces(self, coefficients: Array, inputs: Array) -> Column:
        return quality_adjusted_terms(inputs, self.quality, self.translog) @ coefficients

    def _elasticities(self, coefficients: Array, inputs: Array) -> Float[Array, "rows 3"]:
        """Quality's interactions count: they turn spending back into quantities."""
        result: Array = jax.grad(lambda at: self._produces(coefficients, at).sum())(inputs)
        return result

    def _rows(self, parameters: Parameters, context: Built) -> Named:
        """Finite everywhere, so that derivatives are too; `solved` says where they count."""
        products, coefficients = self.products, self.template.coefficients(parameters)
        weights = context.context.weights[self.template.data.cluster] * self.present
        both = jnp.column_stack([self.output, self.first_stage])
        purged = statistics.within(both, weights * ~products.single, products.code)
        several = purged[:, 0] - purged[:, 1:] @ regress(
            purged[:, 1:], purged[:, 0], weights * ~products.single
        )
        shock = jnp.where(
            products.single, context.problem.output_shock(context.context.first_stage), several
        )
        level = self.output - shock - self._produces(coefficients, self.inputs)
        effects, known = statistics.group_means(
            level[:, None], weights * products.single, products.code
        )
        unknown = jax.ops.segment_sum((self.present & ~known) * 1.0, products.cell, len(known))
        active = self.present & products.whole & (unknown[products.cell] == 0)
        allocation = allocate(
            lambda log_share: self._produces(coefficients, self.inputs + log_share[:, None]),
            self.output - shock - effects[:, 0],
            products.cell,
            active,
        )
        elasticities = self._elasticities(coefficients, self.inputs + allocation.log_share[:, None])
        spending = self.log_materials_cost + allocation.log_share
        return OrderedDict(
            solved=allocation.solved,
            active=active,
            markup=ratio_markup(
                elasticities[:, 1], jnp.exp(spending - self.log_price - self.output)
            ),
            input_share=jnp.exp(allocation.log_share),
            productivity=allocation.productivity,
            **dict(zip(coefficient_names(self.input_names, 1), elasticities.T, strict=True)),
            output_shock=shock,
            allocation_corner=active & ~allocation.solved,
            allocation_ambiguous=allocation.ambiguous,
        )

    def estimates(self, parameters: Parameters, context: Built) -> Named:
        coefficients = self.template.coefficients(parameters)
        weights = context.context.weights[self.template.data.cluster]
        singles = weights * self.template.data.present
        mean = singles @ self._elasticities(coefficients, self.inputs) / singles.sum()
        result = scale_estimates(self.input_names, mean, mean[:2])
        if self.translog:
            result.update(zip(self.names[:10], coefficients[:10], strict=True))
        offset = 10 if self.translog else 3
        result.update(zip(self.names[offset:], coefficients[offset:], strict=True))
        result.update(context.problem.law_estimates(parameters, context.context))
        rows = self._rows(parameters, context)
        markup, solved = rows["markup"], weights * rows["solved"]
        result["median_markup"] = statistics.weighted_median(markup, solved)
        logs = jnp.log(jnp.where(markup > 0, markup, 1.0))
        result["mean_log_markup"] = statistics.weighted_mean_where(markup > 0, logs, solved)
        return result

    def start_from(self, values: Array, context: Built) -> Array:
        return self.template.parameters(values)

    def stages(self, parameters: Parameters, context: Built) -> Any:
        rows = self._rows(parameters, context)
        solved, active = rows.pop("solved"), rows.pop("active")
        positive = jnp.where(rows["markup"] > 0, rows["markup"], jnp.nan)
        rows = OrderedDict(
            markup=rows.pop("markup"),
            log_markup=jnp.log(positive),
            marginal_cost=marginal_cost(self.log_price, positive),
            **rows,
        )
        return OrderedDict(
            (name, jnp.where(active if values.dtype == bool else solved, values, jnp.nan))
            for name, values in rows.items()
        )

    @property
    def numbers_per_draw(self) -> int:
        return 8 * self.first_stage.size + self.template.numbers_per_draw
