"""The global search: solve from every start, and keep the distinct minima."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmarkup.batch.trees import rows_of, where
from jaxmarkup.gmm.linalg import diagonal, rank
from jaxmarkup.gmm.solver import ROOT
from jaxmarkup.gmm.weighting import Step, Steps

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


def first_minima(steps: Steps, starts: Float[Array, "starts searched"]) -> Found:
    blank, counts = steps.unsolved(starts, steps.first_whitener), jnp.ones(len(starts), int)
    return _distinct(steps, Found(steps.minimise(starts, blank.whitener, counts > 0), counts))


def find_minima(steps: Steps, starts: Array, counts: Array, known: Found | None = None) -> Minima:
    """Both steps from each start, which stands for `counts` of them, beside any known minima."""
    found, fresh = Found(steps.unsolved(starts, steps.first_whitener), counts), counts > 0
    if known is not None:
        found = jax.tree.map(lambda *both: jnp.concatenate(both), known, found)
        fresh = jnp.pad(fresh, (len(known.starts_reaching), 0))
    restrictions = rank(steps.first_whitener) - found.first.parameters.shape[1]

    def solved(found: Found, factors: Array, active: Array) -> tuple[Found, Step]:
        step = steps.minimise(steps.system.searched(found.first.parameters), factors, active)
        return _distinct(steps, found._replace(first=where(fresh, step, found.first))), step

    def either_step(carry: tuple[Found, Step], is_second: Array) -> tuple[tuple[Found, Step], None]:
        found, distinct = carry[0], is_second & (carry[0].starts_reaching > 0)
        factors = steps.efficient_whiteners(found.first, distinct)
        merged, step = solved(found, factors, distinct & (restrictions > 0) | fresh & ~is_second)
        return (where(is_second, found, merged), step), None

    if not found.first.has_spare_moments:
        first, reaching = solved(found, found.first.whitener, fresh)[0]
        second = first._replace(whitener=steps.efficient_whiteners(first, reaching > 0))
    else:
        # As a loop, the two steps share one compiled solver.
        turns = jnp.array([False, True])
        (first, reaching), second = lax.scan(either_step, (found, found.first), turns)[0]
    return _with_j(steps, Found(first, reaching), second, restrictions)


def _distinct(steps: Steps, found: Found) -> Found:
    tried = found.starts_reaching > 0
    order = jnp.lexsort((found.first.criterion, ~found.first.converged, ~tried))
    first, counts = rows_of(found, order)
    points = steps.system.searched(first.parameters)

    # If nothing converged, the best point stands in, so that there is something to report.
    counts = jnp.maximum(counts * first.converged, jnp.arange(len(counts)) == 0)
    close = _distances(points, points) < _SAME_POINT * (1 + jnp.abs(points).max(1, initial=0))
    stands_for = jnp.argmax(close & (counts > 0), axis=1)
    return Found(first, ((stands_for == jnp.arange(len(counts))[:, None]) * counts).sum(1))


def _with_j(steps: Steps, found: Found, efficient: Step, restrictions: Array) -> Minima:
    system, (first, reaching), factors = steps.system, found, efficient.whitener
    points, distinct = system.searched(first.parameters), reaching > 0
    is_root = (first.criterion < ROOT) & (restrictions == 0)
    j_statistic = jnp.where(distinct, first.criterion_under(factors), 0.0)
    second, strayed = first, jnp.zeros_like(distinct)
    if first.has_spare_moments:
        wanted = distinct & (restrictions > 0)
        second = where(wanted, efficient, first)
        to_minima = jnp.where(
            distinct, _distances(system.searched(second.parameters), points), jnp.inf
        )
        # A poor minimum has noisy moments and so lax weights. Were it credited with the J of the
        # basin that it slides into, it would beat that basin's own minimum.
        strayed = wanted & (diagonal(to_minima) > to_minima.min(1))
        j_statistic = jnp.where(wanted & ~strayed, second.criterion, j_statistic)
    j_statistic = jnp.where(is_root, 0.0, j_statistic)
    return Minima(first, second, factors, j_statistic, strayed, reaching, is_root, restrictions)


def apart(step: Step, other: Step) -> Array:
    """Problem by problem, whether two solutions are different minima."""
    gap, size = (
        jnp.abs(points).max(1, initial=0)
        for points in (step.parameters - other.parameters, step.parameters)
    )
    return ~(gap < _SAME_POINT * (1 + size))


def _distances(points: Array, others: Array) -> Array:
    return jnp.abs(points[:, None] - others).max(2, initial=0)
