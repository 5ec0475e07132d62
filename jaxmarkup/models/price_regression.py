"""The reduced-form regression of price growth on innovation."""

from collections.abc import Mapping
from typing import Any, ClassVar

from jaxmarkup.contract.estimator import require_rows
from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import column, given, require_distinct
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.fitting.model import Model
from jaxmarkup.parts import roles
from jaxmarkup.parts.linear import LinearProblem, require_regressors


class PriceRegression(roles.InputPrices, roles.Innovations, roles.Effects, Model):
    """Price growth on the growth of capital and input prices, the market and lagged innovations.

    Least squares. It gives an innovation's net effect, which `DynamicPricing` splits into cost and
    markup.

    Parameters
    ----------
    price
        The firm's log output price.
    capital
        Log capital.
    """

    price: str = column()
    capital: str = column()

    _absorbs: ClassVar[bool] = True
    _name: ClassVar[str] = "price-regression"
    _listing: ClassVar[Listing] = Listing(
        example='firms.dta --id firm --time year --price "log(price)" --capital "log(capital)" '
        '--wage "log(wages / hours)" --materials-price "log(input_price)" --process new_process '
        "--product new_product",
        needs="price capital wage materials_price",
        order=14,
        economy="pricing",
        options={"process": "process", "product": "product"},
        recovers=(),
    )

    def _check_options(self) -> None:
        require_distinct("the roles", (self.price, *self._regressors))

    @property
    def _costs(self) -> tuple[str, ...]:
        return self.capital, self.wage, self.materials_price

    @property
    def _regressors(self) -> tuple[str, ...]:
        return *self._costs, *given(self.market_state, self.process, self.product)

    @property
    def _title(self) -> str:
        return f"Least squares for the growth of {self.price}"

    def _needs(self) -> Needs:
        return Needs(
            complete=(self.price, *self._costs),
            current=given(self.market_state),
            lagged=given(self.process, self.product),
            logs=(self.price, *self._costs),
            indicators=given(self.process, self.product),
            **self._effects,
        )

    def _require_size(self, sample: Sample) -> None:
        count = 1 + len(self._regressors) + sample.dummies.shape[1]
        require_rows(int(sample.usable.sum()), "rows with a lag", count, "use fewer effects")

    def _prepare(self, sample: Sample) -> Problem:
        regressors = (
            {name: sample.growth(name) for name in self._costs}
            | {name: sample.values[name] for name in given(self.market_state)}
            | {name: sample.lag(name) for name in given(self.process, self.product)}
        )
        named = {f"coefficient[{name}]": values for name, values in regressors.items()}
        return LinearProblem.of(sample, sample.growth(self.price), named)

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        require_regressors(checks, self._regressors)
        return []
