"""A Cobb-Douglas production function with AR(1) productivity, which needs no proxy."""

from collections import OrderedDict
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics import quasi_difference
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.production import Outcomes, stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.models.parts.quasi_differences import persistence_grid, with_lags
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing


class DynamicPanelProblem(EquationProblem):
    """The parameters are the persistence, which is searched, and then the linear coefficients."""

    outcomes: Outcomes

    @property
    def n_linear(self) -> int:
        return len(self.outcomes.production.names) + len(self.outcomes.control_names)

    def residuals(self, parameters: Array, context: Context) -> tuple[Residual, ...]:
        # Productivity is output less the inputs' part; these are its loadings on the columns.
        productivity = jnp.append(1.0, -parameters[1:])
        now, before = (jnp.kron(period, productivity) for period in jnp.eye(2))
        return (Residual(quasi_difference(now, before, parameters[0])),)

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1))

    def estimates(self, parameters: Array, context: Context) -> Named:
        law = OrderedDict(persistence=parameters[0])
        return self.outcomes.estimates(parameters[1:], context.weights, law)

    def observations(self, parameters: Array, stages: object) -> Named:
        return self.outcomes.observations(parameters[1:])


class DynamicPanel(ProductionModel):
    """A production function whose productivity is an AR(1), with past inputs as instruments."""

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()
    controls: Sequence[str] = roles.controls()
    share: str | None = roles.share()
    markup_input: str | None = roles.markup_input()
    price: str | None = roles.price_for_costs()
    time_effects: bool = roles.time_effects(default=False)
    weighting: roles.Weighting = roles.weighting()
    n_starts: int = roles.n_starts()

    _name = "dynamic-panel"
    _listing = Listing(
        example="plants.dta --id plant --time year --output y --free l --state k",
        needs="output labor capital",
        economy="market",
        settings=ONE_MARKUP,
    )

    @property
    def _title(self) -> str:
        return f"Dynamic panel production function for {self.output}"

    @property
    def _start_names(self) -> list[str]:
        return ["persistence"]

    def _needs(self) -> Needs:
        return self._needs_with()

    def _prepare(self, sample: Sample) -> DynamicPanelProblem:
        outcomes = self._outcomes(sample)
        terms = self._terms(outcomes)
        known = stacked(sample, (*self.state, *self.controls))
        instruments = jnp.hstack([terms[sample.previous], known])
        columns = with_lags(sample, outcomes.output, terms)
        equation = Equation(
            sample.dummies * 1.0, instruments, columns, sample.usable, sample.cluster
        )
        return DynamicPanelProblem((equation,), {}, outcomes)
