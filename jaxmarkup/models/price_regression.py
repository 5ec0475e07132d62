"""The reduced-form regression of price growth on innovation."""

from collections.abc import Sequence

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.linear import LinearProblem, require_regressors
from jaxmarkup.results.contract.estimator import Checks, require_usable
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import given, require_distinct


class PriceRegression(Model):
    """Price growth on the growth of capital and input prices, the market and lagged innovations.

    Least squares. It gives an innovation's net effect, which `DynamicPricing` splits into cost and
    markup.
    """

    price: str = roles.price()
    capital: str = roles.capital()
    wage: str = roles.wage()
    materials_price: str = roles.materials_price()
    process: str | None = roles.process()
    product: str | None = roles.product()
    market_state: str | None = roles.market_state()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects()

    _name = "price-regression"
    _listing = Listing(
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
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
            absorbs=True,
        )

    def _require_size(self, sample: Sample) -> None:
        require_usable(sample, 1 + len(self._regressors), "use fewer effects")

    def _prepare(self, sample: Sample) -> Problem:
        regressors = (
            {name: sample.growth(name) for name in self._costs}
            | {name: sample.values[name] for name in given(self.market_state)}
            | {name: sample.lag(name) for name in given(self.process, self.product)}
        )
        named = {f"coefficient[{name}]": values for name, values in regressors.items()}
        return LinearProblem.of(sample, sample.growth(self.price), named)

    def _review(self, checks: Checks) -> list[str]:
        require_regressors(checks, self._regressors)
        return []
