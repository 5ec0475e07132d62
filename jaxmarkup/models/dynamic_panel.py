"""A production function that needs no proxy."""

import dataclasses
from collections import OrderedDict
from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.batch.mapping import each
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.economics.polynomials import monomials, powers
from jaxmarkup.economics.production import DEGREES
from jaxmarkup.errors import require_count
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.score import J_ONLY_REJECTS
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.concentration import concentrate
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.gmm.linalg import orthonormalise, regress, whitener
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Parameters, fields_of
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import markup_of_one
from jaxmarkup.models.parts.linear import explaining, side_by_side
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
    "investment",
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
        return (Residual(quasi_difference(*self._productivities(parameters), parameters[0])),)

    def _productivities(self, parameters: Parameters) -> tuple[Array, Array]:
        """The loadings of this period's and of the last's, each with its output shock."""
        productivity = explaining(parameters[1 : 1 + len(self.transform)])
        now, before = side_by_side(productivity, productivity)
        return now, before

    def _coefficients(self, parameters: Parameters) -> Array:
        return self.transform @ parameters[1 : 1 + len(self.transform)]

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1))

    def persistence(self, parameters: Parameters, context: Context) -> Array:
        return parameters[0]

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        law = OrderedDict(persistence=self.persistence(parameters, context))
        return self.outcomes.estimates(self._coefficients(parameters), context.weights, law)

    def observations(self, parameters: Parameters, stages: object) -> Named:
        return self.outcomes.observations(self._coefficients(parameters))


class CurvedLawProblem(DynamicPanelProblem):
    """The last parameters belong to the higher powers of last period's productivity and shock.

    A shock that is independent of the instruments adds only lower powers to a power's expectation.
    """

    degree: int = eqx.field(static=True)
    n_effects: int = eqx.field(static=True)  # with the constant

    @property
    def n_linear(self) -> int:
        return self.degree - 1

    @property
    def touches_rows(self) -> bool:
        return True

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        curved = self._curve(parameters, self._past(parameters, context))
        return (super().residuals(parameters, context)[0]._replace(by_row=-curved),)

    def persistence(self, parameters: Parameters, context: Context) -> Array:
        """The law's mean slope, from which the shock cancels."""
        past = self._past(parameters, context)
        slopes = jax.grad(lambda at: self._curve(parameters, at).sum())(past)
        weights = self.row_weights(context) * self.equations[0].scale
        return parameters[0] + weighted_mean(slopes, weights)

    def _curve(self, parameters: Parameters, past: Array) -> Array:
        return powers(past, self.degree)[:, 1:] @ parameters[-self.n_linear :]

    def _past(self, parameters: Parameters, context: Context) -> Array:
        """Net of the effects."""
        exogenous, _, columns = self.equations[0].parts
        effects, past = (
            exogenous[:, : self.n_effects],
            columns @ self._productivities(parameters)[1],
        )
        past -= effects @ regress(effects, past, self.row_weights(context))
        return past / self.equations[0].scale.max()

    def starts(self, count: int, context: Context) -> Array:
        return each(lambda start: self.start_from(start, context), super().starts(count, context))

    def start_from(self, values: Array, context: Context) -> Array:
        """With the coefficients that a linear law gives at this persistence."""
        linear = DynamicPanelProblem(**fields_of(self, DynamicPanelProblem))
        return concentrate(linear, values, context, whitener(self.instrument_gram(context)), 0.0)[0]


class DynamicPanel(ProductionModel):
    """A production function from productivity's law of motion, with past values as instruments.

    It needs no proxy, and so holds when demand or prices that nobody records move the inputs.
    """

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()
    investment: str | None = roles.investment()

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
    markov_degree: int = roles.markov_degree(default=1)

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
        require_count("markov_degree", self.markov_degree, 1, 3)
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
            instruments += self._usual_instruments(sample, outcomes)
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
        fields = (equation,), checks, outcomes, basis.transform
        if self.markov_degree == 1:
            return DynamicPanelProblem(*fields)
        return CurvedLawProblem(*fields, self.markov_degree, 1 + sample.dummies.shape[1])

    def _usual_instruments(self, sample: Sample, outcomes: Outcomes) -> list[Array]:
        previous, state = sample.previous, self._state_instruments(sample)
        free = outcomes.production.centred[previous, : len(self.free)]
        earlier, older = state[previous], second_lags(sample, state)
        if self.investment is not None:  # which is a lag already
            earlier = earlier.at[:, 0].multiply(has_second_lag(sample))
            older = older[:, 1:]
        return [
            monomials(jnp.hstack([free, earlier]), max(self._degree, self.markov_degree)),
            outcomes.controls[previous],
            monomials(jnp.hstack([free, state]), self._degree),
            older,
        ]
