"""The global search: solve from every start, and keep the distinct minima."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import NDArray

from jaxmarkup.gmm.linalg import rank
from jaxmarkup.gmm.solver import ROOT
from jaxmarkup.gmm.weighting import Step, Steps, where

_SAME_POINT = 2e-3


class Found(NamedTuple):
    """First steps, lowest criterion first."""

    first: Step
    starts_reaching: Int[Array, " entries"]  # zero unless this entry stands for a distinct minimum


class Minima(NamedTuple):
    first: Step
    second: Step  # the efficient step from `first`; `first` itself if just identified
    efficient_whitener: Float[Array, "entries moments moments"]  # at `first`
    j_statistic: Float[Array, " entries"]
    strayed: Bool[Array, " entries"]  # the efficient step ended in another minimum's basin
    starts_reaching: Int[Array, " entries"]
    is_root: Bool[Array, " entries"]
    restrictions: Int[Array, ""]


@cache
def sobol(count: int, dimension: int) -> NDArray[np.float64]:
    """A fixed, evenly spread set of points inside the unit cube. More extend fewer."""
    from scipy.stats import qmc

    exponent = count.bit_length()
    points: NDArray[np.float64] = qmc.Sobol(dimension, scramble=False).random_base2(exponent)
    return points[1 : count + 1]


def first_minima(
    steps: Steps, starts: Float[Array, "starts searched"], counts: Array, known: Found | None = None
) -> Found:
    """The first step from each start, which stands for `counts` of them, beside any known."""
    found = Found(steps.first(starts, counts > 0), counts)
    if known is not None:
        found = jax.tree.map(lambda *both: jnp.concatenate(both), known, found)
    tried = found.starts_reaching > 0
    order = jnp.lexsort((found.first.criterion, ~found.first.converged, ~tried))
    first, counts = jax.tree.map(lambda field: field[order], found)
    points = steps.system.searched(first.parameters)

    # If nothing converged, the best point stands in, so that there is something to report.
    counts = (counts * first.converged).at[0].max(1)
    close = _distances(points, points) < _SAME_POINT * (1 + jnp.abs(points).max(1, initial=0))
    stands_for = jnp.argmax(close & (counts > 0), axis=1)
    return Found(first, jnp.zeros_like(counts).at[stands_for].add(counts))


def reweigh(steps: Steps, found: Found) -> Minima:
    """Each distinct minimum's J statistic and, with moments to spare, its efficient step."""
    system, (first, reaching) = steps.system, found
    points, distinct = system.searched(first.parameters), reaching > 0

    n_moments, n_parameters = first.whitener.shape[1], first.parameters.shape[1]
    restrictions = rank(first.whitener[0]) - n_parameters
    is_root = (first.criterion < ROOT) & (restrictions == 0)
    factors = steps.efficient_whiteners(first, distinct)
    j_statistic = steps.criteria(first.parameters, factors, distinct)
    second, strayed = first, jnp.zeros_like(distinct)
    if n_moments > n_parameters:
        wanted = distinct & (restrictions > 0)
        second = where(wanted, steps.minimise(points, factors, wanted), first)
        to_minima = jnp.where(
            distinct, _distances(system.searched(second.parameters), points), jnp.inf
        )
        # A poor minimum has noisy moments and so lax weights. Were it credited with the J of the
        # basin that it slides into, it would beat that basin's own minimum.
        strayed = wanted & (jnp.diag(to_minima) > to_minima.min(1))
        j_statistic = jnp.where(wanted & ~strayed, second.criterion, j_statistic)
    j_statistic = jnp.where(is_root, 0.0, j_statistic)
    return Minima(first, second, factors, j_statistic, strayed, reaching, is_root, restrictions)


def apart(step: Step, other: Step) -> Array:
    """Problem by problem, whether two solutions are different minima."""
    gap, size = (
        jnp.abs(own).max(1) for own in (step.parameters - other.parameters, step.parameters)
    )
    return ~(gap < _SAME_POINT * (1 + size))


def _distances(points: Array, others: Array) -> Array:
    return jnp.abs(points[:, None] - others).max(2, initial=0)
