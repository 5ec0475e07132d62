"""The pricing system's roles and options, and what it says about a sample."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.contract.estimator import Unidentified, Weighting, collinear, left_out, require_rows
from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import given, option, require_distinct
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.costs import input_cost
from jaxmarkup.economics.laws import Shifts, markup_terms, productivity_terms
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.fitting.model import Model
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.linalg import centre, last_varies, orthonormalise
from jaxmarkup.models.pricing.problem import Data, PricingProblem, StaticPricingProblem
from jaxmarkup.parts import roles
from jaxmarkup.parts.doubts import margin_doubts, scale_near_one
from jaxmarkup.parts.production import coefficient_names, mean_log, stacked

# Any fixed elasticities make a valid instrument for productivity, and typical ones a strong one.
_TYPICAL_ELASTICITIES = (0.1, 0.3, 0.6)
# Beyond this many log points, the inputs times their prices are not the two bills.
_MAX_COST_GAP = 0.1
# In simulations the bias of the scale is 0.016 with 16 periods, and 0.005 with 60.
_SHORT_PANEL = 30


class DynamicPricing(
    roles.Margin,
    roles.Inputs,
    roles.InputPrices,
    roles.Innovations,
    roles.Instruments,
    roles.Effects,
    Model,
):
    """Markups, marginal costs and productivity under costly price changes (Jaumandreu and Lin).

    The margin and the price are estimated together, with laws of motion for the markup and for
    productivity that innovations may shift. It needs each firm's output and input prices; indices
    will do.

    Parameters
    ----------
    price
        The firm's log output price.
    wage
        The log of the wage bill over labour.
    materials_price
        The log of spending on materials over real materials.
    labor_cost_share
        Labour's share of variable cost, if the prices times the inputs do not give the two bills.
    instruments
        Extra instruments for the price equation, used as given; write lag(x) for earlier values.
    pricing
        A law of motion for the markup, or a markup set afresh from the elasticity of demand.
    labor_adjustment
        Let labour's shadow price differ from the wage.
    more_instruments
        Add current capital and the nonlinear terms of both laws to the paper's instruments. The
        estimates are then far more precise.
    """

    price: str = option()
    labor_cost_share: str | None = option(default=None)
    pricing: Literal["dynamic", "static"] = option(default="dynamic")
    labor_adjustment: bool = option(default=True)
    more_instruments: bool = option(default=False)
    weighting: Weighting = option(default="first-step")
    n_starts: int = option(default=16)

    _name: ClassVar[str] = "pricing"
    _listing: ClassVar[Listing] = Listing(
        example='firms.dta --id firm --time year --by industry --price "log(price)" '
        '--revenue "log(sales)" --variable-cost "log(wages + purchases)" '
        '--capital "log(capital)" --labor "log(hours)" '
        '--materials "log(purchases / input_price)" --wage "log(wages / hours)" '
        '--materials-price "log(input_price)" --process new_process --product new_product '
        "--more-instruments --decompose",
        needs="revenue variable_cost capital labor materials price wage materials_price",
        order=13,
        economy="pricing",
        settings={"n_firms": 120, "n_periods": 30},
        options={name: name for name in ("process", "product", "market_state")}
        | {"more_instruments": True, "n_starts": 4},
    )

    def _check_options(self) -> None:
        require_distinct("the roles", (*self._logs, *self._innovations, *given(self.market_state)))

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
            logs=self._logs,
            shares=share,
            indicators=self._innovations,
            **self._effects,
        )

    def _require_size(self, sample: Sample) -> None:
        count = 15 + 10 * len(self._innovations) + sample.dummies.shape[1]
        require_rows(int(sample.usable.sum()), "rows with a lag", count, "leave out innovations")

    def _prepare(self, sample: Sample) -> PricingProblem:
        present, usable, previous = sample.present, sample.usable, sample.previous
        logs, means = centre(stacked(sample, self._logs), present)
        price, revenue, variable_cost, capital, labor, materials, wage, materials_price = logs.T
        labor_share, cost_gap = self._labor_share(sample)
        ratio = jnp.exp(materials_price + materials - wage - labor) * present
        firm_sums = jax.ops.segment_sum(jnp.column_stack([ratio, present]), sample.firm, len(ratio))
        total, count = firm_sums[sample.firm].T
        shifts = Shifts(
            [jnp.where(usable, sample.lag(name), 0.0) for name in self._innovations],
            list(centre(stacked(sample, given(self.market_state)), usable)[0].T),
        )
        margin = revenue - variable_cost
        cost = input_cost(
            jnp.array(_TYPICAL_ELASTICITIES), capital, materials, wage, materials_price
        )
        rough = jnp.stack([margin, margin + cost - price])
        data = Data(
            margin=margin,
            price=price,
            capital=capital,
            materials=materials,
            wage=wage,
            materials_price=materials_price,
            labor_gap=jnp.where(present, ratio * count / total - 1, 0.0),
            labor_share=jnp.where(present, labor_share, 0.0),
            log_bill_ratio=jnp.where(
                cost_gap > _MAX_COST_GAP,
                jnp.nan,
                mean_log(labor_share / (1 - labor_share), present),
            ),
            shifts=shifts,
            present=present * 1.0,
            previous=previous,
            mean_margin=means[1] - means[2],
            mean_price=means[0],
            spreads=rough.std(1, where=present),
        )
        dummies, nothing = sample.dummies.astype(float), stacked(sample, ())
        equations = tuple(
            Equation(dummies, instruments, nothing, usable, sample.cluster)
            for instruments in self._instruments(sample, data, labor, rough[1])
        )
        varying = orthonormalise(
            jnp.column_stack([dummies, *shifts.market_state, *shifts.kinds]), usable
        ).independent
        checks = {
            "shifts": varying[dummies.shape[1] :],
            "instruments": equations[1].independent[
                equations[1].n_instruments - len(self.instruments) :
            ],
            "relative_price_varies": last_varies(
                dummies, (wage - materials_price)[:, None], present
            ),
            "labor_gap_sd": jnp.sqrt(data.labor_gap @ data.labor_gap / present.sum()),
            "cost_gap": cost_gap,
            "median_margin": jnp.nanmedian(jnp.where(present, margin + data.mean_margin, jnp.nan)),
        }
        return (PricingProblem if self.pricing == "dynamic" else StaticPricingProblem)(
            equations,
            checks,
            data,
            self._inputs,
            self._innovations,
            given(self.market_state),
            self.labor_adjustment,
        )

    def _labor_share(self, sample: Sample) -> tuple[Array, Array]:
        """Labour's share of variable cost, and by how much the two bills miss that cost."""
        values = sample.values
        if self.labor_adjustment and self.labor_cost_share is not None:
            return values[self.labor_cost_share], jnp.array(0.0)
        wage_bill = values[self.wage] + values[self.labor]
        total = jnp.logaddexp(wage_bill, values[self.materials_price] + values[self.materials])
        gap = jnp.abs(total - values[self.variable_cost]).mean(where=sample.present)
        return jnp.exp(wage_bill - total), gap

    def _instruments(
        self, sample: Sample, data: Data, labor: Array, productivity: Array
    ) -> list[Array]:
        previous, shifts = sample.previous, data.shifts
        margin = [data.margin[previous], *shifts.together, data.capital[previous]]
        input_prices = jnp.column_stack([data.wage, data.materials_price])[previous]
        cubic = monomials(orthonormalise(input_prices, sample.usable).columns, 3)
        price = [
            cubic,
            *(cubic * dummy[:, None] for dummy in shifts.innovations),
            *(column[previous] for column in (labor, data.materials, data.price)),
        ]
        if self.more_instruments:
            margin.extend(markup_terms(data.margin[previous], data.capital, shifts))
            margin.append(data.labor_gap[previous] * self.labor_adjustment)
            price.extend(productivity_terms(productivity[previous], shifts))
        own = stacked(sample, self.instruments)
        return [jnp.column_stack(margin), jnp.column_stack([*margin, *price, own])]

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
        if self.labor_adjustment and checks["cost_gap"] > _MAX_COST_GAP:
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
