"""The pricing system's roles and options, and what it says about a sample."""

from collections.abc import Sequence
from typing import Literal

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import require_count
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.score import Prior
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import increasing_scale, margin_doubts
from jaxmarkup.models.parts.production import coefficient_names
from jaxmarkup.models.pricing.preparation import MAX_COST_GAP, prepare
from jaxmarkup.results.contract.estimator import (
    Checks,
    Unidentified,
    collinear,
    left_out,
    require_usable,
)
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import (
    Assignments,
    column,
    columns,
    given,
    option,
    require_choice,
    require_distinct,
    require_instruments,
    switch,
)
from jaxmarkup.results.contract.verdict import Notice

_SHORT_PANEL = 30
_FEW_SECOND_LAGS = 0.25


class DynamicPricing(Model):
    """Markups, marginal costs and productivity under costly price changes (Jaumandreu and Lin).

    The margin and the price are estimated together, with laws of motion for the markup and for
    productivity that innovations may shift. It needs each firm's output and input prices.
    The paper's own form has cubic laws, a margin_lag of 1 and no bill_ratio.
    """

    price: str = roles.price()
    revenue: str = roles.revenue()
    variable_cost: str = roles.variable_cost()
    capital: str = roles.capital()
    labor: str = roles.labor()
    materials: str = roles.materials()
    wage: str = column("The log of the wage bill over labour.")
    materials_price: str = column("The log of spending on materials over real materials.")
    process: str | None = roles.process()
    product: str | None = roles.product()
    market_state: str | None = roles.market_state()
    labor_cost_share: str | None = column(
        "Labour's share of variable cost, if the prices times the inputs do not give the two "
        "bills.",
        default=None,
    )
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects()

    pricing: Literal["dynamic", "static"] = option(
        "A law of motion for the markup, or a markup set afresh from the elasticity of demand.",
        default="dynamic",
    )
    lagged_markup: Literal["static", "measured"] = option(
        "Under static pricing, whether last period's productivity follows from the markup that "
        "the model gives or from the measured margin, which holds the noise in revenue.",
        default="static",
    )
    labor_adjustment: bool = switch("Let labour's shadow price differ from the wage.", default=True)
    laws: Literal["linear", "cubic"] = option(
        "The form of the two laws of motion. The cubic has interactions with the shifters too.",
        default="linear",
    )
    bill_ratio: bool = switch(
        "Add the moment that the two elasticities are in the ratio of the two bills.", default=True
    )
    usual_ratio: Literal["detect", "firm", "group"] = option(
        "Whether labour's shadow wage is measured from the firm's mean ratio of the bills, or "
        "from the group's, which assumes that firms share a technology but is right in a short "
        "panel. detect takes the group's unless firms' ratios differ lastingly.",
        default="detect",
    )
    summary: Literal["laws", "margin"] = option(
        "Summarise the markups and persistences by the fitted laws, or by the measured margin.",
        default="laws",
    )

    instruments: Sequence[str] = columns(
        "Extra instruments for the price equation, used as given; write lag(x) for earlier values."
    )
    margin_instruments: Sequence[str] = columns("Extra instruments for the margin equation.")
    default_instruments: bool = switch(
        "Without them each equation has only its shifters and your own instruments.", default=True
    )
    more_instruments: bool = switch(
        "Add current capital, both laws' terms and the lagged ratio of the bills to the "
        "instruments."
    )
    margin_lag: int = option(
        "How many periods back the margin is an instrument. Only 2 is valid if revenue is noisy.",
        default=2,
    )
    price_indices: bool | None = option(
        "Instrument the price equation with changes, as prices without a common base require. By "
        "default that is done in a group whose prices differ too little between firms.",
        default=None,
    )

    weighting: roles.Weighting = roles.weighting(default="first-step")
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts(default=16)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _name = "pricing"
    _prior = Prior(lowest_markup_persistence=0.3)
    _listing = Listing(
        example='firms.dta --id firm --time year --by industry --price "log(price)" '
        '--revenue "log(sales)" --variable-cost "log(wages + purchases)" '
        '--capital "log(capital)" --labor "log(hours)" '
        '--materials "log(purchases / input_price)" --wage "log(wages / hours)" '
        '--materials-price "log(input_price)" --process new_process --product new_product '
        "--decompose",
        needs="revenue variable_cost capital labor materials price wage materials_price",
        order=13,
        economy="pricing",
        settings={"n_firms": 120, "n_periods": 30},
        options={name: name for name in ("process", "product", "market_state")} | {"n_starts": 4},
    )

    def _check_options(self) -> None:
        require_instruments(
            self.default_instruments,
            self.instruments,
            self.margin_instruments,
            self.more_instruments,
        )
        require_distinct("the roles", (*self._logs, *self._innovations, *given(self.market_state)))
        require_count("margin_lag", self.margin_lag, 1, 2)
        require_choice("price_indices", self.price_indices, (True, False, None))

    @property
    def _uses_bills(self) -> bool:
        return self.labor_adjustment or self.bill_ratio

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
        elasticities = coefficient_names(self._inputs, 1)
        return [*elasticities, "labor_adjustment"] if self.labor_adjustment else elasticities

    def _needs(self) -> Needs:
        share = given(self.labor_cost_share if self._uses_bills else None)
        return Needs(
            complete=self._logs + share,
            current=(*given(self.market_state), *self.margin_instruments, *self.instruments),
            lagged=self._innovations,
            logs=self._logs,
            shares=share,
            indicators=self._innovations,
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
        )

    def _require_size(self, sample: Sample) -> None:
        require_usable(sample, 15 + 10 * len(self._innovations), "leave out innovations")

    def _prepare(self, sample: Sample) -> Problem:
        return prepare(self, sample)

    def _review(self, checks: Checks) -> list[str]:
        shifters = [*given(self.market_state), *self._innovations]
        if len(self._innovations) == 2:
            shifters.append(" times ".join(self._innovations))
        if names := collinear(checks, "shifts", shifters):
            raise Unidentified(
                f"{names[0]} never varies between firms within a period, or repeats another "
                "shifter, so its effect cannot be estimated. Leave it out."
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
        listed = *self.margin_instruments, *self.instruments
        notes = left_out("instrument", collinear(checks, "instruments", listed))
        if self._uses_bills and checks["cost_gap"] > MAX_COST_GAP:
            notes.append(
                f"The inputs times their prices miss {self.variable_cost} by "
                f"{checks['cost_gap']:.2g} log points on average, so the two bills are unknown. "
                "Give labor_cost_share."
            )
        older = self.default_instruments and self.margin_lag == 2
        if older and checks["second_lags"] < _FEW_SECOND_LAGS:
            notes.append(
                f"Only {checks['second_lags']:.0%} of the observations have a second lag, so "
                "the margin is a weak instrument. Compare with a margin_lag of 1."
            )
        uses_levels = self.price_indices is False or (
            self.laws == "cubic" and not self.price_indices
        )
        if checks["prices_are_indices"] and uses_levels:
            notes.append(
                f"{self.price} differs too little between firms to be more than an index, which "
                "lowers capital's elasticity and the persistences. Use linear laws and "
                "price_indices."
            )
        by_firm = self.labor_adjustment and not checks["common_ratio"]
        if by_firm and checks["periods"] < _SHORT_PANEL:
            harmed = "the markups" if self.more_instruments else "the persistences"
            text = (
                "Firms have too few periods to pin down each one's usual ratio of the bills, which "
                f"biases labor_adjustment and {harmed}. Compare with labor_adjustment off."
            )
            notes.append(text if self.more_instruments else Notice(text))
        return notes + margin_doubts(self.revenue, self.variable_cost, checks)

    def _doubts(self, fit: GroupFit) -> list[str]:
        found = increasing_scale(fit)
        if not -0.5 < fit.estimates.get("labor_adjustment", 0) < 1.5:
            found.append(
                "labor_adjustment is far from the range 0 to 1, and implies shadow wages near or "
                "below zero. Compare with the fit without labour adjustment costs."
            )
        return found
