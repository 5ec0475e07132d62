"""Elasticities from cost shares."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.production import Outcomes, coefficient_names, stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.results.contract.estimator import require_rows
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import columns, number, option


class CostShareProblem(Problem):
    totals: Float[Array, "clusters columns"]  # of the rows and of each elasticity, over all rows
    outcomes: Outcomes

    @property
    def n_linear(self) -> int:
        return self.totals.shape[1] - 1

    def context(self, weights: Weights) -> Weights:
        return weights

    def moments(self, parameters: Parameters, context: Weights) -> Moments:
        return context @ (self.totals[:, 1:] - self.totals[:, :1] * parameters)

    def instrument_gram(self, context: Weights) -> Array:
        return context @ self.totals[:, 0] * jnp.eye(self.n_linear)

    def estimates(self, parameters: Parameters, context: Weights) -> Named:
        return self.outcomes.estimates(parameters, context)

    def observations(self, parameters: Parameters, stages: object) -> Named:
        return self.outcomes.observations(parameters)


class BinnedProblem(CostShareProblem):
    """A row's elasticities are its bin's means. Productivity keeps those of all the rows."""

    by_row: Float[Array, "rows inputs"]
    present: Array
    bin: Array
    n_bins: int = eqx.field(static=True)

    def stages(self, parameters: Parameters, context: Weights) -> Float[Array, "bins inputs"]:
        weights = context[self.outcomes.cluster] * self.present
        sums = jax.ops.segment_sum(self.by_row * weights[:, None], self.bin, self.n_bins)
        sizes = jax.ops.segment_sum(weights, self.bin, self.n_bins)[:, None]
        return jnp.where(sizes > 0, sums / jnp.where(sizes > 0, sizes, 1), parameters)

    def estimates(self, parameters: Parameters, context: Weights) -> Named:
        result, outcomes = super().estimates(parameters, context), self.outcomes
        if outcomes.markup is not None:
            elasticity = self.stages(parameters, context)[self.bin, outcomes.markup_input]
            result.update(outcomes.markup.estimates(elasticity, None, context[outcomes.cluster]))
        return result

    def observations(self, parameters: Parameters, stages: Array) -> Named:  # type: ignore[override]
        result, outcomes = super().observations(parameters, stages), self.outcomes
        by_input = stages[self.bin].T
        result.update(zip(coefficient_names(outcomes.production.names, 1), by_input, strict=True))
        if outcomes.markup is not None:
            result.update(outcomes.markup.observations(by_input[outcomes.markup_input], None))
        return result


def _bins(values: Array, sample: Sample, count: int) -> Array:
    """By period, then by quantile under the sample's weights. Equal values share a bin."""
    size, weights = len(values), sample.weights[sample.cluster] * sample.present
    period = sample.dummies @ jnp.arange(1, sample.dummies.shape[1] + 1)
    key = period * size + jnp.searchsorted(jnp.sort(values), values)
    order = jnp.argsort(key)
    passed = jnp.append(0.0, jnp.cumsum(weights[order]))
    start, below, through, end = (
        passed[jnp.searchsorted(key[order], at)]
        for at in (period * size, key, key + 1, (period + 1) * size)
    )
    rank = ((below + through) / 2 - start) / jnp.maximum(end - start, 1e-300)
    code: Array = period * count + jnp.minimum(rank * count, count - 1).astype(int)
    return code


class CostShare(ProductionModel):
    """Cobb-Douglas elasticities as mean shares of cost, times the assumed returns to scale.

    It needs every input to be at its optimum on average, and a cost for capital.
    """

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()
    costs: Sequence[str] = columns(
        "The log of nominal spending on each input, in the order of the free and then the state "
        "ones.",
        required=True,
    )
    share: str | None = roles.share()
    markup_input: str | None = roles.markup_input()
    price: str | None = roles.price_for_costs()
    returns_to_scale: float = number("The sum of the elasticities.", default=1.0)
    bins: int = option(
        "Take the means within so many quantiles of the ratio of the first two costs, in each "
        "period. Raval uses five, for firms whose labour differs in productivity.",
        default=1,
    )

    _name = "cost-share"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(value_added)" '
        '--free "log(workers)" --state "log(capital)" --costs "log(wages)" '
        '--costs "log(0.15 * capital)"',
        needs="output labor materials labor_share materials_share",
        periods=1,
        order=9,
        economy="market",
        options={
            "state": (),
            "costs": ("log(labor_share)", "log(materials_share)"),
            "returns_to_scale": 0.85,
        },
    )

    def _check_options(self) -> None:
        super()._check_options()
        if len(self.costs) != len(self._inputs):
            raise InputError(
                f"Give one of costs for each of {', '.join(self._inputs)}, in that order."
            )
        require_count("bins", self.bins, 1, 100)
        if self.bins > 1 and len(self.free) < 2:
            raise InputError("bins sort firms by the ratio of two bills. Give two free inputs.")
        if self.returns_to_scale <= 0:
            raise InputError(f"returns_to_scale must be positive, not {self.returns_to_scale}.")

    @property
    def _price_roles(self) -> None:
        """Its elasticities come from costs, whatever the output is."""

    @property
    def _assumption(self) -> str | None:
        return (
            "Cost shares are elasticities only if every input is at its optimum on average, and "
            "the returns to scale are as given. No test can check that."
        )

    @property
    def _mix_is_technology(self) -> bool:
        return self.bins > 1

    @property
    def _title(self) -> str:
        within = f" within {self.bins} bins a period" if self.bins > 1 else ""
        return f"Cost shares{within}, with returns to scale of {self.returns_to_scale:g}"

    @property
    def _moment_names(self) -> list[str]:
        return list(self.costs)

    def _needs(self) -> Needs:
        needs = self._needs_with(more_logs=self.costs)
        return dataclasses.replace(needs, uses_lag=False, time_effects=self.bins > 1)

    def _require_size(self, sample: Sample) -> None:
        super()._require_size(sample)
        if self.bins > 1:
            cells = self.bins * (sample.dummies.shape[1] + 1)
            require_rows(int(sample.present.sum()), "rows", cells, "use fewer bins")

    def _prepare(self, sample: Sample) -> Problem:
        elasticities = self.returns_to_scale * jax.nn.softmax(stacked(sample, self.costs))
        rows = (
            jnp.column_stack([jnp.ones(len(elasticities)), elasticities]) * sample.present[:, None]
        )
        totals = jax.ops.segment_sum(
            rows / sample.present.sum(), sample.cluster, len(sample.weights)
        )
        if self.bins == 1:
            return CostShareProblem(totals, self._outcomes(sample))
        ratio = sample.values[self.costs[0]] - sample.values[self.costs[1]]
        bins = _bins(ratio, sample, self.bins), self.bins * (sample.dummies.shape[1] + 1)
        return BinnedProblem(totals, self._outcomes(sample), elasticities, sample.present, *bins)
