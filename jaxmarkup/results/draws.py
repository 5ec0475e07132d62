"""Each group's bootstrap draws, and what is made of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.contract.group import Floats, GroupFit
from jaxmarkup.contract.ranges import within_range
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.results.tables import normal_table, robust_errors

# A draw this many robust standard errors from the draws' median has run away.
_RUNAWAY = 10
# Fewer flagged draws than this share hardly move an interval, and are only counted.
_MANY_FLAGGED = 0.05


@dataclass(frozen=True)
class GroupDraws:
    fit: GroupFit
    estimates: Floats
    parameters: Floats | Callable[[], Floats]  # saved draws have to be solved again
    status: NDArray[np.int64]
    j_statistic: Floats
    switched: NDArray[np.bool_]  # a rival minimum won
    error: str | None = None

    @property
    def points(self) -> Floats:
        return self.parameters() if callable(self.parameters) else self.parameters

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.estimates, columns=list(self.fit.estimates), copy=True)

    @cached_property
    def robust_errors(self) -> Floats:
        return robust_errors(self.frame)

    @property
    def inflated(self) -> NDArray[np.bool_]:
        """For each estimate, whether outlying draws have spoilt the standard deviation."""
        spoilt: NDArray[np.bool_] = self.frame.std().to_numpy() > 2 * self.robust_errors + 1e-8
        return spoilt

    @property
    def counts(self) -> dict[str, int]:
        """By status and then, whatever their status, those that switched minima or ran away."""
        gaps, errors = (self.frame - self.frame.median()).abs(), self.robust_errors
        far = (gaps > _RUNAWAY * errors) & (errors > 1e-8)
        statuses = {name: self.status == code for code, name in enumerate(DRAW_STATUSES)}
        kinds = statuses | {"switched": self.switched, "runaway": far.to_numpy().any(1)}
        return {name: int(own.sum()) for name, own in kinds.items()}

    @property
    def j_p_value(self) -> float:
        known, test = self.j_statistic[np.isfinite(self.j_statistic)], self.fit.overidentification
        if test is None or not len(known):
            return np.nan
        return float((1 + (known >= test.statistic).sum()) / (1 + len(known)))

    @property
    def warnings(self) -> list[str]:
        if self.error:
            return [f"The bootstrap failed: {self.error}"]
        total, by_code = len(self.status), np.bincount(self.status, minlength=len(DRAW_STATUSES))
        counts = dict(zip(DRAW_STATUSES, by_code, strict=True))
        flagged = {
            "reached no root; each is kept at its closest point": counts["no_root"],
            "did not converge; each is kept at its last point": counts["not_converged"],
        }
        told = {what: count for what, count in flagged.items() if count > _MANY_FLAGGED * total}
        if missing := np.isnan(self.estimates).any(1).sum():
            told["have missing values, which the intervals cannot use"] = missing
        found = [f"{count:,} of {total:,} bootstrap draws {what}." for what, count in told.items()]
        spoilt = "Outlying draws inflate the bootstrap's standard deviation; use its robust errors."
        return found + [spoilt] * bool(self.inflated.any())

    def table(self, level: float, interval: str) -> pd.DataFrame:
        draws = self.frame
        deviations, robust = draws.std().to_numpy(), self.robust_errors
        spreads = np.where(self.inflated, robust, deviations)
        table = normal_table(self.fit.estimates, spreads, level).assign(std_error=deviations)
        low, high = draws.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
        table.insert(3, "std_error_iqr", robust)
        if interval == "basic":
            low, high = 2 * table["estimate"] - high, 2 * table["estimate"] - low
        elif interval == "normal":
            low, high = table["ci_low"], table["ci_high"]
        table["ci_low"], table["ci_high"] = within_range(self.fit.estimates, low, high)
        return table.assign(draws=draws.count().to_numpy(), flagged=int((self.status != 0).sum()))


@dataclass(frozen=True, repr=False, eq=False)
class Resampled:
    """What a bootstrap holds besides its fit."""

    _groups: tuple[GroupDraws, ...]
    n_draws: int
    seed: int
    weights: str

    def _warnings_of(self, group: GroupFit) -> list[str]:
        return own.warnings if (own := self._draws_of(group)) else []

    def _draws_of(self, group: GroupFit) -> GroupDraws | None:
        return next((draws for draws in self._groups if draws.fit is group), None)
