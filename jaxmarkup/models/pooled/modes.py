"""Whether a posterior has two modes, between which its mean would lie."""

import numpy as np
import scipy

from jaxmarkup.results.contract.group import Floats

_BINS = 256
_LEAST_MASS = 0.025  # a lighter mode lies outside a 95% interval
_DEEP = 0.4  # the valley's density over the lower peak's
_CLEAR = 4  # standard errors of the difference between those two, were the draws independent


def valley(draws: Floats) -> float | None:
    """The value that parts two modes of one estimate's draws, if there are two."""
    low, high = np.quantile(draws, [0.002, 0.998])
    if not high - low > 1e-9:
        return None
    counts, edges = np.histogram(draws, _BINS, (low, high))
    below = counts.cumsum() / counts.sum()
    between = (below > _LEAST_MASS) & (below < 1 - _LEAST_MASS)
    # A sharp mode shows only in a narrow window, and a light, flat one only in a wide one.
    for width in (9, 25, 51):
        near = width * scipy.ndimage.uniform_filter1d(counts * 1.0, width, mode="constant")
        left, right = np.maximum.accumulate(near), np.maximum.accumulate(near[::-1])[::-1]
        peak = np.minimum(left, right)
        parts = between & (near < _DEEP * peak) & (peak - near > _CLEAR * np.sqrt(peak + near + 1))
        if parts.any():
            return float(np.median(edges[:-1][parts]))
    return None
