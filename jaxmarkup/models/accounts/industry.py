"""One industry's estimates, or those of all together, and the statements that follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.models.accounts.statistics import OVER_COST, READINGS
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.joint import widening
from jaxmarkup.results.contract.sampled import GroupPosterior

_POSITIVE = OVER_COST, "elasticity"


class Range(NamedTuple):
    estimate: float
    low: float
    high: float


class Statements(NamedTuple):
    over_cost: Range
    markup: tuple[float, float]
    growth: tuple[float, float]
    readings: dict[str, Range]

    @property
    def finding(self) -> str:
        low, high = self.growth
        return "rise" if low > 0 else "fall" if high < 0 else "unclear"


class Reweighted(NamedTuple):
    """The sample's estimates, and their draws under random weights of its firms."""

    estimates: dict[str, float]
    draws: Floats
    effective_clusters: float

    def interval(self, level: float) -> tuple[Floats, Floats]:
        values = np.array([*self.estimates.values()])
        ends = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        factor = widening(self.effective_clusters, level)
        positive = np.array([family(name) in _POSITIVE for name in self.estimates]) & (values > 0)
        widened = values + factor * (ends - values)
        widened[:, positive] = values[positive] * (ends[:, positive] / values[positive]) ** factor
        return widened[0], widened[1]

    def statements(self, level: float, scale: tuple[float, float]) -> Statements:
        by_name = map(Range, self.estimates.values(), *self.interval(level))
        ranges = dict(zip(self.estimates, by_name, strict=True))

        def named(kind: str, start: str = "") -> list[Range]:
            names = (name for name in ranges if family(name) == kind)
            known = (name for name in names if np.isfinite(self.estimates[name]))
            return [ranges[name] for name in known if subject(name).startswith(start)]

        over_cost = _union(named(OVER_COST))
        readings = {name: _union(parts) for name in READINGS if (parts := named("growth", name))}
        low, high = scale[0] * over_cost.low, scale[1] * over_cost.high
        # No firm prices below marginal cost, but a range that is wholly below one must show it.
        markup = max(low, 1.0) if high >= 1 else low, high
        return Statements(over_cost, markup, _union([*readings.values()])[1:], readings)


def _union(parts: list[Range]) -> Range:
    """With the estimate of the first, which has the central user cost."""
    estimates, lows, highs = np.array(parts or [Range(np.nan, np.nan, np.nan)]).T
    return Range(float(estimates[0]), float(lows.min()), float(highs.max()))


@dataclass(frozen=True, kw_only=True)
class Industry(GroupPosterior):
    effective_clusters: float

    @property
    def reweighted(self) -> Reweighted:
        return Reweighted(self.estimates, self.draws[0], self.effective_clusters)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        return self.reweighted.interval(level)

    @cached_property
    def r_hats(self) -> Floats:
        """Its draws are independent, so there is nothing to converge."""
        return np.full(len(self.estimates), np.nan)

    @property
    def notes(self) -> list[str]:
        return [f"Its sales are spread as if over {self.effective_clusters:,.0f} equal firms."]
