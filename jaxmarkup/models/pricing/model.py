"""The pricing system's roles and options, and what it says about a sample."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from jaxmarkup.data.sample import Needs, Sample
from jaxmarkup.estimation.group import GroupFit
from jaxmarkup.estimation.model import (
    Model,
    Unidentified,
    Weighting,
    collinear,
    left_out,
    require_rows,
)
from jaxmarkup.estimation.options import columns, given, option, require_distinct
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.models.doubts import margin_doubts, scale_near_one
from jaxmarkup.models.pricing.preparation import MAX_COST_GAP, prepare
from jaxmarkup.models.production import coefficient_names

# In simulations the bias of the scale is 0.016 with 16 periods, and 0.005 with 60.
_SHORT_PANEL = 30


class DynamicPricing(Model):
    """Markups, marginal costs and productivity under costly price changes (Jaumandreu and Lin).

    The margin and the price are estimated together, with laws of motion for the markup and for
    productivity that innovations may shift. It needs each firm's output and input prices; indices
    will do.

    Parameters
    ----------
    price
        The firm's log output price.
    revenue
        Log nominal revenue.
    variable_cost
        Log nominal spending on labour and materials, in the units of revenue.
    capital
        Log capital.
    labor
        Log labour.
    materials
        Log real materials.
    wage
        The log of the wage bill over labour.
    materials_price
        The log of spending on materials over real materials.
    process
        1 in a period with a process innovation, else 0. It is lagged for you.
    product
        1 in a period with a product innovation, else 0. It is lagged for you.
    market_state
        The current state of the firm's market, such as 0, 0.5 and 1 for slump to expansion.
    labor_cost_share
        Labour's share of variable cost, if the prices times the inputs do not give the two bills.
    instruments
        Extra instruments for the price equation, used as given; write lag(x) for earlier values.
    fixed_effects
        Categorical columns, such as the industry, whose dummies enter both equations.
    time_effects
        Add period dummies to both equations.
    pricing
        A law of motion for the markup, or a markup set afresh from the elasticity of demand.
    labor_adjustment
        Let labour's shadow price differ from the wage.
    more_instruments
        Add current capital and the nonlinear terms of both laws to the paper's instruments. The
        estimates are then far more precise.
    """

    price: str = option()
    revenue: str = option()
    variable_cost: str = option()
    capital: str = option()
    labor: str = option()
    materials: str = option()
    wage: str = option()
    materials_price: str = option()
    process: str | None = option(default=None)
    product: str | None = option(default=None)
    market_state: str | None = option(default=None)
    labor_cost_share: str | None = option(default=None)
    instruments: Sequence[str] = columns(default=())
    fixed_effects: Sequence[str] = columns(default=())
    time_effects: bool = option(default=True)
    pricing: Literal["dynamic", "static"] = option(default="dynamic")
    labor_adjustment: bool = option(default=True)
    more_instruments: bool = option(default=False)
    weighting: Weighting = option(default="first-step")
    n_starts: int = option(default=16)

    _name: ClassVar[str] = "pricing"
    _example: ClassVar[str] = """firms.dta --id firm --time year --by industry \\
  --price "log(price)" --revenue "log(sales)" --variable-cost "log(wages + purchases)" \\
  --capital "log(capital)" --labor "log(hours)" --materials "log(purchases / input_price)" \\
  --wage "log(wages / hours)" --materials-price "log(input_price)" \\
  --process new_process --product new_product --more-instruments --decompose"""

    def _check_options(self) -> None:
        require_distinct("the roles", (*self._logs, *self._innovations, *given(self.market_state)))

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self.capital, self.labor, self.materials

    @property
    def _logs(self) -> tuple[str, ...]:
        sales = self.price, self.revenue, self.variable_cost
        return *sales, *self._inputs, self.wage, self.materials_price

    @property
    def _innovations(self) -> tuple[str, ...]:
        return given(self.process, self.product)

    @property
    def _title(self) -> str:
        adjustment = "with" if self.labor_adjustment else "without"
        return (
            f"{self.pricing.title()} pricing of {self.price}, {adjustment} labour adjustment costs"
        )

    @property
    def _start_names(self) -> list[str]:
        return coefficient_names(self._inputs, 1) + ["labor_adjustment"] * self.labor_adjustment

    def _needs(self) -> Needs:
        share = given(self.labor_cost_share if self.labor_adjustment else None)
        return Needs(
            complete=self._logs + share,
            current=(*given(self.market_state), *self.instruments),
            lagged=self._innovations,
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
            logs=self._logs,
            shares=share,
            indicators=self._innovations,
        )

    def _require_size(self, sample: Sample) -> None:
        count = 15 + 10 * len(self._innovations) + sample.dummies.shape[1]
        require_rows(int(sample.usable.sum()), "rows with a lag", count, "leave out innovations")

    def _prepare(self, sample: Sample) -> Problem:
        return prepare(self, sample)

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        both = [" times ".join(self._innovations)] * (len(self._innovations) == 2)
        if names := collinear(
            checks, "shifts", [*given(self.market_state), *self._innovations, *both]
        ):
            raise Unidentified(
                f"{names[0]} never varies between firms within a period, or repeats another "
                "shifter, so its effect cannot be estimated. Leave it out, or pool groups."
            )
        if not checks["relative_price_varies"]:
            raise Unidentified(
                f"{self.wage} less {self.materials_price} never varies between firms within a "
                "period, so labour's elasticity is not identified. Give firm-level input prices."
            )
        if self.labor_adjustment and not checks["labor_gap_sd"] > 1e-6:
            raise Unidentified(
                "The ratio of spending on materials to the wage bill never varies within a firm, "
                "so labour adjustment costs cannot be estimated. Turn labor_adjustment off."
            )
        notes = left_out("instrument", collinear(checks, "instruments", self.instruments))
        if self.labor_adjustment and checks["cost_gap"] > MAX_COST_GAP:
            notes.append(
                f"The inputs times their prices miss {self.variable_cost} by "
                f"{checks['cost_gap']:.2g} log points on average, so labour's share of cost is "
                "wrong. Give labor_cost_share."
            )
        return notes + margin_doubts(self.revenue, self.variable_cost, checks["median_margin"])

    def _doubts(self, fit: GroupFit) -> list[str]:
        found = scale_near_one(
            fit,
            "At exactly one the demand for materials, which is inverted for productivity, is not "
            "defined; above one, marginal cost falls with output.",
        )
        if not -0.5 < fit.estimates.get("labor_adjustment", 0) < 1.5:
            found.append(
                "labor_adjustment is far from the range 0 to 1, and implies shadow wages near or "
                "below zero. Compare with the fit without labour adjustment costs."
            )
        if self.labor_adjustment and (periods := fit.n_rows / fit.n_firms) < _SHORT_PANEL:
            found.append(
                f"Firms have {periods:.0f} periods on average, too few to pin down each one's mean "
                "input ratio. With labour adjustment costs that biases the scale and the markup's "
                "level upwards, and J rejects too often."
            )
        return found
