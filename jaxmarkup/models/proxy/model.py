"""The OP and LP estimators."""

from collections.abc import Mapping
from typing import Any, ClassVar

from jaxmarkup.data.sample import Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.model import Unidentified, collinear
from jaxmarkup.estimation.options import option
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.models.acf.proxy_model import ProxyModel
from jaxmarkup.models.production import coefficient_names
from jaxmarkup.models.proxy.problem import prepare


class LP(ProxyModel):
    """The Cobb-Douglas production function of Levinsohn and Petrin, with materials as the proxy.

    The free inputs' elasticities come from the first stage, so something besides productivity and
    capital must move them. The others come from least squares on the law of motion; by instrumental
    variables if the proxy is a free input too, or if there are extra instruments.
    """

    n_starts: int = option(default=16)

    _name: ClassVar[str] = "lp"
    _example: ClassVar[str] = """plants.dta --id plant --time year --output "log(value_added)" \\
  --free "log(workers)" --state "log(capital)" --proxy "log(materials)\""""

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

    def _prepare(self, sample: Sample) -> Problem:
        return prepare(self, sample)

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        if names := collinear(checks, "linear", self._outside):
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
    _example: ClassVar[str] = """plants.dta --id plant --time year --output "log(value_added)" \\
  --free "log(workers)" --state "log(capital)" --proxy "log(investment)" --infer-exit"""
