"""The ACF estimator."""

from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, monomials, term_names
from jaxmarkup.economics.production import DEGREES
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.models.acf import nonlinear
from jaxmarkup.models.dynamic_panel import DynamicPanel
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.production import stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.models.parts.proxy.model import Stages
from jaxmarkup.models.parts.proxy.stages import conditioned, first_stage_design
from jaxmarkup.results.contract.estimator import Checks
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing
from jaxmarkup.results.contract.options import Assignments, option, require_choice
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt

Technology = Literal["cobb-douglas", "translog", "ces"]


class ACF(ProductionModel):
    """The production function of Ackerberg, Caves and Frazer, and De Loecker-Warzynski markups.

    Every column is a name or a formula such as `log(sales)` or `materials / sales`. Quantities and
    prices are in logs; shares and dummies are not. The free inputs' lags and the state inputs are
    the instruments.
    """

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()
    proxy: str | Sequence[str] = roles.proxy()
    investment: str | None = roles.investment()

    share: str | None = roles.share()
    markup_input: str | None = roles.markup_input()
    price: str | None = roles.price_for_costs()

    controls: Sequence[str] = roles.controls()
    demand_shifters: Sequence[str] = roles.demand_shifters()
    shifters: Sequence[str] = roles.shifters()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects(default=False)

    technology: Technology | nonlinear.Function = option(
        "The form of the production function. In Python it may also be a JAX function of the log "
        "inputs, free and then state, whose keyword-only arguments are its parameters, with "
        "typical values as their defaults.",
        default="cobb-douglas",
        flag=Technology,
    )
    first_stage_degree: int = roles.first_stage_degree()
    markov_degree: int = roles.markov_degree()

    exit: str | None = roles.exit()
    infer_exit: bool = roles.infer_exit()
    survival_interactions: bool = roles.survival_interactions()

    instruments: Sequence[str] = roles.instruments()
    default_instruments: bool = roles.default_instruments()
    second_lags: bool = roles.second_lags()

    returns_to_scale: float | None = roles.returns_to_scale()
    fixed: Assignments = roles.fixed()
    bounds: Assignments = roles.bounds()
    free_shares: Sequence[str] = roles.free_shares()
    shock_in_productivity: bool = roles.shock_in_productivity()

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts()
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _absorbs = True
    _name = "acf"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(output)" '
        '--state "log(capital)" --free "log(workers)" --free "log(materials)" '
        '--proxy "log(materials)" --share "materials_cost / sales" --by industry '
        "--bootstrap 999",
        needs="output labor capital materials",
        order=1,
        economy="market",
        settings=ONE_MARKUP,
        options={
            "demand_shifters": ("log_wage", "log_materials_price", "demand_state"),
            "share": "materials_share",
            "first_stage_degree": 2,
            "markov_degree": 1,
        },
    )

    def _check_options(self) -> None:
        if callable(self.technology):
            nonlinear.require_function(self.technology, len(self._inputs))
        else:
            require_choice("technology", self.technology, (*DEGREES, "ces"))
        super()._check_options()
        self._stages.check()
        if self.first_stage_degree < self._instrument_degree:
            raise InputError(
                "This technology needs a first_stage_degree of 2 or more, and enough for its "
                "parameters: the first stage must be at least as flexible as the production "
                "function."
            )

    @property
    def _stages(self) -> Stages:
        return Stages.of(self, self._inputs)

    @property
    def _is_polynomial(self) -> bool:
        return self.technology in DEGREES

    @property
    def _degree(self) -> int:
        return DEGREES.get(str(self.technology), 1)

    @property
    def _instrument_degree(self) -> int:
        if self._is_polynomial:
            return self._degree
        needed = len(nonlinear.parameter_names(self.technology, self._inputs))
        return next(
            degree
            for degree in range(1, needed + 1)
            if count_terms(len(self._inputs), degree) >= needed
        )

    @property
    def _title(self) -> str:
        named: str = self.technology if isinstance(self.technology, str) else "custom"
        named = "CES" if named == "ces" else named.title()
        return f"ACF {named} production function for {self.output} ({self._stages.degrees})"

    @property
    def _start_names(self) -> list[str]:
        if self._is_polynomial:
            return self._coefficient_names
        names = nonlinear.parameter_names(self.technology, self._inputs)
        return names + self._coefficient_names[len(self._inputs) :]

    @property
    def _moment_names(self) -> list[str]:
        timed = [*(f"lag({name})" for name in self.free), *self._state_instrument_names]
        return self._stages.instrument_names(
            term_names(timed, self._instrument_degree), self.controls
        )

    @property
    def _restrictable(self) -> list[str]:
        return super()._restrictable if self._is_polynomial else self._start_names

    @property
    def _row_errors(self) -> tuple[str, ...]:
        return self._stages.row_errors

    def _needs(self) -> Needs:
        return self._stages.needs()

    def _require_size(self, sample: Sample) -> None:
        self._stages.require_size(sample)

    def _review(self, checks: Checks) -> list[str]:
        return self._stages.review(checks)

    @property
    def _without_proxy(self) -> DynamicPanel:
        return DynamicPanel.like(self)

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return self._stages.caveats(fit, residuals)

    def _prepare(self, sample: Sample) -> Problem:
        outcomes, n_free = self._outcomes(sample), len(self.free)
        inputs, demand = outcomes.production.centred, self._stages.demand_columns(sample)
        # A complete polynomial spans the same space in any units; whitened ones condition best.
        variables = orthonormalise(stacked(sample, self._stages.variables), sample.present).columns
        polynomial = monomials(variables, self.first_stage_degree)
        timed = jnp.hstack([inputs[sample.previous, :n_free], self._state_instruments(sample)])
        design = jnp.hstack([polynomial, outcomes.controls, sample.dummies, demand])
        terms = self._terms(outcomes)
        data, units, checks = conditioned(
            sample,
            outcomes.output,
            terms,
            first_stage_design(sample, design, jnp.column_stack([outcomes.output, terms])),
            stacked(sample, self.shifters),
            self._stages.instrument_columns(
                sample, monomials(timed, self._instrument_degree), outcomes.controls
            ),
        )
        checks["demand_shifters"] = checks["first_stage"][
            len(checks["first_stage"]) - len(self.demand_shifters) :
        ]
        problem = self._stages.assembled(sample, data, units, checks, variables)
        return problem if self._is_polynomial else nonlinear.wrap(problem, self.technology)
