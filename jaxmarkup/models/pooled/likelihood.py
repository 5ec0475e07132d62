"""One group's quasi-likelihood, from sums that make its cost independent of the rows."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.contract.group import Floats
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.gmm.linalg import DEPENDENT


class Sums(NamedTuple):
    """The residual is linear in the columns: output and the inputs, then their lags."""

    moments: Float[Array, "moments columns"]
    variance: Float[Array, "moments moments pairs"]  # by pair of columns, summed over clusters
    idle: Float[Array, " moments"]  # one for an instrument that the group lacks

    def at(self, points: Float[Array, "parameters points"]) -> tuple[Array, Array]:
        """The moments and their clustered variance, at elasticities and then a persistence."""
        productivity = jnp.vstack([jnp.ones_like(points[:1]), -points[:-1]])
        zeros = jnp.zeros_like(productivity)
        now, before = jnp.vstack([productivity, zeros]), jnp.vstack([zeros, productivity])
        loadings = quasi_difference(now, before, points[-1])
        left, right = np.triu_indices(len(loadings))
        variance = self.variance @ (loadings[left] * loadings[right])
        return self.moments @ loadings, variance + jnp.diag(self.idle)[..., None]


def sums_of(columns: Floats, instruments: Floats, effects: Floats, cluster: Any) -> Sums:
    """Of the rows in the moment conditions. A missing instrument is NaN, and costs no row."""
    columns = purged(columns, effects)
    basis = np.zeros_like(instruments)
    for place, own in enumerate(instruments.T):
        known = np.isfinite(own)
        earlier = np.hstack([effects, basis[:, :place]])[known]
        if known.any():
            rest = purged(own[known], earlier)
            if rest @ rest > DEPENDENT * known.sum() * own[known].var() + 1e-20:
                basis[known, place] = rest / np.sqrt(rest @ rest)
    by_cluster = np.zeros((cluster.max(initial=0) + 1, basis.shape[1], columns.shape[1]))
    np.add.at(by_cluster, cluster, basis[:, :, None] * columns[:, None])
    flat = by_cluster.reshape(len(by_cluster), -1)
    squares = (flat.T @ flat).reshape(2 * by_cluster.shape[1:]).transpose(0, 2, 1, 3)
    left, right = np.triu_indices(columns.shape[1])
    variance = squares[..., left, right] + squares[..., right, left] * (left != right)
    parts: Any = by_cluster.sum(0), variance, 1.0 - basis.any(0)
    return Sums(*parts)


def without_data(sums: Sums) -> Sums:
    """The same shapes, with a flat likelihood."""
    return Sums(0 * sums.moments, 0 * sums.variance, 0 * sums.idle + 1)


def purged(values: Floats, regressors: Floats) -> Floats:
    if not len(values):
        return values
    rest: Floats = values - regressors @ np.linalg.lstsq(regressors, values, 1e-9)[0]
    return rest
