"""The delta method and chi-squared tests."""

from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class ChiSquared(NamedTuple):
    statistic: float
    df: int
    p_value: float


def chi_squared(statistic: float, df: int) -> ChiSquared:
    return ChiSquared(float(statistic), int(df), float(scipy.special.chdtrc(df, statistic)))


def critical_value(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def linearised(
    function: Callable[[Mapping[str, Any]], Any], estimates: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """The flattened value of a JAX function of the named estimates, and its Jacobian."""

    def flat(vector: jax.Array) -> jax.Array:
        leaves = jax.tree.leaves(function(dict(zip(estimates, vector, strict=True))))
        return jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])

    with jax.enable_x64(True):
        point = jnp.array(list(estimates.values()))
        return np.asarray(flat(point)), np.asarray(jax.jacrev(flat)(point))


def delta_method(
    function: Callable[[Mapping[str, Any]], Any], estimates: Mapping[str, float], covariance: Floats
) -> tuple[Floats, Floats]:
    value, jacobian = linearised(function, estimates)
    # An estimate that the function ignores may be undefined without harm.
    used = (jacobian != 0).any(0)
    return value, jacobian[:, used] @ covariance[np.ix_(used, used)] @ jacobian[:, used].T


def wald(value: Floats, covariance: Floats) -> ChiSquared:
    """Test that `value` is zero. Restrictions that repeat others add no degree of freedom."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not (np.isfinite(covariance).all() and (spread > 0).all()):
        return ChiSquared(np.nan, len(value), np.nan)
    variances, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = variances > 1e-10
    scores = directions[:, kept].T @ (value / spread)
    return chi_squared((scores**2 / variances[kept]).sum(), int(kept.sum()))
