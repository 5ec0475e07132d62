"""What the benchmark runs: the usual estimators on a simulated survey of many industries."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.batch import devices
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.models.acf.model import ACF
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.pricing.model import DynamicPricing
from jaxmarkup.models.robust.model import RobustMarkup
from jaxmarkup.results.fit import Fit
from jaxmarkup.simulation.economies import ECONOMIES
from jaxmarkup.simulation.economies.acf import ACFEconomy
from jaxmarkup.simulation.economies.market import MarketEconomy
from jaxmarkup.simulation.economies.pricing import PricingEconomy
from jaxmarkup.simulation.laboratory import monte_carlo


class Size(NamedTuple):
    industries: int
    rows: int
    draws: int
    replications: int


FULL, QUICK = Size(30, 100_000, 999, 1000), Size(3, 12_000, 199, 16)
_LARGEST_OVER_SMALLEST = 3
_SLOW_SHARE = 10  # the other estimators take one draw for so many of just-identified ACF's

_ACF = ACF(
    output="log_output",
    free=["log_labor"],
    state=["log_capital"],
    proxy="log_materials",
    first_stage_degree=2,
    markov_degree=1,
)
_MARGIN = "revenue", "variable_cost", "capital", "labor", "materials"
_PRICES = "price", "wage", "materials_price"


def _as_listed(cls: type[Model], *roles: str) -> tuple[Any, Model]:
    listing = cls._listing
    model = cls(**{role: f"log_{role}" for role in roles} | dict(listing.options))
    return ECONOMIES[listing.economy](**listing.settings), model


CASES: dict[str, tuple[ACFEconomy | MarketEconomy | PricingEconomy, Model]] = {
    "ACF": (ACFEconomy(), _ACF),
    "Overidentified ACF": (
        ACFEconomy(),
        dataclasses.replace(
            _ACF, instruments=["lag(log_labor)", "log_capital", "lag(log_capital)"]
        ),
    ),
    "Translog ACF": (ACFEconomy(), dataclasses.replace(_ACF, technology="translog")),
    "robust": _as_listed(RobustMarkup, *_MARGIN),
    "pricing": _as_listed(DynamicPricing, *_MARGIN, *_PRICES),
}


class Task(NamedTuple):
    name: str
    run: Callable[[devices.Device], pd.DataFrame]  # with a status and numbers in each row


def tasks(size: Size, cpu: devices.Device) -> Iterator[Task]:
    """The most used come first, in case time runs out."""
    for name, (economy, model) in CASES.items():
        draws = size.draws if model is _ACF else max(size.draws // _SLOW_SHARE, 2)
        runs = _Runs(model, survey(economy, size, cpu))
        yield Task(f"{name}: fit", runs.estimates)
        yield Task(f"{name}: {draws:,} draws", partial(runs.draws, draws))
        if model is _ACF:
            yield Task(f"{name}: {size.replications:,} replications", partial(_study, size))


@cache
def survey(
    economy: ACFEconomy | MarketEconomy | PricingEconomy, size: Size, cpu: devices.Device
) -> Panel:
    """The industries' sizes are spread evenly in logs."""
    n_firms = size.rows // economy.n_periods
    with devices.using(cpu):
        frame = dataclasses.replace(economy, n_firms=n_firms).frame(0)
    ends = np.geomspace(1, _LARGEST_OVER_SMALLEST, size.industries).cumsum()
    frame["industry"] = np.searchsorted(np.rint(n_firms * ends / ends[-1]), frame["firm"])
    return Panel(frame, id="firm", time="year")


@dataclasses.dataclass
class _Runs:
    model: Model
    panel: Panel
    first_fit: Fit | None = None  # all draws start from it, wherever they run

    def estimates(self, device: devices.Device) -> pd.DataFrame:
        fit = self.model.fit(self.panel, by="industry", device=device)
        self.first_fit = self.first_fit or fit
        numbers = fit.tidy()[["group", "term", "estimate", "std_error"]]
        return numbers.merge(fit.groups()[["group", "status"]], on="group", how="right")

    def draws(self, count: int, device: devices.Device) -> pd.DataFrame:
        assert self.first_fit is not None, "the task of fitting comes first"
        return self.first_fit.bootstrap(count, device=device, progress=False).draws()


def _study(size: Size, device: devices.Device) -> pd.DataFrame:
    economy = ACFEconomy(n_firms=200, n_periods=6)
    return monte_carlo(economy, _ACF, size.replications, device=device, progress=False).draws()
