"""The multi-product estimator's roles and options, and what it says about a sample."""

from collections.abc import Mapping, Sequence
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxmarkup.data.panels.products import in_long_spells
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, term_names
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.score import J_ONLY_REJECTS
from jaxmarkup.gmm.linalg import centre
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.multi_product import dynamic_panel, market_size, two_stages
from jaxmarkup.models.multi_product.problem import Form, MultiProductProblem, Rows
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import unrevealed_productivity
from jaxmarkup.models.parts.production import coefficient_names, stacked
from jaxmarkup.models.parts.proxy.stages import review_stages
from jaxmarkup.results.contract.estimator import Checks, TooSmall, Unidentified, require_rows
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import (
    Assignments,
    column,
    columns,
    given,
    option,
    require_distinct,
    require_instruments,
    require_terms,
    switch,
)
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt, Notice

_OWN_SHARE = "log market share"
# With fewer firms in a market, their mean quality is too noisy to stand for a constant.
_THIN_MARKET = 10


class MultiProduct(Model):
    """Markups and marginal costs by product (De Loecker, Goldberg, Khandelwal and Pavcnik).

    The production function comes from firms while they make one product. It then splits each
    other firm's inputs between its products. The panel has a row for each firm, product and period.
    """

    product: str = column("The column that identifies the product.")
    output: str = column("The product's log physical quantity.")
    price: str = column("The product's log price, such as its unit value.")
    labor: str = column("The firm's log deflated wage bill.")
    capital: str = column("The firm's log capital.")
    materials: str = column("The firm's log deflated spending on materials.")
    materials_cost: str = column(
        "The firm's log nominal spending on materials, in the units of price times quantity."
    )
    unit: str | None = column(
        "The column that gives the unit of quantity, if a product has several.", default=None
    )

    shifters: Sequence[str] = columns(
        "Variables whose previous value moves productivity, such as tariffs or exporting. Give "
        "the current value: it is lagged for you."
    )
    current_shifters: Sequence[str] = columns(
        "Variables whose current value moves productivity, such as tariffs."
    )
    demand_shifters: Sequence[str] = columns(
        "What moves the whole market's demand. They enter the first stage, or are lagged "
        "instruments."
    )
    fixed_effects: Sequence[str] = columns(
        "Categorical columns with few levels, such as the region. Products need not be listed."
    )
    time_effects: bool = roles.time_effects()

    input_price_control: bool = switch(
        "Control for unobserved input prices with the price and the quality controls.", default=True
    )
    quality_controls: Sequence[str] = columns(
        "What reveals the product's quality besides its price. Except in two stages, the default "
        "is its log share of the product's sales in the panel."
    )
    quality_within: Literal["market", "product"] = option(
        "Measure the price and quality controls from their mean in the product and period "
        "(market), or in the product alone, which needs shares of the whole market and not of the "
        "sample.",
        default="market",
    )

    technology: roles.Technology = option(
        "The form of the production function. The translog has the product of all three inputs "
        "too.",
        default="cobb-douglas",
    )
    method: Literal["market-size", "dynamic-panel", "two-stages"] = option(
        "What gives the elasticities: rivals' sales as instruments (market-size); lagged values, "
        "if demand has no shocks besides quality (dynamic-panel); or the paper's two stages, which "
        "are also biased by any noise in the price or the market share.",
        default="market-size",
    )
    min_spell: int = option(
        "The fewest consecutive periods of making one product that count. The paper takes 3.",
        default=2,
    )
    assume_shares: bool = switch(
        "Let revenue shares stand in for what no single-product firm reveals: the effect of a "
        "product that is never made alone, and the inputs of a firm's products in other groups.",
        default=True,
    )
    selection: bool = switch(
        "Correct for firms that leave the sample by adding a product.", default=True
    )
    selection_in_law: bool = switch(
        "In two stages, let the chance of adding no product interact with lagged productivity.",
        default=True,
    )
    first_stage_degree: int = option(
        "In two stages, the degree of the first one's polynomial in the inputs, price and "
        "controls.",
        default=2,
    )
    markov_degree: int = option(
        "In two stages, the degree of productivity's law of motion.", default=2
    )
    instruments: Sequence[str] = roles.instruments()
    default_instruments: bool = switch(
        "Without them the instruments are yours alone.", default=True
    )

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts(default=24)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _prior = J_ONLY_REJECTS
    _name = "multi-product"
    _listing = Listing(
        example='products.dta --id firm --time year --product code --output "log(quantity)" '
        '--price "log(sales / quantity)" --labor "log(real_wages)" --capital "log(capital)" '
        '--materials "log(real_materials)" --materials-cost "log(purchases)" '
        "--shifters output_tariff --shifters input_tariff",
        needs="output labor capital materials materials_cost price product",
        periods=3,
        order=17,
        economy="multi-product",
        settings={"n_firms": 800, "n_products": 10},
        options={"shifters": "core_tariff", "n_starts": 10},
        recovers=("elasticity", "shifter", "mean_log_markup"),
    )

    def _check_options(self) -> None:
        require_instruments(self.default_instruments, self.instruments)
        require_distinct("the roles", (self.output, *self._inputs, *self._signals))
        require_distinct("the shifters", self._shifter_names)
        require_count("first_stage_degree", self.first_stage_degree, 1, 4)
        require_count("markov_degree", self.markov_degree, 1, 6)
        require_count("min_spell", self.min_spell, 2, 3)
        terms = count_terms(3 + len(self._signals), self.first_stage_degree)
        require_terms(terms, "first_stage_degree")
        if self._translog and self._two_stages and self.first_stage_degree < 2:
            raise InputError("A translog needs a first_stage_degree of 2 or more.")

    @property
    def _translog(self) -> bool:
        return self.technology == "translog"

    @property
    def _effort(self) -> int:
        return 30 if self._translog and self._two_stages else 2

    @property
    def _two_stages(self) -> bool:
        return self.method == "two-stages"

    @property
    def _shifter_names(self) -> tuple[str, ...]:
        return *self.shifters, *(f"current {name}" for name in self.current_shifters)

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self.labor, self.materials, self.capital

    @property
    def _signals(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.price, *self.quality_controls)))

    @property
    def _own_share(self) -> tuple[str, ...]:
        return () if self.quality_controls or self._two_stages else (_OWN_SHARE,)

    @property
    def _quality(self) -> tuple[str, ...]:
        return self._signals + self._own_share if self.input_price_control else ()

    @property
    def _linear(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.demand_shifters, *self.shifters, *self.current_shifters)))

    @property
    def _title(self) -> str:
        return f"Multi-product {self.technology.title()} production function for {self.output}"

    @property
    def _assumption(self) -> str:
        quality = "a firm's demand moves only with its price and its quality"
        if self.method == "market-size":
            return (
                "The elasticities assume that markets grow with demand, and not with productivity. "
                f"Its law and the split of inputs assume that {quality}."
            )
        return f"This assumes that {quality}. No test can confirm that."

    @property
    def _start_names(self) -> list[str]:
        return self._coefficient_names if self._two_stages else ["persistence"]

    def _start_values(self, start: Mapping[str, float]) -> list[float]:
        """Coefficients follow from the dynamic panel's persistence, so they need only that."""
        is_enough = self._coefficient_names[0] in start
        usual = {"persistence": market_size.USUAL_PERSISTENCE} if is_enough else {}
        return super()._start_values({**usual, **start})

    @property
    def _coefficient_names(self) -> list[str]:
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
            product=(self.product, *given(self.unit)),
            min_spell=self.min_spell,
            revenue=(self.output, self.price) if self.assume_shares else (),
            firm_level=firm_level,
            logs=(self.output, self.price, *firm_level),
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
        )

    def _require_size(self, sample: Sample) -> None:
        def n_coefficients(degree: int) -> int:
            terms = count_terms(3 + len(self._signals), degree)
            return terms + len(self._linear) + int(sample.dummies.shape[1])

        assert sample.products is not None
        rows = int(sample.usable.sum())
        remedy = "fit a model such as ACF to a file of the firms' totals"
        if not in_long_spells(sample.products, 2, np).any():
            raise TooSmall(
                "No firm makes just one product for two periods in a row, and only such firms "
                "reveal the production function. Add firms that do, sum each firm's products to "
                f"a coarser code, or {remedy}."
            )
        if rows >= 2 * n_coefficients(2 if self._translog and self._two_stages else 1):
            remedy = "lower first_stage_degree"
        elif self.min_spell > 2 and in_long_spells(sample.products, 2, np).sum() > rows:
            remedy = "lower min_spell to 2"
        which = f"rows with a lag in single-product spells of {self.min_spell} periods or more"
        require_rows(rows, which, n_coefficients(self.first_stage_degree), remedy)

    def _prepare(self, sample: Sample) -> MultiProductProblem:
        products, present = sample.products, sample.present
        assert products is not None
        single = present & products.single
        inputs = stacked(sample, self._inputs)
        rows = Rows(
            products,
            present,
            sample.cluster,
            jnp.where(present[:, None], inputs - centre(inputs, single)[1], 0.0),
            jnp.where(present, sample.values[self.output], 0.0),
            sample.values[self.price],
            sample.values[self.materials_cost],
            inputs[:, 0] - inputs[:, 1],
        )

        def in_market(values: jax.Array) -> jax.Array:
            return jax.ops.segment_sum(values * present, products.market, len(present))[
                products.market
            ]

        signals = stacked(sample, self._signals)
        if self._own_share:
            revenue = jnp.exp(rows.output + rows.log_price)
            share = jnp.where(present, revenue / in_market(revenue), 1.0)
            signals = jnp.column_stack([signals, jnp.log(share)])
        form = Form(
            self._inputs, tuple(self._coefficient_names), self._translog, self.assume_shares
        )
        method = two_stages if self._two_stages else dynamic_panel
        problem: MultiProductProblem = method.prepare(self, sample, rows, form, signals)
        firsts = single & ~(jnp.roll(single & products.continues, 1))
        spells = jax.ops.segment_sum(firsts * 1.0, products.code, len(single))[products.code]
        controls = stacked(sample, self.quality_controls)
        problem.sample_checks.update(
            {} if problem.survival is None else problem.survival.checks(sample),
            alone_in_product=(spells <= 2).mean(where=sample.usable),
            in_thin_markets=(in_market(present * 1.0) < _THIN_MARKET).mean(where=sample.usable),
            shares_in_levels=((controls > 0) & (controls <= 1)).all(0, where=present[:, None]),
        )
        return problem

    def _review(self, checks: Checks) -> list[str]:
        terms = [name.partition("[")[2][:-1] for name in self._coefficient_names]
        instruments = list(self.instruments)
        if self._two_stages and self.default_instruments:
            instruments = [*(f"for {term}" for term in terms), *instruments]
        needed = None if self._two_stages else 0  # the solver counts the dynamic panel's own
        notes = review_stages(
            checks, terms, instruments, self._shifter_names, self.materials, needed
        )
        if self.method == "market-size":
            market_size.review(checks, self.labor, self.materials)
        if self.input_price_control:
            notes += self._review_quality(checks)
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

    def _review_quality(self, checks: Checks) -> list[str]:
        notes = [
            f"{name} lies between 0 and 1, as a share does, but quality is linear in its log. Give "
            f"log({name})."
            for name, level in zip(self.quality_controls, checks["shares_in_levels"], strict=True)
            if level
        ]
        if self.quality_within == "market" and checks["in_thin_markets"] > 0.5:
            notes.append(
                f"{checks['in_thin_markets']:.0%} of the observations are in markets of fewer than "
                f"{_THIN_MARKET} firms, where shares reveal quality poorly and markups come out "
                "too low. Use a coarser product code, or shares of the whole market with "
                "quality_within product."
            )
        if self._two_stages and self.quality_controls:
            notes.append(
                "The two stages take the quality controls as exact, and are far off if one holds "
                "noise in revenue, as a market share does. Compare with the dynamic-panel method."
            )
        return notes

    @property
    def _remedy(self) -> str:
        return "Check that products' markets grow at different rates, which identifies the scale."

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        if not self._two_stages:
            return []
        return unrevealed_productivity(residuals, "Add demand_shifters or quality_controls.")

    def _doubts(self, fit: GroupFit) -> list[str]:
        flags = {
            "corner": "have no positive input shares that fit their outputs, and so no markups",
            "ambiguous": "may have other input shares that fit too",
            "assumed": "have input shares that rest in part on revenue shares",
        }
        found = []
        if self._two_stages and self.selection and self.shifters:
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
            if (count := int(np.nansum(fit.observations.get(f"allocation_{flag}", 0))))
        ]
