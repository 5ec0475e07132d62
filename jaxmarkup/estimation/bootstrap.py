"""The result of a bootstrap."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.errors import warn
from jaxmarkup.estimation.fit import Fit
from jaxmarkup.estimation.group import Floats, GroupFit
from jaxmarkup.estimation.options import require_choice
from jaxmarkup.estimation.result import Saved
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.estimation.tables import by_term, normal_table, require_level, robust_errors, stack

Interval = Literal["percentile", "basic", "normal"]


# A draw this many robust standard errors from the draws' median has run away.
_RUNAWAY = 10
# Fewer flagged draws than this share hardly move an interval, and are only counted.
_MANY_FLAGGED = 0.05


def require_interval(interval: str) -> None:
    require_choice("interval", interval, get_args(Interval))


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
        counts, total = self.counts, len(self.status)
        flagged = {
            "reached no root; each is kept at its closest point": counts["no_root"],
            "did not converge; each is kept at its last point": counts["not_converged"],
        }
        told = {what: count for what, count in flagged.items() if count > _MANY_FLAGGED * total}
        if missing := np.isnan(self.estimates).any(1).sum():
            told["have missing values, which the intervals cannot use"] = missing
        return [f"{count:,} of {total:,} bootstrap draws {what}." for what, count in told.items()]

    def table(self, level: float, interval: str) -> pd.DataFrame:
        draws = self.frame
        deviations, robust = draws.std().to_numpy(), self.robust_errors
        spreads = np.where(self.inflated, robust, deviations)
        table = normal_table(self.fit.estimates, spreads, level).assign(std_error=deviations)
        low, high = draws.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
        table.insert(3, "std_error_iqr", robust)
        if interval == "percentile":
            table["ci_low"], table["ci_high"] = low, high
        elif interval == "basic":
            table["ci_low"], table["ci_high"] = (
                2 * table["estimate"] - high,
                2 * table["estimate"] - low,
            )
        return table.assign(draws=draws.count().to_numpy(), flagged=int((self.status != 0).sum()))


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Saved):
    """Bootstrap draws of every estimate, made by `Fit.bootstrap`. `boot[group]` picks one group."""

    fit: Fit
    _groups: tuple[GroupDraws, ...]
    n_draws: int
    seed: int
    weights: str

    def __getitem__(self, group: Any) -> "Bootstrap":
        fit = self.fit[group]
        chosen = tuple(draws for draws in self._groups if draws.fit is fit._groups[0])
        return dataclasses.replace(self, fit=fit, _groups=chosen)

    def __repr__(self) -> str:
        from jaxmarkup.estimation.text import describe_fit

        return describe_fit(self.fit, self)

    @property
    def warnings(self) -> list[str]:
        """Draws that are missing, or flagged in large numbers, group by group."""
        return self.fit._label(self._warnings_of)

    @property
    def _concise_warnings(self) -> list[str]:
        return self.fit._label_once(self._warnings_of)

    def _warnings_of(self, group: GroupFit) -> list[str]:
        return own.warnings if (own := self._draws_of(group)) else []

    def _draws_of(self, group: GroupFit) -> GroupDraws | None:
        return next((draws for draws in self._groups if draws.fit is group), None)

    def tidy(self, level: float = 0.95, interval: Interval = "percentile") -> pd.DataFrame:
        """One row for each group and estimate.

        `std_error` is the draws' standard deviation; `std_error_iqr` is their interquartile range
        over 1.349, which outliers do not move. Flagged draws are included in both.
        """
        require_level(level)
        require_interval(interval)
        return stack((draws.fit.label, draws.table(level, interval)) for draws in self._groups)

    def coef(self) -> "pd.Series[float]":
        """The fit's estimates: the bootstrap never changes them."""
        return self.fit.coef()

    def se(self) -> "pd.Series[float]":
        """The draws' standard deviations, indexed like `coef`. It warns if outliers spoil one."""
        if any(draws.inflated.any() for draws in self._groups):
            warn(
                "Outlying draws inflate the bootstrap's standard deviation. Prefer confint(), and "
                "std_error_iqr in tidy()."
            )
        return by_term(self.tidy(), len(self.fit._groups))["std_error"]

    def confint(self, level: float = 0.95, interval: Interval = "percentile") -> pd.DataFrame:
        """Confidence intervals, indexed like `coef`."""
        return by_term(self.tidy(level, interval), len(self.fit._groups))[["ci_low", "ci_high"]]

    def draws(self) -> pd.DataFrame:
        """Every draw: its group, number, status and estimates."""

        def table(draws: GroupDraws) -> pd.DataFrame:
            frame = draws.frame
            frame.insert(0, "status", np.array(DRAW_STATUSES)[draws.status])
            return frame.rename_axis("draw").reset_index()

        return stack((draws.fit.label, table(draws)) for draws in self._groups)

    def groups(self) -> pd.DataFrame:
        """For each group, how many draws had each status, and the bootstrap p-value of J.

        `switched` counts the draws that a rival minimum won, and `runaway` those with an estimate
        more than ten robust standard errors from the draws' median.
        """
        return stack(
            (draws.fit.label, pd.DataFrame([{**draws.counts, "j_p_value": draws.j_p_value}]))
            for draws in self._groups
        )


def all_warnings(result: Any) -> list[str]:
    """A result's own warnings, after its fit's if it is a bootstrap."""
    return [*(result.fit.warnings if isinstance(result, Bootstrap) else ()), *result.warnings]
