"""Elasticities from cost shares."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.production import Outcomes, stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import columns, number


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
    def _title(self) -> str:
        return f"Cost shares, with returns to scale of {self.returns_to_scale:g}"

    @property
    def _moment_names(self) -> list[str]:
        return list(self.costs)

    def _needs(self) -> Needs:
        return dataclasses.replace(self._needs_with(more_logs=self.costs), uses_lag=False)

    def _prepare(self, sample: Sample) -> Problem:
        elasticities = self.returns_to_scale * jax.nn.softmax(stacked(sample, self.costs))
        rows = (
            jnp.column_stack([jnp.ones(len(elasticities)), elasticities]) * sample.present[:, None]
        )
        totals = jax.ops.segment_sum(
            rows / sample.present.sum(), sample.cluster, len(sample.weights)
        )
        return CostShareProblem(totals, self._outcomes(sample))
