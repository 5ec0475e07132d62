"""The flags of `jaxmarkup fit` for what is done before or after the fit, by model."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from jaxmarkup.analysis.price_growth import PriceDecomposition, decompose_prices
from jaxmarkup.analysis.specification_tests import rivers_vuong, shifter_tests
from jaxmarkup.data.derived.trade import export_history
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.errors import warn
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.hall.model import Hall
from jaxmarkup.models.joint_demand.model import JointDemand
from jaxmarkup.models.pricing.model import DynamicPricing
from jaxmarkup.results.contract.options import given
from jaxmarkup.results.fit import Fit, Result

Analyses = tuple[dict[str, pd.DataFrame], PriceDecomposition | None]


@dataclass(frozen=True, kw_only=True)
class Extras:
    """
    Parameters
    ----------
    diagnostics
        Also report the Jacobian's conditioning, the instruments' strength and each moment's pull.
    robust_set
        An estimate for which to give a confidence set that is valid under weak identification.
    """

    diagnostics: bool = False
    robust_set: Sequence[str] = ()

    tables: ClassVar[tuple[str, ...]] = "diagnostics", "sensitivity", "robust_sets"

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    def prepare(self, panel: Panel, model: Model) -> tuple[Panel, Model]:
        return panel, model

    def follow_up(self, fit: Fit, drawn: Result, level: float) -> Analyses:
        tables = {}
        if self.diagnostics:
            tables = {"diagnostics": fit.diagnostics(), "sensitivity": fit.sensitivity()}
        if self.robust_set:
            sets = [fit.robust_set(name, level=level) for name in self.robust_set]
            tables["robust_sets"] = pd.concat(sets, ignore_index=True)
        return tables, None


@dataclass(frozen=True, kw_only=True)
class PricingExtras(Extras):
    """
    Parameters
    ----------
    decompose
        Split price growth into input cost, productivity and the markup, by kind of innovation.
    sampling_weights
        A column of survey weights for that split.
    verdicts
        Split only the groups with one of these: by default sound, weak and rejected.
    rivers_vuong
        Fit the other kind of pricing too, and test which fits better. Negative favours this one.
    """

    decompose: bool = False
    sampling_weights: str | None = None
    verdicts: tuple[str, ...] | None = None
    rivers_vuong: bool = False

    tables: ClassVar[tuple[str, ...]] = (
        *Extras.tables,
        *("price_growth", "growth_by_market_state", "pricing_strategies", "aggregate_price"),
        "rivers_vuong",
    )

    @property
    def columns(self) -> tuple[str, ...]:
        return given(self.sampling_weights)

    def follow_up(self, fit: Fit, drawn: Result, level: float) -> Analyses:
        (tables, split), model = super().follow_up(fit, drawn, level), fit.model
        assert isinstance(model, DynamicPricing)
        if self.decompose or self.sampling_weights or self.verdicts:
            split = decompose_prices(
                drawn, weights=self.sampling_weights, verdicts=self.verdicts, level=level
            )
            if split._groups_left_out:
                warn(f"The split of price growth is partial. {split._groups_left_out}")
            tables |= {
                "price_growth": split.growth(),
                "growth_by_market_state": split.by_market_state(),
                "pricing_strategies": split.strategies(),
                "aggregate_price": split.aggregate(),
            }
            if model.market_state is None:
                del tables["growth_by_market_state"]
        if self.rivers_vuong:
            other = dataclasses.replace(
                model, pricing="static" if model.pricing == "dynamic" else "dynamic"
            )
            tables["rivers_vuong"] = rivers_vuong(fit, fit._refit(other))
        return tables, split


@dataclass(frozen=True, kw_only=True)
class JointDemandExtras(Extras):
    """
    Parameters
    ----------
    shifter_tests
        Test that each shifter has no effect beyond the one assigned to it.
    """

    shifter_tests: bool = False

    tables: ClassVar[tuple[str, ...]] = *Extras.tables, "shifter_tests"

    def follow_up(self, fit: Fit, drawn: Result, level: float) -> Analyses:
        tests = {"shifter_tests": shifter_tests(fit)} if self.shifter_tests else {}
        return super().follow_up(fit, drawn, level)[0] | tests, None


@dataclass(frozen=True, kw_only=True)
class HallExtras(Extras):
    """
    Parameters
    ----------
    export_history
        An export dummy. Each kind of exporter, before and after a change, gets its own markup.
    """

    export_history: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return given(self.export_history)

    def prepare(self, panel: Panel, model: Model) -> tuple[Panel, Model]:
        assert isinstance(model, Hall)
        if self.export_history is None:
            return panel, model
        dummies = export_history(panel, self.export_history).add_prefix(f"{self.export_history}_")
        wider = panel._with_columns(dummies)
        return wider, dataclasses.replace(model, histories=(*model.histories, *dummies))


EXTRAS: dict[type[Model], type[Extras]] = {
    DynamicPricing: PricingExtras,
    JointDemand: JointDemandExtras,
    Hall: HallExtras,
}
