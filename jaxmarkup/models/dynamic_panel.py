"""A production function with AR(1) productivity, which needs no proxy."""

import dataclasses
from collections import OrderedDict
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.economics.production import DEGREES
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.score import J_ONLY_REJECTS
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import markup_of_one
from jaxmarkup.models.parts.linear import explaining
from jaxmarkup.models.parts.production import Outcomes, stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.models.parts.quasi_differences import (
    has_second_lag,
    persistence_grid,
    second_lags,
    with_lags,
)
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing
from jaxmarkup.results.contract.options import Assignments, option, require_instruments
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt

_SHARED = (
    *("output", "free", "state", "share", "price", "controls", "shifters", "fixed_effects"),
    *("time_effects", "instruments", "default_instruments", "returns_to_scale", "free_shares"),
)


class DynamicPanelProblem(EquationProblem):
    """The parameters are the persistence, and then the coefficients of orthonormal terms."""

    outcomes: Outcomes
    transform: Array

    @property
    def n_linear(self) -> int:
        return len(self.transform)

    @property
    def log_bills(self) -> dict[str, Array]:
        return self.outcomes.log_bills

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        productivity = explaining(parameters[1:])
        now, before = (jnp.kron(period, productivity) for period in jnp.eye(2))
        return (Residual(quasi_difference(now, before, parameters[0])),)

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1))

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        law = OrderedDict(persistence=parameters[0])
        return self.outcomes.estimates(self.transform @ parameters[1:], context.weights, law)

    def observations(self, parameters: Parameters, stages: object) -> Named:
        return self.outcomes.observations(self.transform @ parameters[1:])


class DynamicPanel(ProductionModel):
    """A production function whose productivity is an AR(1), with past values as instruments.

    It needs no proxy, and so holds when demand or prices that nobody records move the inputs.
    """

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()

    share: str | None = roles.share()
    markup_input: str | None = roles.markup_input()
    price: str | None = roles.price_for_costs()

    controls: Sequence[str] = roles.controls()
    shifters: Sequence[str] = roles.shifters()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects(default=False)
    technology: roles.Technology = option(
        "The form of the production function.", default="cobb-douglas"
    )

    instruments: Sequence[str] = roles.instruments()
    default_instruments: bool = roles.default_instruments()

    returns_to_scale: float | None = roles.returns_to_scale()
    fixed: Assignments = roles.fixed()
    bounds: Assignments = roles.bounds()
    free_shares: Sequence[str] = roles.free_shares()

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts(default=16)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _absorbs = True
    _prior = J_ONLY_REJECTS
    _name = "dynamic-panel"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(output)" '
        '--free "log(workers)" --free "log(materials)" --state "log(capital)" --time-effects',
        needs="output labor capital",
        order=6,
        economy="market",
        settings=ONE_MARKUP,
    )

    @classmethod
    def like(cls, model: ProductionModel) -> Self:
        """With another model's roles and restrictions. A translog stands for any curved form."""
        options = vars(model)
        curved = options.get("technology", "cobb-douglas") != "cobb-douglas"
        plain = cls(
            **{name: options[name] for name in _SHARED if name in options},
            markup_input=model.share and model._markup_input,
            technology="translog" if curved else "cobb-douglas",
            score=options["score"],
        )
        fixed, bounds = (
            tuple(rule for rule in options[kind] if rule[0] in plain._restrictable)
            for kind in ("fixed", "bounds")
        )
        return dataclasses.replace(plain, fixed=fixed, bounds=bounds)

    def _check_options(self) -> None:
        require_instruments(self.default_instruments, self.instruments)
        super()._check_options()

    @property
    def _degree(self) -> int:
        return DEGREES[self.technology]

    @property
    def _title(self) -> str:
        return f"Dynamic panel {self.technology.title()} production function for {self.output}"

    @property
    def _start_names(self) -> list[str]:
        return ["persistence"]

    @property
    def _first_restrictable(self) -> int:
        return 1

    def _needs(self) -> Needs:
        return dataclasses.replace(
            self._needs_with(), current=tuple(self.instruments), lagged=tuple(self.shifters)
        )

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return markup_of_one(fit)

    def _prepare(self, sample: Sample) -> DynamicPanelProblem:
        outcomes, previous, n_free = self._outcomes(sample), sample.previous, len(self.free)
        inputs, terms = outcomes.production.centred, self._terms(outcomes)
        # Last period's output holds a shock that the residual has too, so its second lag serves.
        older = second_lags(sample, jnp.column_stack([outcomes.output, inputs[:, :n_free]]))
        instruments = [stacked(sample, self.instruments), outcomes.controls]
        instruments += [has_second_lag(sample)[:, None], older]
        if self.default_instruments:
            timed = jnp.hstack([inputs[previous, :n_free], inputs[:, n_free:]])
            instruments += [terms[previous], monomials(timed, self._degree)]
            instruments.append(second_lags(sample, inputs[:, n_free:]))
        basis = orthonormalise(terms, sample.present)
        equation = Equation(
            jnp.hstack([sample.dummies * 1.0, stacked(sample, self.shifters)[previous]]),
            jnp.hstack(instruments),
            with_lags(sample, outcomes.output, basis.columns),
            sample.usable,
            sample.cluster,
            sample.effects,
        )
        checks = {"regressors": basis.independent}
        return DynamicPanelProblem((equation,), checks, outcomes, basis.transform)
