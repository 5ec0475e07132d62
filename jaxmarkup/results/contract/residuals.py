"""Whether a shock that a model takes to pass within the period lasts instead."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmarkup.gmm.hypothesis import ChiSquared, chi_squared
from jaxmarkup.gmm.persistence import lasting_part
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.verdict import Doubt


class Residuals(NamedTuple):
    now: Floats
    before: Floats  # NaN for a row with no lag
    cluster: NDArray[np.int64]

    @classmethod
    def of(cls, fit: GroupFit, values: Floats | None, earlier: NDArray[np.int64]) -> "Residuals":
        """By default the output shock. `earlier` locates each panel row's lag, or is -1."""
        if values is None:
            values = fit.observations.get("output_shock", np.full(len(fit.rows), np.nan))
        position = np.full(len(earlier) + 1, -1)
        position[fit.rows] = np.arange(len(fit.rows))
        previous = position[earlier[fit.rows]]
        return cls(values, np.append(values, np.nan)[previous], fit.cluster)

    def lasting(self, reason: str, next_step: str) -> list[Doubt]:
        """A doubt if the autocorrelation, which fills the braces in `reason`, is clearly high."""
        if self.test is None:
            return [Doubt.of("weak", "The residuals could not be checked.", next_step, False)]
        reason = reason.format(lasting_part(*self, np).autocorrelation)
        return [Doubt.of("weak", reason, next_step, False)] if self.lasts else []

    @property
    def test(self) -> ChiSquared | None:
        """That there is no autocorrelation."""
        if np.isfinite(self.now + self.before).sum() < 2:
            return None
        return chi_squared(lasting_part(*self, np).z ** 2, 1)

    @property
    def lasts(self) -> bool:
        return bool(lasting_part(*self, np).is_clear)
