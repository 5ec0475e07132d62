"""Each group's bootstrap draws, and what is made of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.joint import Joint, percentiles
from jaxmarkup.results.contract.ranges import within_range
from jaxmarkup.results.tables import (
    Interval,
    robust_errors,
    spanning,
    term_table,
    without_void_intervals,
)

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

    @property
    def joint(self) -> Joint:
        return Joint.of_draws(self.fit.estimates, self.estimates)._replace(rivals=self.fit.rivals)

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
        return {name: int(marks.sum()) for name, marks in kinds.items()}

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
        if self.inflated.any():
            found.append(
                "Outlying draws inflate the bootstrap's standard deviation; use its robust errors."
            )
        return found

    def table(self, level: float, interval: Interval) -> pd.DataFrame:
        draws, estimates = self.frame, self.fit.estimates
        values, deviations = np.array([*estimates.values()]), draws.std().to_numpy()
        low, high = percentiles(draws, level)
        if interval == "basic":
            low, high = 2 * values - high, 2 * values - low
        elif interval == "normal":
            margin = critical_value(level) * np.where(self.inflated, self.robust_errors, deviations)
            low, high = values - margin, values + margin
        table = term_table(estimates, deviations, *within_range(estimates, low, high))
        table.insert(3, "std_error_iqr", self.robust_errors)
        table = table.assign(draws=draws.count().to_numpy(), flagged=int((self.status != 0).sum()))
        return without_void_intervals(spanning(table, self.fit.rivals, level), self.fit)


def draw_counts(groups: Iterable[GroupDraws]) -> str:
    """What happened to the draws of these groups."""
    counts = pd.DataFrame([draws.counts for draws in groups]).sum()

    def listed(words: dict[str, str]) -> list[str]:
        return [f"{counts[kind]:,} {words[kind]}" for kind in words if counts[kind]]

    statuses = listed({status: status.replace("_", " ") for status in DRAW_STATUSES})
    sentence = f"Draws: {', '.join(statuses)}."
    if others := listed({"switched": "chose a rival minimum", "runaway": "ran away"}):
        sentence += f" Of them, {' and '.join(others)}."
    return sentence
