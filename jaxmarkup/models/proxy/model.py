"""The OP and LP estimators."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.gmm.linalg import centre, orthonormalise
from jaxmarkup.gmm.system import fields_of
from jaxmarkup.models.dynamic_panel import DynamicPanel
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.production import coefficient_names, stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.models.parts.proxy.model import Stages
from jaxmarkup.models.parts.proxy.problem import ACFProblem
from jaxmarkup.models.parts.proxy.stages import conditioned, first_stage_design
from jaxmarkup.models.proxy.problem import ProxyProblem
from jaxmarkup.results.contract.estimator import Checks, Unidentified, collinear
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import Assignments, switch
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt


class LP(ProductionModel):
    """The Cobb-Douglas production function of Levinsohn and Petrin, with materials as the proxy.

    The free inputs' elasticities come from the first stage, so something besides productivity and
    capital must move them. The others come from least squares on the law of motion; by instrumental
    variables if the proxy is a free input too, or if there are extra instruments.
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

    second_stage_controls: bool = switch(
        "Estimate the controls' coefficients with those of the state inputs, and not in the first "
        "stage, which is right only if no control moves the demand for the proxy.",
        default=True,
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
    n_starts: int = roles.n_starts(default=16)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _absorbs = True
    _name = "lp"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(value_added)" '
        '--free "log(workers)" --state "log(capital)" --proxy "log(materials)"',
        needs="output labor capital materials",
        order=3,
        economy="acf",
        settings={"design": 2},
        options={"free": "log_labor", "first_stage_degree": 2, "markov_degree": 1},
    )

    def _check_options(self) -> None:
        super()._check_options()
        self._stages.check()
        if not self.state or set(self._proxies) & set(self.state):
            raise InputError("Give a state input, such as capital, that is not the proxy.")

    @property
    def _stages(self) -> Stages:
        return Stages.of(
            self, (*self.state, *(name for name in self._proxies if name in self.free))
        )

    @property
    def _inside(self) -> tuple[str, ...]:
        return tuple(name for name in self._inputs if name in self._stages.variables)

    @property
    def _late_controls(self) -> tuple[str, ...]:
        return tuple(self.controls) if self.second_stage_controls else ()

    @property
    def _linear(self) -> tuple[str, ...]:
        """The first stage's linear terms."""
        return *(name for name in self.free if name not in self._proxies), *self.controls

    @property
    def _outside(self) -> tuple[str, ...]:
        """Those of them whose coefficients the first stage settles, which come first."""
        return tuple(name for name in self._linear if name not in self._late_controls)

    @property
    def _least_squares(self) -> bool:
        chosen = self.instruments or self.second_lags or self.investment
        return not (set(self._proxies) & set(self.free) or chosen)

    @property
    def _title(self) -> str:
        return (
            f"{self._name.upper()} production function for {self.output} ({self._stages.degrees})"
        )

    @property
    def _regressors(self) -> list[str]:
        return [*self._inside, *self._late_controls]

    @property
    def _start_names(self) -> list[str]:
        return coefficient_names(self._inside, 1) + [f"control[{c}]" for c in self._late_controls]

    @property
    def _moment_names(self) -> list[str]:
        usual = [f"lag({name})" for name in self._inside if name in self.free]
        usual += self._state_instrument_names
        return self._stages.instrument_names(usual, self._late_controls)

    @property
    def _restrictable(self) -> list[str]:
        return self._start_names

    @property
    def _row_errors(self) -> tuple[str, ...]:
        return self._stages.row_errors

    def _needs(self) -> Needs:
        return self._stages.needs()

    def _require_size(self, sample: Sample) -> None:
        self._stages.require_size(sample)

    @property
    def _without_proxy(self) -> DynamicPanel:
        return DynamicPanel.like(self)

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return self._stages.caveats(fit, residuals)

    def _prepare(self, sample: Sample) -> ProxyProblem:
        present, inside, outside = sample.present, self._inside, self._outside
        variables = orthonormalise(stacked(sample, self._stages.variables), present).columns
        linear, later = centre(stacked(sample, self._linear), present)[0], tuple(self._regressors)
        design = jnp.hstack(
            [
                monomials(variables, self.first_stage_degree),
                sample.dummies,
                self._stages.demand_columns(sample),
                linear,
            ]
        )
        design = first_stage_design(sample, design, stacked(sample, (self.output, *later)))
        timed = [sample.lag(name) for name in inside if name in self.free]
        timed.append(self._state_instruments(sample))
        data, units, checks = conditioned(
            sample,
            sample.values[self.output],
            stacked(sample, later),
            design,
            stacked(sample, self.shifters),
            self._stages.instrument_columns(
                sample, jnp.column_stack(timed), linear[:, len(outside) :]
            ),
        )
        basis, end = orthonormalise(design, present), design.shape[1] - len(self._linear)
        checks["linear"] = basis.independent[end:]
        checks["demand_shifters"] = basis.independent[end - len(self.demand_shifters) : end]
        # The linear terms come last, so only the last orthonormal ones give their coefficients.
        to_linear = jnp.pad(basis.transform[end : end + len(outside)], ((0, 0), (1, 0)))
        return ProxyProblem(
            **fields_of(self._stages.assembled(sample, data, units, checks, variables), ACFProblem),
            linear=linear[:, : len(outside)],
            to_linear=to_linear,
            order=tuple(map((outside + later).index, (*self._inputs, *self.controls))),
            least_squares=self._least_squares,
            n_inside=len(inside),
        )

    def _review(self, checks: Checks) -> list[str]:
        if names := collinear(checks, "linear", self._linear):
            if names[0] in self.controls:
                raise Unidentified(
                    f"The control {names[0]} is constant, or repeats the effects or another "
                    "variable, so its coefficient cannot be estimated. Leave it out."
                )
            raise Unidentified(
                f"{names[0]} is a function of the state, the proxy and the other regressors, so "
                "the first stage cannot identify its coefficient. Use ACF, or leave it out."
            )
        return self._stages.review(checks)


class OP(LP):
    """The Cobb-Douglas production function of Olley and Pakes, with investment as the proxy.

    A row with no investment has no log, and is dropped and counted. For gross output, list
    materials among the free inputs.
    """

    _name = "op"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(value_added)" '
        '--free "log(workers)" --state "log(capital)" --proxy "log(investment)" --infer-exit',
        needs="output labor capital investment",
        order=2,
        economy="export",
        settings={"exit_quantile": 0.0, "productivity_persistence": 0.95},
        options={"proxy": "log_investment", "first_stage_degree": 1, "markov_degree": 1},
    )

    @property
    def _without_proxy(self) -> DynamicPanel:
        return dataclasses.replace(
            DynamicPanel.like(self), investment=self.investment or self._proxies[0]
        )
