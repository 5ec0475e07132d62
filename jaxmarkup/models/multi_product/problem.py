"""What follows from the production function: every firm's allocation, markups and costs."""

from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmarkup.data.panels.products import Products
from jaxmarkup.economics.allocation import allocate
from jaxmarkup.economics.markups import marginal_cost, ratio_markup
from jaxmarkup.economics.production import quality_adjusted_terms
from jaxmarkup.estimation.staged import Built, Staged
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import statistics
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts.production import Column, coefficient_names, scale_estimates
from jaxmarkup.models.parts.survival import Survival

Technology = Callable[[Float[Array, "rows 3"]], Column]  # log output less productivity, by inputs


class Options(Protocol):
    """What is read of `MultiProduct`, which describes them."""

    @property
    def shifters(self) -> Sequence[str]: ...
    @property
    def current_shifters(self) -> Sequence[str]: ...
    @property
    def demand_shifters(self) -> Sequence[str]: ...
    @property
    def instruments(self) -> Sequence[str]: ...
    @property
    def default_instruments(self) -> bool: ...
    @property
    def method(self) -> str: ...
    @property
    def quality_within(self) -> str: ...
    @property
    def selection(self) -> bool: ...
    @property
    def selection_in_law(self) -> bool: ...
    @property
    def first_stage_degree(self) -> int: ...
    @property
    def markov_degree(self) -> int: ...
    @property
    def _quality(self) -> tuple[str, ...]: ...
    @property
    def _linear(self) -> tuple[str, ...]: ...
    @property
    def _shifter_names(self) -> tuple[str, ...]: ...


class Rows(NamedTuple):
    products: Products
    present: Bool[Array, " rows"]
    cluster: Int[Array, " rows"]
    inputs: Float[Array, "rows 3"]  # centred
    output: Column
    log_price: Column
    log_materials_cost: Column
    log_bill_ratio: Column  # of labour to materials


class Form(NamedTuple):
    inputs: tuple[str, ...]
    coefficients: tuple[str, ...]
    translog: bool
    assumes_shares: bool


class MultiProductProblem(Staged):
    """A subclass estimates the production function on single-product firms."""

    rows: Rows
    form: Form = eqx.field(static=True)
    survival: Survival | None

    @abstractmethod
    def coefficients(self, parameters: Parameters, context: Built) -> Array: ...

    @abstractmethod
    def quality(self, context: Built) -> Float[Array, "rows controls"]: ...

    @abstractmethod
    def output_shock(self, context: Built) -> Column: ...

    def _weights(self, context: Built) -> Column:
        weights: Column = context.context.weights[self.rows.cluster] * self.rows.present
        return weights

    def _technology(self, parameters: Parameters, context: Built) -> Technology:
        coefficients, quality = self.coefficients(parameters, context), self.quality(context)
        return lambda at: quality_adjusted_terms(at, quality, self.form.translog) @ coefficients

    def _effects(
        self, produces: Technology, planned: Column, weights: Column
    ) -> tuple[Column, Array]:
        """Each product's effect, and whether some firm's making it alone reveals that."""
        rows, products = self.rows, self.rows.products
        alone = (planned - produces(rows.inputs))[:, None]
        effects, known = statistics.group_means(alone, weights * products.single, products.code)
        if not self.form.assumes_shares:
            return effects[:, 0], known
        # Any other product is taken to use, on average, as much of the inputs as of the revenue.
        revenue = jnp.exp(rows.log_price + rows.output) * rows.present
        total = jax.ops.segment_sum(revenue, products.cell, len(revenue))[products.cell]
        log_share = jnp.log(jnp.where(rows.present, revenue / total, 1.0))
        log_share += jnp.nan_to_num(products.log_inside)
        level = (planned - produces(rows.inputs + log_share[:, None]))[:, None] - effects
        several = weights * (known & ~products.single)
        of_firm, beside_known = statistics.group_means(level, several, products.cell)
        usual = several @ level / jnp.maximum(several.sum(), 1e-300)
        gaps = level - jnp.where(beside_known[:, None], of_firm, usual)
        assumed = statistics.group_means(gaps, weights, products.code)[0]
        return jnp.where(known, effects[:, 0], assumed[:, 0]), known

    def _by_row(self, parameters: Parameters, context: Built) -> Named:
        """Finite everywhere, so that derivatives are too; `solved` says where they count."""
        rows, products = self.rows, self.rows.products
        produces, shock = self._technology(parameters, context), self.output_shock(context)
        effects, known = self._effects(produces, rows.output - shock, self._weights(context))
        unknown = jax.ops.segment_sum((rows.present & ~known) * 1.0, products.cell, len(known))
        exact = products.whole & (unknown[products.cell] == 0)
        active = rows.present & (exact | self.form.assumes_shares & ~jnp.isnan(products.log_inside))
        inside = jnp.nan_to_num(products.log_inside)
        allocation = allocate(
            lambda log_share: produces(rows.inputs + (inside + log_share)[:, None]),
            rows.output - shock - effects,
            products.cell,
            active,
        )
        log_share = inside + allocation.log_share
        elasticities = _elasticities(produces, rows.inputs + log_share[:, None])
        spending = rows.log_materials_cost + log_share
        return OrderedDict(
            solved=allocation.solved,
            active=active,
            markup=ratio_markup(
                elasticities[:, 1], jnp.exp(spending - rows.log_price - rows.output)
            ),
            input_share=jnp.exp(log_share),
            productivity=allocation.productivity,
            **dict(zip(coefficient_names(self.form.inputs, 1), elasticities.T, strict=True)),
            output_shock=shock,
            allocation_corner=active & ~allocation.solved,
            allocation_ambiguous=allocation.ambiguous,
            allocation_assumed=active & ~exact,
        )

    def estimates(self, parameters: Parameters, context: Built) -> Named:
        weights, form = self._weights(context), self.form
        singles = weights * self.rows.products.single
        by_row = _elasticities(self._technology(parameters, context), self.rows.inputs)
        mean = singles @ by_row / singles.sum()
        result = scale_estimates(form.inputs, mean, mean[:2])
        named = list(zip(form.coefficients, self.coefficients(parameters, context), strict=True))
        result.update(named if form.translog else named[3:])
        result.update(context.problem.law_estimates(parameters, context.context))
        rows = self._by_row(parameters, context)
        markup, solved = rows["markup"], weights * rows["solved"]
        result["median_markup"] = statistics.weighted_median(markup, solved)
        logs = jnp.log(jnp.where(markup > 0, markup, 1.0))
        result["mean_log_markup"] = statistics.weighted_mean_where(markup > 0, logs, solved)
        return result

    def stages(self, parameters: Parameters, context: Built) -> Named:
        rows = self._by_row(parameters, context)
        solved, active = rows.pop("solved"), rows.pop("active")
        positive = jnp.where(rows["markup"] > 0, rows["markup"], jnp.nan)
        rows = OrderedDict(
            markup=rows.pop("markup"),
            log_markup=jnp.log(positive),
            marginal_cost=marginal_cost(self.rows.log_price, positive),
            **rows,
        )
        return OrderedDict(
            (name, jnp.where(active if values.dtype == bool else solved, values, jnp.nan))
            for name, values in rows.items()
        )


def _elasticities(produces: Technology, inputs: Array) -> Float[Array, "rows 3"]:
    """Quality's interactions count: they turn spending back into quantities."""
    result: Array = jax.grad(lambda at: produces(at).sum())(inputs)
    return result


def selection(products: Products, present: Array, index: Array) -> Survival:
    """The probit of going on making one product."""
    at_risk = jnp.logical_and(present, products.single & products.continues)
    leaves = at_risk & ~jnp.roll(products.single, -1)
    return Survival(index, leaves, at_risk)
