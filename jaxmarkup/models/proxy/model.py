"""The OP and LP estimators."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp

from jaxmarkup.contract.estimator import Unidentified, collinear
from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import option
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.errors import InputError
from jaxmarkup.gmm.linalg import centre, orthonormalise
from jaxmarkup.gmm.system import fields_of
from jaxmarkup.models.proxy.problem import ProxyProblem
from jaxmarkup.parts.production import coefficient_names, stacked
from jaxmarkup.parts.proxy.model import ProxyModel
from jaxmarkup.parts.proxy.problem import ACFProblem
from jaxmarkup.parts.proxy.stages import conditioned, first_stage_design


class LP(ProxyModel):
    """The Cobb-Douglas production function of Levinsohn and Petrin, with materials as the proxy.

    The free inputs' elasticities come from the first stage, so something besides productivity and
    capital must move them. The others come from least squares on the law of motion; by instrumental
    variables if the proxy is a free input too, or if there are extra instruments.
    """

    n_starts: int = option(default=16)

    _absorbs: ClassVar[bool] = True
    _name: ClassVar[str] = "lp"
    _listing: ClassVar[Listing] = Listing(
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
        if not self.state or self.proxy in self.state:
            raise InputError("Give a state input, such as capital, that is not the proxy.")

    @property
    def _first_stage_variables(self) -> tuple[str, ...]:
        return *self.state, self.proxy

    @property
    def _inside(self) -> tuple[str, ...]:
        return tuple(name for name in self._inputs if name in self._first_stage_variables)

    @property
    def _outside(self) -> tuple[str, ...]:
        return *(name for name in self.free if name != self.proxy), *self.controls

    @property
    def _least_squares(self) -> bool:
        return self.proxy not in self.free and not self.instruments and not self.second_lags

    @property
    def _title(self) -> str:
        return f"{self._name.upper()} production function for {self.output} ({self._stages})"

    @property
    def _regressors(self) -> list[str]:
        return list(self._inside)

    @property
    def _start_names(self) -> list[str]:
        return coefficient_names(self._inside, 1)

    @property
    def _moment_names(self) -> list[str]:
        usual = [f"lag({name})" if name in self.free else name for name in self._inside]
        return self._instrument_names(usual, ())

    @property
    def _restrictable(self) -> list[str]:
        return self._start_names

    def _prepare(self, sample: Sample) -> ProxyProblem:
        present, inside, outside = sample.present, self._inside, self._outside
        variables = orthonormalise(stacked(sample, self._first_stage_variables), present).columns
        linear = centre(stacked(sample, outside), present)[0]
        design = jnp.hstack(
            [
                monomials(variables, self.first_stage_degree),
                sample.dummies,
                stacked(sample, self.demand_shifters),
                linear,
            ]
        )
        design = first_stage_design(sample, design, stacked(sample, (self.output, *inside)))
        timed = [sample.lag(name) if name in self.free else sample.values[name] for name in inside]
        data, units, checks = conditioned(
            sample,
            sample.values[self.output],
            stacked(sample, inside),
            design,
            stacked(sample, self.shifters),
            self._instrument_columns(sample, jnp.column_stack(timed), stacked(sample, ())),
        )
        basis, end = orthonormalise(design, present), design.shape[1] - len(outside)
        checks["linear"] = basis.independent[end:]
        checks["demand_shifters"] = basis.independent[end - len(self.demand_shifters) : end]
        # The linear terms come last, so only the last orthonormal ones give their coefficients.
        to_linear = jnp.pad(basis.transform[end:], ((0, 0), (1, 0)))
        return ProxyProblem(
            **fields_of(self._assembled(sample, data, units, checks, variables), ACFProblem),
            linear=linear,
            to_linear=to_linear,
            order=tuple(map((outside + inside).index, (*self._inputs, *self.controls))),
            least_squares=self._least_squares,
        )

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        if names := collinear(checks, "linear", self._outside):
            if names[0] in self.controls:
                raise Unidentified(
                    f"The control {names[0]} is constant, or repeats the effects or another "
                    "variable, so its coefficient cannot be estimated. Leave it out."
                )
            raise Unidentified(
                f"{names[0]} is a function of the state, the proxy and the other regressors, so "
                "the first stage cannot identify its coefficient. Use ACF, or leave it out."
            )
        return super()._review(checks)


class OP(LP):
    """The Cobb-Douglas production function of Olley and Pakes, with investment as the proxy.

    A row with no investment has no log, and is dropped and counted. For gross output, list
    materials among the free inputs.
    """

    _name: ClassVar[str] = "op"
    _listing: ClassVar[Listing] = Listing(
        example='plants.dta --id plant --time year --output "log(value_added)" '
        '--free "log(workers)" --state "log(capital)" --proxy "log(investment)" --infer-exit',
        needs="output labor capital investment",
        order=2,
        economy="export",
        settings={"exit_quantile": 0.0, "productivity_persistence": 0.95},
        options={"proxy": "log_investment", "first_stage_degree": 1, "markov_degree": 1},
    )
