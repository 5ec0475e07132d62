"""Evenly spread starting values."""

import numpy as np
import scipy
from numpy.typing import NDArray


def sobol(count: int, dimension: int) -> NDArray[np.float64]:
    """A fixed set of points inside the unit cube. More extend fewer."""
    sequence = scipy.stats.qmc.Sobol(dimension, scramble=False)
    points: NDArray[np.float64] = sequence.random_base2(count.bit_length())
    return points[1 : count + 1]  # the first is a corner
