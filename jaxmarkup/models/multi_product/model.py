"""The multi-product estimator's roles and options, and what it says about a sample."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxmarkup.contract.estimator import Unidentified, require_rows
from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import columns, given, option, require_distinct, require_terms
from jaxmarkup.contract.residuals import Residuals
from jaxmarkup.contract.verdict import Doubt, Notice
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, monomials, term_names
from jaxmarkup.economics.production import quality_adjusted_terms
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.score import J_ONLY_REJECTS, Prior
from jaxmarkup.fitting.model import Model
from jaxmarkup.gmm.linalg import centre, orthonormalise
from jaxmarkup.gmm.statistics import within
from jaxmarkup.models.multi_product.problem import MultiProductProblem
from jaxmarkup.parts import roles
from jaxmarkup.parts.doubts import unrevealed_productivity
from jaxmarkup.parts.production import coefficient_names, stacked
from jaxmarkup.parts.proxy.stages import conditioned, plain_problem, review_stages
from jaxmarkup.parts.survival import Survival


class MultiProduct(
    roles.Output, roles.Inputs, roles.Stages, roles.Instruments, roles.Effects, Model
):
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
    fixed_effects
        Categorical columns with few levels, such as the region. Products need not be listed.
    technology
        The form of the production function. The translog has the product of all three inputs too.
    input_price_control
        Control for unobserved input prices with the price and the quality controls.
    selection
        Correct for firms that leave the sample by adding a product.
    first_stage_degree
        The degree of the first stage's polynomial in the inputs, price and quality controls.
    """

    product: str = option()
    price: str = option()
    materials_cost: str = option()
    unit: str | None = option(default=None)
    quality_controls: Sequence[str] = columns(default=())
    demand_shifters: Sequence[str] = columns(default=())
    technology: Literal["cobb-douglas", "translog"] = option(default="cobb-douglas")
    input_price_control: bool = option(default=True)
    selection: bool = option(default=True)
    first_stage_degree: int = option(default=2)
    markov_degree: int = option(default=2)
    n_starts: int = option(default=24)

    _prior: ClassVar[Prior] = J_ONLY_REJECTS
    _name: ClassVar[str] = "multi-product"
    _listing: ClassVar[Listing] = Listing(
        example='products.dta --id firm --time year --product code --output "log(quantity)" '
        '--price "log(sales / quantity)" --labor "log(real_wages)" --capital "log(capital)" '
        '--materials "log(real_materials)" --materials-cost "log(purchases)" '
        "--quality-controls market_share --shifters output_tariff --shifters input_tariff",
        needs="output labor capital materials materials_cost price product",
        periods=3,
        order=17,
        economy="multi-product",
        settings={"n_firms": 800, "n_products": 10},
        options={
            "quality_controls": "log_market_share",
            "demand_shifters": "log_market_size",
            "shifters": "core_tariff",
            "n_starts": 10,
        },
    )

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
            product=(self.product, *given(self.unit)),
            firm_level=firm_level,
            logs=(self.output, self.price, *firm_level),
            **self._effects,
        )

    def _require_size(self, sample: Sample) -> None:
        terms = count_terms(3 + len(self._signals), self.first_stage_degree)
        count = terms + len(self._linear) + sample.dummies.shape[1]
        which = "rows with a lag in single-product spells of three periods or more"
        require_rows(int(sample.usable.sum()), which, count, "lower first_stage_degree")

    def _prepare(self, sample: Sample) -> MultiProductProblem:
        products, present, previous = sample.products, sample.present, sample.previous
        assert products is not None
        single, dummies = present & products.single, sample.dummies.astype(float)

        def among_singles(columns: jax.Array) -> jax.Array:
            purged = within(columns, single * 1.0, products.code)
            # What is constant within products leaves rounding error, which must be no regressor.
            left, whole = ((own**2).sum(0, where=single[:, None]) for own in (purged, columns))
            return purged * (left > 1e-20 * whole)

        inputs = stacked(sample, self._inputs)
        inputs = jnp.where(present[:, None], inputs - centre(inputs, single)[1], 0.0)
        # Prices of different products are in different units, so only their deviations compare.
        signals = among_singles(stacked(sample, self._signals)) * present[:, None]
        quality = signals[:, : len(self._quality)]
        variables = orthonormalise(jnp.hstack([inputs, signals]), present).columns
        linear = stacked(sample, self._linear)
        first_stage = orthonormalise(
            jnp.hstack([monomials(variables, self.first_stage_degree), dummies, linear]), present
        ).columns
        terms = quality_adjusted_terms(inputs, quality, self._translog)
        timed = jnp.hstack([inputs[previous, :2], inputs[:, 2:]])
        instruments = quality_adjusted_terms(timed, quality[previous], self._translog)
        output = jnp.where(present, sample.values[self.output], 0.0)
        data, units, checks = conditioned(
            sample._replace(present=single),
            among_singles(output[:, None])[:, 0],
            among_singles(terms),
            among_singles(first_stage),
            among_singles(stacked(sample, self.shifters)),
            jnp.hstack([instruments, stacked(sample, self.instruments)]),
        )
        others = terms[:, 9 if self._translog else 3 :]
        template = plain_problem(
            sample._replace(present=single),
            data,
            units,
            self._inputs,
            1 + self._translog,
            others,
            self,
        )
        survival = None
        if self.selection:
            at_risk = single & products.continues
            index = orthonormalise(jnp.hstack([variables, linear, dummies]), at_risk).columns
            leaves = at_risk & ~jnp.roll(products.single, -1)
            survival = Survival(jnp.column_stack([at_risk, index]), leaves, at_risk)
            checks |= survival.checks(sample)
        firsts = single & ~(jnp.roll(single & products.continues, 1))
        spells = jax.ops.segment_sum(firsts * 1.0, products.code, len(single))[products.code]
        checks["alone_in_product"] = (spells <= 2).mean(where=sample.usable)
        return MultiProductProblem(
            checks,
            template,
            survival,
            products,
            present,
            inputs,
            quality,
            first_stage,
            output,
            sample.values[self.price],
            sample.values[self.materials_cost],
            self._inputs,
            tuple(self._start_names),
            self._translog,
        )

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
