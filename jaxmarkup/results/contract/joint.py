"""Several estimates with their joint distribution, and functions of them."""

from collections.abc import Callable, Mapping
from itertools import zip_longest
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from jaxmarkup.errors import InputError, warn
from jaxmarkup.gmm import hypothesis
from jaxmarkup.gmm.hypothesis import ChiSquared, Floats
from jaxmarkup.gmm.weak_sets import Limits, Weakness

# From the estimates by name to a number, an array, or a list or dict of those.
Function = Callable[[Mapping[str, Array]], PyTree]


OTHER_MINIMUM, WITHOUT_PROXY = "a rival minimum", "the estimate that needs no proxy"
WEAK_SET = "what weak instruments leave open"
_HALVINGS = 30


class Rival(NamedTuple):
    """Another answer that the data support as well, with the same names as the estimates."""

    reason: str
    joint: "Joint | WeakSet"


class WeakSet(NamedTuple):
    """What weak instruments leave open. It says nothing of an estimate that has strong ones."""

    estimates: Mapping[str, float]
    parts: tuple[Weakness, ...]  # one for each independent group that moves the estimates
    limits: tuple[Limits, ...] = ()  # of each part, or of none

    @property
    def values(self) -> Floats:
        return np.array([*self.estimates.values()])

    def mapped(self, function: Function) -> "WeakSet":
        values, jacobian = hypothesis.linearised(function, self.estimates)
        return self.through(jacobian, numbered(values))

    def through(self, slope: Floats, estimates: Mapping[str, float]) -> "WeakSet":
        """That of other estimates, which have this slope in the present ones."""
        known = (part._replace(loadings=np.nan_to_num(part.loadings)) for part in self.parts)
        return WeakSet(estimates, tuple(part.of(slope) for part in known), self.limits)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The groups' sets may all lean one way, so their shifts add up in full, and so do ends
        that the data do not set. The other margins add up as independent errors do."""
        count = len(self.estimates)
        ends, square, is_weak = np.tile(self.values, (2, 1)), 0.0, np.zeros(count, bool)
        for part, limits in zip_longest(self.parts, self.limits):
            lines = part.lines(np.zeros(count))
            least, most = limits.reach(part.loadings) if limits else (-np.inf, np.inf)
            low, high = np.clip(lines.interval(level), least, most)
            is_open = (low == least) | (high == most)
            with np.errstate(invalid="ignore"):
                ends += np.where(is_open, [low, high], np.nan_to_num((low + high) / 2))
                margin = np.where(is_open, 0, (high - low) / 2)
            usual = hypothesis.critical_value(level) * lines.scale
            square += np.where(lines.is_weak, margin, usual) ** 2
            is_weak |= lines.is_weak
        margin = np.where(is_weak, np.sqrt(square), np.nan)
        return ends[0] - margin, ends[1] + margin

    def wald(self) -> ChiSquared:
        """By the level at which the interval reaches zero. Of several values, each is tested
        alone, and their number multiplies the p-value."""
        count, rejected, accepted = len(self.estimates), 0.0, 1.0
        if np.isnan(self.interval(0.5)[0]).all():
            return ChiSquared(np.inf, count, 0.0)
        for _ in range(_HALVINGS):
            low, high = self.interval(level := (rejected + accepted) / 2)
            if ((low > 0) | (high < 0)).any():
                rejected = level
            else:
                accepted = level
        p_value = min(count * (1 - rejected), 1.0)
        return ChiSquared(float(scipy.special.chdtri(count, p_value)), count, p_value)


class Joint(NamedTuple):
    """The distribution is that of the draws, or without any the normal one."""

    estimates: Mapping[str, float]
    covariance: Floats
    draws: Floats | None = None  # by draw and estimate
    effective_clusters: float | None = None  # if the draws need `widening`
    rivals: tuple[Rival, ...] = ()

    @classmethod
    def of_draws(
        cls, estimates: Mapping[str, float], draws: Floats, effective_clusters: float | None = None
    ) -> "Joint":
        root = covariance_root(pd.DataFrame(draws))
        return cls(estimates, root @ root.T, draws, effective_clusters)

    @property
    def values(self) -> Floats:
        return np.array([*self.estimates.values()])

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def mapped(self, function: Function) -> "Joint":
        """That of a function's values: in each draw, or else by the delta method."""
        rivals = tuple(Rival(reason, joint.mapped(function)) for reason, joint in self.rivals)
        return self._mapped_alone(function)._replace(rivals=rivals)

    def _mapped_alone(self, function: Function) -> "Joint":
        try:
            if self.draws is None:
                values, covariance = hypothesis.delta_method(
                    function, self.estimates, self.covariance
                )
                return Joint(numbered(values), covariance)
            points = self._evaluated(function, np.vstack([self.values, self.draws]))
        except KeyError as error:
            raise InputError(
                f"There is no estimate {error}. Choose from {', '.join(self.estimates)}."
            ) from error
        values, draws = points[0], np.where(np.isfinite(points[1:]), points[1:], np.nan)
        if missing := np.isnan(draws).any(1).sum():
            warn(
                f"The function has no finite value in {missing:,} of {len(draws):,} draws, which "
                "its standard error and its interval or test cannot use."
            )
        return Joint.of_draws(numbered(values), draws, self.effective_clusters)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The textbook's, which knows no rival."""
        values = self.values
        if self.draws is None:
            margin = hypothesis.critical_value(level) * self.std_errors
            return values - margin, values + margin
        low, high = percentiles(pd.DataFrame(self.draws), level)
        if self.effective_clusters is None:
            return low, high
        factor = widening(self.effective_clusters, level)
        return values + factor * (low - values), values + factor * (high - values)

    def wald(self) -> ChiSquared:
        """The test that all are zero. Where intervals are Student's, it is Hotelling's.

        It rejects only what every rival rejects too.
        """
        test = hypothesis.wald(self.values, self.covariance)
        if self.effective_clusters is None:
            tests = test, *(rival.joint.wald() for rival in self.rivals)
            return max(tests, key=lambda one: one.p_value)
        count, df = max(self.effective_clusters, 2.0), test.df
        statistic = test.statistic * (count - 1) / (count + 1)
        p_value = scipy.special.fdtrc(df, count - df, statistic * (count - df) / (df * (count - 1)))
        return ChiSquared(statistic, df, float(p_value))

    def _evaluated(self, function: Function, points: Floats) -> Floats:
        def flat(point: Array) -> Array:
            return ravel_pytree(function(dict(zip(self.estimates, point, strict=True))))[0]

        with jax.enable_x64(True):
            return np.asarray(jax.vmap(flat)(jax.numpy.asarray(points)), float)


def numbered(values: Floats) -> dict[str, float]:
    return {str(position): value for position, value in enumerate(values)}


def percentiles(draws: pd.DataFrame, level: float) -> tuple[Floats, Floats]:
    """The ends of intervals that leave equal shares of each column's draws on either side."""
    low, high = draws.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
    return low, high


def draw_means(draws: pd.DataFrame) -> "pd.Series[float]":
    """An imposed value stays exact."""
    return draws.mean().mask(draws.nunique() == 1, draws.max())


def covariance_root(draws: pd.DataFrame) -> Floats:
    """By estimate and draw. A missing value adds nothing, so that no variance can be negative."""
    means = draw_means(draws)
    deviations = (draws - means).fillna(0.0) / np.sqrt((draws.count() - 1).where(means.notna()))
    return np.asarray(deviations).T


def widening(effective: float, level: float) -> float:
    """Reweighting understates the doubt about a total that a few firms make up.

    For firms of one size this factor gives Student's interval. Two firms count as two, however
    unequal, since the interval would otherwise have no ends.
    """
    count, tail = max(effective, 2.0), (1 + level) / 2
    student = scipy.special.stdtrit(count - 1, tail) / scipy.special.ndtri(tail)
    return float(student * np.sqrt((count + 1) / (count - 1)))
