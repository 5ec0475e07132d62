"""Keeping an interval among the values that its estimate can take."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmarkup.estimation.terms import family

# Positive ratios. The interval of one reaches zero just when that of its inverse does, and then
# the data bound it on neither side: a negative draw may be one whose denominator passed zero.
_RATIOS = {
    "markup",
    "median_markup",
    "median_markup_uncorrected",
    "demand_elasticity",
    "substitution_elasticity",
}
_SHARES = {"negative_log_markup_share"}
_SIZES = {
    "log_markup_sd",
    "mean_positive_log_markup",
    "output_shock_variance",
    "residual_sd",
    "short_run_scale_sd",
}


def is_positive(name: str) -> bool:
    return family(name) in _RATIOS | _SHARES | _SIZES


def within_range(
    names: Iterable[str], low: ArrayLike, high: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The ends of intervals, whose last axis is the names'. A missing end stays missing."""
    kinds = np.array([family(name) for name in names], str)
    floor = np.where([is_positive(kind) for kind in kinds], 0.0, -np.inf)
    ceiling = np.where(np.isin(kinds, [*_SHARES]), 1.0, np.inf)
    unbounded = np.isin(kinds, [*_RATIOS]) & np.less(low, 0)
    high = np.where(unbounded, np.inf, high)
    return np.clip(np.asarray(low), floor, ceiling), np.clip(high, floor, ceiling)
