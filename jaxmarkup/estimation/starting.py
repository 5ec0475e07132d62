"""Where a posterior's sampler starts: around every minimum, and wherever the prior allows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from jaxtyping import Array
from numpy.typing import NDArray

from jaxmarkup.estimation.posterior import Local, Target
from jaxmarkup.estimation.priors import Law
from jaxmarkup.gmm.hypothesis import Floats
from jaxmarkup.gmm.tempering import TAIL_DF

# The vague prior's s.d. moves the moments by this many s.d. of a single cluster's.
_VAGUE = 100
_BROAD_SHARE = 0.3


def moved(local: Local) -> NDArray[np.bool_]:
    """Which of the surveyed estimates respond to the coefficients."""
    return np.asarray((np.abs(local.slopes[0]) * _reach(local, 1) > 1e-7).any(1))


def _reach(local: Local, n_clusters: int) -> Floats:
    information: Floats = np.maximum(np.diag(local.information[0]), 1e-12)
    return _VAGUE * np.sqrt(n_clusters / information)


def target_of(
    local: Local,
    scores: Floats | Array,
    names: tuple[str, ...],
    laws: Mapping[str, Law],
    n_clusters: int,
) -> Target:
    """A t for each minimum, and a broad one that has little more than the prior's precision."""
    reach, size = _reach(local, n_clusters), local.points.shape[1]
    by_name = [laws.get(name, Law()) for name in names]
    spreads = np.array([min(law.sd, (law.high - law.low) / 4) for law in by_name])
    means, precisions = [], []
    for at, share in [*((at, 1.0) for at in range(len(scores))), (0, 0.1 / size**0.5)]:
        slopes = np.nan_to_num(local.slopes[at]) / spreads[:, None]
        wanted = [_likely(law, value) for law, value in zip(by_name, local.values[at], strict=True)]
        precision = share * local.information[at] + slopes.T @ slopes + np.diag(reach**-2.0)
        pull = slopes.T @ np.nan_to_num((np.array(wanted) - local.values[at]) / spreads)
        means.append(local.points[at] + np.linalg.solve(precision, pull))
        precisions.append(precision / (1 + 2 / size))
    known = np.isfinite(scores) & np.isfinite(precisions[:-1]).all((1, 2))
    known[0] = True
    shares = scipy.special.softmax(
        np.where(known, -np.sqrt(np.abs(np.nan_to_num(scores))), -np.inf)
    )
    broad = _BROAD_SHARE * min(1, 4 / size)
    shares = np.append((1 - broad) * shares, broad)
    # A minimum that is not there keeps its place, so that the program's shapes stay the same.
    order = np.where(shares > 0, np.arange(len(shares)), 0)
    whiteners = np.linalg.cholesky(np.array(precisions)[order]).mT
    heights = np.log(np.maximum(shares, 1e-300)) + _log_determinants(whiteners)
    parts: Any = local.points[0], reach, np.array(means)[order], whiteners, heights
    return Target(local.factor[0], dict(laws), *parts)


def _likely(law: Law, value: float) -> float:
    return float(np.clip(law.mean if np.isfinite(law.sd) else value, law.low, law.high))


def _log_determinants(whiteners: Floats | Array) -> Floats:
    logs: Floats = np.log(np.diagonal(whiteners, 0, 1, 2)).sum(1)
    return logs


def first_points(target: Target, shape: tuple[int, int], random: np.random.Generator) -> Floats:
    shares = scipy.special.softmax(target.log_heights - _log_determinants(target.whiteners))
    part = random.choice(len(shares), shape, p=shares)
    noise = random.standard_normal((*shape, target.means.shape[1]))
    noise /= np.sqrt(random.chisquare(TAIL_DF, (*shape, 1)) / TAIL_DF)
    steps = np.einsum("kij,rnj->krni", np.linalg.inv(target.whiteners), noise)
    points: Floats = target.means[part] + np.take_along_axis(steps, part[None, ..., None], 0)[0]
    return points
