"""Production functions by least squares, pooled or within firms."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.production import DEGREES
from jaxmarkup.estimation.equations import Context
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.statistics import within
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.linear import LinearProblem
from jaxmarkup.models.parts.production import Outcomes
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing
from jaxmarkup.results.contract.options import Assignments, columns, option
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt


class LinearProduction(LinearProblem):
    outcomes: Outcomes

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        return self.outcomes.estimates(self.coefficients(parameters), context.weights)

    def passing_shock(self, parameters: Parameters, context: Context) -> Array:
        return self.errors(parameters, context)[0]

    def stages(self, parameters: Parameters, context: Context) -> tuple[()]:
        return ()

    def observations(self, parameters: Parameters, stages: object) -> Named:
        return self.outcomes.observations(self.coefficients(parameters))


class OLS(ProductionModel):
    """A production function by least squares: biased if inputs respond to productivity."""

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()

    share: str | None = roles.share()
    markup_input: str | None = roles.markup_input()
    price: str | None = roles.price_for_costs()

    controls: Sequence[str] = roles.controls()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects(default=False)
    technology: roles.Technology = option(
        "The form of the production function.", default="cobb-douglas"
    )

    returns_to_scale: float | None = roles.returns_to_scale()
    fixed: Assignments = roles.fixed()
    bounds: Assignments = roles.bounds()
    free_shares: Sequence[str] = columns(
        "The revenue share of each free input, in their order, for the markdowns of `aggregate`."
    )
    weighting: roles.Weighting = roles.weighting()
    score: Assignments = roles.score(
        help="The returns to scale that the verdict expects, and their spread, as in "
        "returns_to_scale=1.2 or returns_to_scale_sd=0.3."
    )

    _absorbs = True
    _name = "ols"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(value_added)" '
        '--free "log(workers)" --state "log(capital)" --time-effects',
        needs="output labor capital",
        periods=1,
        order=7,
        economy="market",
        settings=ONE_MARKUP | {"productivity_sd": 0.0},
    )

    @property
    def _degree(self) -> int:
        return DEGREES[self.technology]

    @property
    def _assumption(self) -> str | None:
        return "OLS assumes that inputs do not respond to productivity. No test can confirm that."

    @property
    def _title(self) -> str:
        return (
            f"{type(self).__name__} {self.technology.title()} production function for {self.output}"
        )

    @property
    def _moment_names(self) -> list[str]:
        return self._regressors

    def _needs(self) -> Needs:
        return dataclasses.replace(self._needs_with(), uses_lag=False)

    def _transformed(self, columns: Array, sample: Sample) -> Array:
        return columns

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return residuals.lasting(
            "Productivity lasts (autocorrelation {:.2f}), so firms know it when they choose "
            "inputs, which biases least squares.",
            "Use ACF or Blundell-Bond.",
        )

    def _prepare(self, sample: Sample) -> Problem:
        outcomes = self._outcomes(sample)
        columns = self._transformed(
            jnp.column_stack([outcomes.output, self._terms(outcomes), sample.dummies]), sample
        )
        output, terms, dummies = jnp.split(columns, [1, 1 + len(self._regressors)], axis=1)
        regressors = dict(zip(self._regressors, terms.T, strict=True))
        return LinearProduction.of(
            sample._replace(dummies=dummies), output[:, 0], regressors, outcomes=outcomes
        )


class Within(OLS):
    """A production function with firm effects: unbiased if a firm's productivity never changes."""

    _absorbs = False
    _name = "within"
    _listing = dataclasses.replace(
        OLS._listing, order=8, settings=ONE_MARKUP | {"productivity_persistence": 1 - 1e-9}
    )

    @property
    def _assumption(self) -> str | None:
        return (
            "Within assumes that inputs do not respond to changes in productivity. No test can "
            "confirm that."
        )

    def _transformed(self, columns: Array, sample: Sample) -> Array:
        # A firm's rows share one weight, so no draw changes its means.
        deviations = within(columns, sample.present * 1.0, sample.firm)
        varies = jnp.abs(deviations).max(0, where=sample.present[:, None], initial=0) > 1e-9
        return deviations * varies

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        reason = "The estimator needs productivity never to change, which no test can confirm."
        return [Doubt.of("weak", reason, "Compare with ACF or Blundell-Bond.", warns=False)]
