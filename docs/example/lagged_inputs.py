"""A Cobb-Douglas production function whose productivity is new in each period."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.production import Outcomes, stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing


class LaggedInputsProblem(EquationProblem):
    """The parameters are the elasticities. They enter linearly, and so need no search."""

    outcomes: Outcomes

    @property
    def n_linear(self) -> int:
        return len(self.outcomes.production.names)

    def residuals(self, parameters: Array, context: Context) -> tuple[Residual, ...]:
        # Productivity is output less the inputs' part; these are its loadings on the columns.
        return (Residual(jnp.append(1.0, -parameters)),)

    def estimates(self, parameters: Array, context: Context) -> Named:
        return self.outcomes.estimates(parameters, context.weights)

    def observations(self, parameters: Array, stages: object) -> Named:
        return self.outcomes.observations(parameters)


class LaggedInputs(ProductionModel):
    """A production function with the free inputs' lags and the state inputs as instruments."""

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()
    share: str | None = roles.share()
    markup_input: str | None = roles.markup_input()
    price: str | None = roles.price_for_costs()
    time_effects: bool = roles.time_effects(default=False)

    _name = "lagged-inputs"
    _listing = Listing(
        example="plants.dta --id plant --time year --output y --free l --state k",
        needs="output labor capital",
        economy="market",
        settings=ONE_MARKUP | {"productivity_persistence": 0.0},
    )

    @property
    def _title(self) -> str:
        return f"Production function for {self.output}, by lagged inputs"

    def _needs(self) -> Needs:
        return self._needs_with()

    def _prepare(self, sample: Sample) -> LaggedInputsProblem:
        outcomes = self._outcomes(sample)
        lags = stacked(sample, self.free)[sample.previous]
        instruments = jnp.hstack([lags, stacked(sample, self.state)])
        columns = jnp.column_stack([outcomes.output, self._terms(outcomes)])
        equation = Equation(
            sample.dummies * 1.0, instruments, columns, sample.usable, sample.cluster
        )
        return LaggedInputsProblem((equation,), {}, outcomes)
