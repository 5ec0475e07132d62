"""The bias of ACF's elasticity when the first stage leaves some of planned output unexplained."""

import numpy as np
from numpy.typing import ArrayLike

from jaxmarkup.data.panels.rows import Floats
from jaxmarkup.errors import InputError


def elasticity_bias(
    correlation: ArrayLike,
    r_squared: ArrayLike,
    persistence: ArrayLike = 0.9,
    relevance: ArrayLike = 0.538,
) -> Floats:
    """The proportional bias in labour's elasticity, and so roughly the bias in the log markup.

    It is the formula of the appendix of Doraszelski and Jaumandreu (2020), for one input that is
    chosen a period ahead and is its own instrument. The arguments broadcast.

    Parameters
    ----------
    correlation
        Between labour and the lagged part of planned output that the first stage misses.
    r_squared
        The share of planned output's variance that the first stage explains.
    persistence
        The autocorrelation of productivity.
    relevance
        The correlation of labour with its quasi-difference. The defaults are the paper's.
    """
    correlation, r_squared, persistence, relevance = (
        np.asarray(value, float) for value in (correlation, r_squared, persistence, relevance)
    )
    for name, values, low in (
        ("correlation", correlation, -1),
        ("r_squared", r_squared, 0),
        ("persistence", persistence, -1),
        ("relevance", relevance, 0),
    ):
        if not ((low < values) & (values <= 1)).all():
            raise InputError(f"{name} must be above {low} and at most 1, not {values}.")
    missed = np.sqrt(1 - r_squared)
    spread = np.hypot(correlation * missed, np.sqrt(r_squared)) - correlation * missed
    bias: Floats = persistence * correlation * missed / (relevance * spread)
    return bias
