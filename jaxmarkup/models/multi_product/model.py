"""The multi-product estimator's roles and options, and what it says about a sample."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from jaxmarkup.batch.draws import require_count
from jaxmarkup.data.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, term_names
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.group import GroupFit
from jaxmarkup.estimation.model import Model, Unidentified, require_rows
from jaxmarkup.estimation.options import columns, given, option, require_distinct, require_terms
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.residuals import Residuals
from jaxmarkup.estimation.verdict import Doubt, Notice
from jaxmarkup.models.acf.preparation import review_stages
from jaxmarkup.models.doubts import unrevealed_productivity
from jaxmarkup.models.multi_product.preparation import prepare
from jaxmarkup.models.production import coefficient_names


class MultiProduct(Model):
    """Markups and marginal costs by product (De Loecker, Goldberg, Khandelwal and Pavcnik).

    The production function comes from firms while they make one product. It then splits each
    other firm's inputs between its products. The panel has a row for each firm, product and period.

    Parameters
    ----------
    product
        The column that identifies the product.
    output
        The product's log physical quantity.
    price
        The product's log price, such as its unit value.
    labor
        The firm's log deflated wage bill.
    capital
        The firm's log capital.
    materials
        The firm's log deflated spending on materials.
    materials_cost
        The firm's log nominal spending on materials, in the units of price times quantity.
    unit
        The column that gives the unit of quantity, if a product has several.
    quality_controls
        What reveals the product's quality besides its price, such as its market share.
    demand_shifters
        Other variables that move the demand for materials. They enter the first stage linearly.
    shifters
        Variables whose previous value moves productivity, such as tariffs or exporting. Give the
        current value: it is lagged for you, and enters the first stage as it is.
    instruments
        Extra instruments, used as given; write lag(x) for earlier values.
    fixed_effects
        Categorical columns with few levels, such as the region. Products need not be listed.
    time_effects
        Add period dummies to the first stage, the probit and the law of motion.
    technology
        The form of the production function. The translog has the product of all three inputs too.
    input_price_control
        Control for unobserved input prices with the price and the quality controls.
    selection
        Correct for firms that leave the sample by adding a product.
    first_stage_degree
        The degree of the first stage's polynomial in the inputs, price and quality controls.
    markov_degree
        The degree of productivity's law of motion; 1 is an AR(1).
    """

    product: str = option()
    output: str = option()
    price: str = option()
    labor: str = option()
    capital: str = option()
    materials: str = option()
    materials_cost: str = option()
    unit: str | None = option(default=None)
    quality_controls: Sequence[str] = columns(default=())
    demand_shifters: Sequence[str] = columns(default=())
    shifters: Sequence[str] = columns(default=())
    instruments: Sequence[str] = columns(default=())
    fixed_effects: Sequence[str] = columns(default=())
    time_effects: bool = option(default=True)
    technology: Literal["cobb-douglas", "translog"] = option(default="cobb-douglas")
    input_price_control: bool = option(default=True)
    selection: bool = option(default=True)
    first_stage_degree: int = option(default=2)
    markov_degree: int = option(default=2)
    n_starts: int = option(default=24)

    _name: ClassVar[str] = "multi-product"
    _example: ClassVar[str] = """products.dta --id firm --time year --product code \\
  --output "log(quantity)" --price "log(sales / quantity)" --labor "log(real_wages)" \\
  --capital "log(capital)" --materials "log(real_materials)" --materials-cost "log(purchases)" \\
  --quality-controls market_share --shifters output_tariff --shifters input_tariff"""

    def _check_options(self) -> None:
        require_distinct("the roles", (self.output, *self._inputs, *self._signals))
        require_distinct("the shifters", tuple(self.shifters))
        require_count("first_stage_degree", self.first_stage_degree, 1, 4)
        require_count("markov_degree", self.markov_degree, 1, 6)
        terms = count_terms(3 + len(self._signals), self.first_stage_degree)
        require_terms(terms, "first_stage_degree")
        if self._translog and self.first_stage_degree < 2:
            raise InputError("A translog needs a first_stage_degree of 2 or more.")

    @property
    def _translog(self) -> bool:
        return self.technology == "translog"

    @property
    def _effort(self) -> int:
        return 30 if self._translog else 2

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self.labor, self.materials, self.capital

    @property
    def _signals(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.price, *self.quality_controls)))

    @property
    def _quality(self) -> tuple[str, ...]:
        return self._signals if self.input_price_control else ()

    @property
    def _linear(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.demand_shifters, *self.shifters)))

    @property
    def _title(self) -> str:
        return f"Multi-product {self.technology.title()} production function for {self.output}"

    @property
    def _start_names(self) -> list[str]:
        """A translog's coefficients belong to inputs measured from single-product firms' means."""
        if not self._translog:
            return coefficient_names(self._inputs, 1) + [
                f"quality_control[{name}]" for name in self._quality
            ]
        terms = [*term_names(self._inputs, 2), "*".join(self._inputs)]
        crossed = [f"{name}*{other}" for name in self._quality for other in self._inputs]
        return [f"centered_coefficient[{term}]" for term in terms] + [
            f"quality_control[{term}]" for term in (*self._quality, *crossed)
        ]

    def _needs(self) -> Needs:
        firm_level = (*self._inputs, self.materials_cost)
        return Needs(
            complete=(self.output, *firm_level, *self._signals, *self._linear),
            current=tuple(self.instruments),
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
            product=(self.product, *given(self.unit)),
            firm_level=firm_level,
            logs=(self.output, self.price, *firm_level),
        )

    def _require_size(self, sample: Sample) -> None:
        terms = count_terms(3 + len(self._signals), self.first_stage_degree)
        count = terms + len(self._linear) + sample.dummies.shape[1]
        which = "rows with a lag in single-product spells of three periods or more"
        require_rows(int(sample.usable.sum()), which, count, "lower first_stage_degree")

    def _prepare(self, sample: Sample) -> Problem:
        return prepare(self, sample)

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        terms = [name.partition("[")[2][:-1] for name in self._start_names]
        instruments = [f"for {term}" for term in terms] + list(self.instruments)
        notes = review_stages(checks, terms, instruments, self.shifters, self.materials)
        if self.selection and checks["exits"] == 0:
            raise Unidentified(
                "No single-product firm adds a product, so the selection probit has no exits to "
                "explain. Turn selection off."
            )
        if self.selection and not checks["probit_converged"]:
            notes.append(
                f"The selection probit did not converge: it predicts some of the {checks['exits']} "
                "additions of a product, or their absence, perfectly. The correction is "
                "unreliable; compare with selection off."
            )
        if checks["alone_in_product"] > 0.25:
            notes.append(
                f"{checks['alone_in_product']:.0%} of the observations are of products with at "
                "most two single-product spells. Their product effects act like firm effects, "
                "which bias short panels. Use a coarser product code."
            )
        return notes

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return unrevealed_productivity(residuals, "Add demand_shifters or quality_controls.")

    def _doubts(self, fit: GroupFit) -> list[str]:
        flags = {
            "corner": "have no positive input shares that fit their outputs, and so no markups",
            "ambiguous": "may have other input shares that fit too",
        }
        found = []
        if self.selection and self.shifters:
            found.append(
                "The chance of adding a product takes up part of a shifter's effect on "
                "productivity, which biases that estimate. For it, compare with selection off."
            )
        return found + [
            Notice(
                f"{count:,} of {len(fit.rows):,} rows {what}. The column allocation_{flag} marks "
                "them."
            )
            for flag, what in flags.items()
            if (count := int(np.nansum(fit.observations[f"allocation_{flag}"])))
        ]
