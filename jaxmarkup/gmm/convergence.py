"""Whether independent runs of a sampler agree."""

import numpy as np
import scipy

from jaxmarkup.gmm.hypothesis import Floats

# Above this, runs differ by more than about a third of the posterior's standard deviation.
HIGHEST_R_HAT = 1.05


def r_hat(draws: Floats) -> Floats:
    """Vehtari and others' rank-normalised split statistic, for draws by run, draw and estimate.

    It is the larger of those for the values and for their distances from the median; one for an
    estimate that does not vary.
    """
    half = draws.shape[1] // 2
    draws = np.concatenate([draws[:, :half], draws[:, -half:]])
    distances = np.abs(draws - np.median(draws, (0, 1)))
    constant = ~(np.ptp(draws, (0, 1)) > 1e-12)
    return np.where(constant, 1.0, np.maximum(*map(_of_ranks, (draws, distances))))


def _of_ranks(draws: Floats) -> Floats:
    runs, count, _ = draws.shape
    flat = draws.reshape(runs * count, -1)
    ranks = scipy.stats.rankdata(flat, axis=0)
    scores = scipy.special.ndtri((ranks - 0.375) / (len(flat) + 0.25)).reshape(draws.shape)
    within, between = scores.var(1, ddof=1).mean(0), scores.mean(1).var(0, ddof=1)
    statistic: Floats = np.sqrt((count - 1) / count + between / np.maximum(within, 1e-12))
    return statistic
