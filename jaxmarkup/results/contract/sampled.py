"""One group's posterior, as plain NumPy and pandas values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.estimation.terms import family
from jaxmarkup.gmm.convergence import r_hat
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.joint import Joint, covariance_root, draw_means

SOURCES = "own_data", "other_groups", "prior"


@dataclass(frozen=True, kw_only=True)
class GroupPosterior(GroupFit):
    """The estimates are the draws' means, and `influence` is a square root of their covariance."""

    draws: Floats  # by run, draw and estimate
    priors: dict[str, str]
    # Draws of some estimates: from the prior and, if groups are pooled, given only this group's
    # moments or only the others'.
    prior: pd.DataFrame
    alone: pd.DataFrame | None = None
    from_others: pd.DataFrame | None = None
    points: Callable[[], Floats] | None = None  # the draws in a GMM problem's own coordinates
    effective_clusters: float | None = None  # if the draws only reweight the firms

    @cached_property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.draws.reshape(-1, len(self.estimates)), columns=[*self.estimates])

    @cached_property
    def r_hats(self) -> Floats:
        return r_hat(self.draws)

    @property
    def joint(self) -> Joint:
        draws = self.frame.to_numpy()
        return Joint(self.estimates, self.covariance, draws, self.effective_clusters)

    @cached_property
    def sources(self) -> pd.DataFrame:
        """By estimate, the shares of its precision. What would lower the precision adds none.

        Own data get the mean of what they add when they come first and when they come last.
        """
        posterior = self.frame[self.prior.columns]
        prior = np.minimum(posterior.var() / self.prior.var(), 1)
        alone, others = (
            np.clip(posterior.var() / (default if draws is None else draws).var(), prior, 1)
            for draws, default in ((self.alone, posterior), (self.from_others, self.prior))
        )
        own_data = (alone - prior + 1 - others) / 2
        shares = own_data, np.maximum(1 - own_data - prior, 0).round(12), prior
        return pd.DataFrame(dict(zip(SOURCES, shares, strict=True)))

    @property
    def leading(self) -> str | None:
        """The elasticity whose sources stand for all: the markup's if pooled, else the largest."""
        names = [name for name in self.prior.columns if family(name) == "elasticity"]
        if self.alone is not None:
            return names[-2]
        return max(names, key=self.estimates.__getitem__, default=None)

    @property
    def notes(self) -> list[str]:
        notes = [f"The sampler's largest R-hat is {self.r_hats.max():.3f}."]
        if self.leading is not None:
            own_data, others, prior = self.sources.loc[self.leading]
            shares = f"{own_data:.0%} own data"
            if self.alone is not None:
                shares += f", {others:.0%} other groups"
            notes.append(f"The precision of {self.leading} is {shares} and {prior:.0%} prior.")
        return notes


def summary_of(names: Sequence[str], draws: Floats) -> dict[str, Any]:
    """The fields of a `GroupPosterior` that follow from its draws."""
    frame = pd.DataFrame(draws.reshape(-1, len(names)), columns=list(names))
    estimates = draw_means(frame).to_dict()
    return {"draws": draws, "estimates": estimates, "influence": covariance_root(frame)}
