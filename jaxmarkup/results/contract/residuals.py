"""Whether a shock that a model takes to pass within the period lasts instead."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.verdict import Doubt

# With a lower autocorrelation than this, too little productivity is left in a residual to matter.
_HARMLESS = 0.15
_ONE_PERCENT = 2.33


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
        both = np.isfinite(self.now + self.before)
        if both.sum() < 2:
            return [Doubt.of("weak", "The residuals could not be checked.", next_step, False)]
        now, before = (shock[both] - shock[both].mean() for shock in (self.now, self.before))
        products, spread = now * before, now.std() * before.std()
        noise = np.linalg.norm(np.bincount(self.cluster[both], products - products.mean()))
        if products.sum() <= max(_HARMLESS * spread * len(now), _ONE_PERCENT * noise, 1e-12):
            return []
        return [Doubt.of("weak", reason.format(products.mean() / spread), next_step, warns=False)]
