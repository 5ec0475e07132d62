"""One group's moments, as sums that make the cost of its quasi-likelihood independent of the rows.

E[z ((q - xβ) - ρ (q₋₁ - x₋₁β))] = 0, given period effects. A point holds β and then ρ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.gmm.linalg import DEPENDENT, regress
from jaxmarkup.models.parts.linear import explaining, side_by_side
from jaxmarkup.models.parts.quasi_differences import has_second_lag, with_lags

# The sample's values go by these keys, so that one program serves any columns' names.
LOGS = "logs"  # output, the flexible inputs and capital
CAPITAL_INSTRUMENT = "capital instrument"


def residual(point: Array) -> Residual:
    productivity = explaining(point[:-1])
    now, before = side_by_side(productivity, productivity)
    return Residual(quasi_difference(now, before, point[-1]))


def instruments(sample: Sample) -> Float[Array, "rows moments"]:
    """l₋₁, m₋₁, k₋₁, k and the second lags of q, l, m and k; NaN where one is missing."""
    logs, previous = sample.values[LOGS], sample.previous
    capital, earlier_capital = [logs[previous, -1], logs[:, -1]], logs[previous, -1]
    if CAPITAL_INSTRUMENT in sample.values:
        earlier_capital = sample.values[CAPITAL_INSTRUMENT][previous]
        capital = [earlier_capital]
    second_lags = jnp.column_stack([logs[previous, :-1], earlier_capital])[previous]
    second_lags = jnp.where(has_second_lag(sample)[:, None], second_lags, jnp.nan)
    return jnp.column_stack([logs[previous, 1:-1], *capital, second_lags])


def _filled(sample: Sample, columns: Float[Array, "rows n"]) -> Float[Array, "rows n"]:
    """What each column adds to the effects and to the earlier columns, where it is known.

    Elsewhere it is zero, which then has no units, so that a missing instrument costs no row.
    """
    effects = jnp.column_stack([sample.usable, sample.dummies])

    def fill(place: Array, filled: Array) -> Array:
        known = sample.usable & jnp.isfinite(columns[:, place])
        column = jnp.where(known, columns[:, place] - columns[:, place].mean(where=known), 0.0)
        design, weights = jnp.hstack([effects, filled]), known * sample.weights[sample.cluster]
        rest = known * (column - design @ regress(design, column, weights))
        adds = rest @ rest > DEPENDENT * (column @ column) + 1e-20
        return filled.at[:, place].set(jnp.where(adds, rest, 0.0))

    filled: Array = lax.fori_loop(0, columns.shape[1], fill, jnp.zeros_like(columns))
    return filled


class Sums(NamedTuple):
    """The moments of each column in the `residual`, which is linear in them."""

    moments: Float[Array, "moments columns"]
    variance: Float[Array, "moments moments pairs"]  # by pair of columns, summed over clusters
    idle: Float[Array, " moments"]  # one for an instrument that the group lacks

    def at(self, points: Float[Array, "parameters points"]) -> tuple[Array, Array]:
        """The moments and their clustered variance."""
        loadings = jax.vmap(residual, 1, 1)(points).loadings
        left, right = np.triu_indices(len(loadings))
        variance = self.variance @ (loadings[left] * loadings[right])
        return self.moments @ loadings, variance + jnp.diag(self.idle)[..., None]

    def without_data(self) -> "Sums":
        """The same shapes, with a flat likelihood."""
        blank: Sums = jax.tree.map(np.zeros_like, self)
        return blank._replace(idle=blank.idle + 1)


def _sums_of(sample: Sample) -> Sums:
    columns, weights = with_lags(sample, sample.values[LOGS]), jnp.asarray(sample.weights)
    filled = _filled(sample, instruments(sample))
    equation = Equation(sample.dummies * 1.0, filled, columns, sample.usable, sample.cluster)
    tables = equation.tables(weights)

    def of_column(unit: Array) -> Float[Array, "clusters moments"]:
        return weights[:, None] * equation.cluster_moments(Residual(unit), tables, weights)

    by_cluster = lax.map(of_column, jnp.eye(columns.shape[1]))
    squares = jnp.einsum("aci,bcj->ijab", by_cluster, by_cluster)
    left, right = np.triu_indices(columns.shape[1])
    variance = squares[..., left, right] + squares[..., right, left] * (left != right)
    return Sums(by_cluster.sum(1).T, variance, 1.0 - equation.independent)


sums_of = Program(_sums_of)
