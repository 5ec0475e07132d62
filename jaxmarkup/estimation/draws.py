"""Bootstrap draws, as pure functions: every stage is redone under each draw's weights."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.batch.devices import on_accelerator
from jaxmarkup.batch.draws import Stream, cluster_weights
from jaxmarkup.estimation.choice import Merits, ranking
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.score import j_discount, rejection_bar
from jaxmarkup.estimation.search import (
    DRAW_STATUSES,
    Contenders,
    Settings,
    finish,
    has_spare_moments,
    status_of,
)
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import rank
from jaxmarkup.gmm.loops import traced
from jaxmarkup.gmm.search import apart
from jaxmarkup.gmm.solver import ROOT
from jaxmarkup.gmm.weighting import SOLVERS, Step, Steps, where

_ACCELERATOR_LANES = 1024
# A draw tries a rival unless its own score is too low to beat by more than the first of these, or
# lower than the rival's score in the sample by the second.
_NEGLIGIBLE_SCORE = 1.0
_OUT_OF_REACH = 6.0


class Draws(NamedTuple):
    estimates: Named
    parameters: Array  # NaN in a draw that failed
    status: Array
    j_statistic: Array
    switched: Array  # a rival minimum won
    first_parameters: Array


class _Attempt(NamedTuple):
    """Each draw's solution from one start."""

    first: Step
    second: Step
    factors: Array  # efficient at `first`
    rank: Array  # by the rule of choice, the lowest winning
    deviance: Array


def bootstrap_chunk(
    problem: Problem,
    present: Array,
    contenders: Contenders,
    centre: Array,
    stream: Stream,
    indices: Array,
    count: Array,
    *,
    settings: Settings,
    scheme: str,
) -> Draws:
    """Redo every stage under each draw's weights, and choose among the nearby minima again."""
    weights = jax.vmap(lambda draw: cluster_weights(stream, draw, present, scheme))(indices)
    return solve_draws(problem, weights, indices < count, contenders, centre, settings)


def solve_draws(
    problem: Problem,
    weights: Array,
    active: Array,
    contenders: Contenders,
    centre: Array | None,
    settings: Settings,
) -> Draws:
    """With the sample's moments as `centre`, each draw has a J statistic too."""
    contexts, earlier_status = problem.contexts(weights, active)
    lanes = _ACCELERATOR_LANES if on_accelerator() else problem.lanes
    steps = Steps(problem, SOLVERS[settings.solver], lanes, weights, contexts, shared=False)
    best, switched = _best_attempt(problem, steps, active, contenders, settings)
    first = final = best.first
    restrictions = _restrictions(first)
    j_statistic = jnp.full(len(weights), jnp.nan)
    if has_spare_moments(first):
        wanted = active & (restrictions > 0)
        if settings.weighting != "first-step":
            final, _ = finish(steps, settings, first, best.second, wanted)
        if centre is not None:
            # The restrictions hold in the resampled world only for moments centred at the sample's.
            nearby = final.parameters
            if settings.weighting == "first-step":
                nearby = jnp.broadcast_to(contenders.parameters[0], nearby.shape)
            lowest = steps.lowest(problem.searched(nearby), best.factors, wanted, centre)
            j_statistic = jnp.where(wanted, lowest, jnp.nan)

    failed = DRAW_STATUSES.index("failed")
    status = jnp.maximum(status_of(first, final, restrictions), earlier_status)
    if problem.n_linear:
        solvable = jax.vmap(problem.determines_linear)(final.parameters, contexts, first.whitener)
        status = jnp.where(solvable, status, failed)
    values = jax.vmap(problem.estimates)(final.parameters, contexts)
    values, points = jax.tree.map(
        lambda field: jnp.where(status == failed, jnp.nan, field.T).T, (values, final.parameters)
    )
    return Draws(values, points, status, j_statistic, switched, first.parameters)


def _best_attempt(
    problem: Problem, steps: Steps, active: Array, contenders: Contenders, settings: Settings
) -> tuple[_Attempt, Array]:
    """From the estimate, or from a rival minimum if that ends better; and where it does."""

    def attempt(start: Array, sample_factor: Array, wanted: Array) -> _Attempt:
        first = second = steps.first(jnp.tile(problem.searched(start), (len(wanted), 1)), wanted)
        factors = jnp.broadcast_to(sample_factor, first.whitener.shape)
        restrictions = _restrictions(first)
        if has_spare_moments(first):
            factors = steps.efficient_whiteners(first, wanted)
            if settings.weighting != "first-step":
                reweighted = wanted & (restrictions > 0)
                points = problem.searched(first.parameters)
                second = where(reweighted, steps.minimise(points, factors, reweighted), first)

        def measure(point: Array, factor: Array, context: Any) -> tuple[Array, Merits]:
            weighted = (factor * problem.moments(point, context)).sum(1)
            return weighted @ weighted, Merits.of(problem, point, context, settings.prior)

        j_statistic, merits = jax.vmap(measure)(second.parameters, factors, steps.context)
        j_statistic = jnp.where((first.criterion < ROOT) & (restrictions == 0), 0.0, j_statistic)
        # A draw holds the sample's noise and as much of its own, which doubles J.
        discount = j_discount(j_statistic, 2 * rejection_bar(restrictions), settings.prior)
        rank = ranking(settings.rule, j_statistic, merits.penalty + discount)
        rank = jnp.where(first.converged & second.converged, rank, jnp.inf)
        return _Attempt(first, second, factors, rank, merits.deviance)

    own = contenders.parameters[0], contenders.whiteners[0], active
    if settings.rule == "persistence" or len(contenders.scores) == 1:
        return attempt(*own), jnp.zeros_like(active)
    replay, blank = traced(attempt, *own)

    def wanting(number: Array, best: _Attempt) -> Array:
        usual = settings.prior.j_weight * _restrictions(best.first)  # what J adds to any score
        own, rival = best.rank - 2 * usual, contenders.scores[number] - usual
        hopeful = (own > _NEGLIGIBLE_SCORE) & (own + _OUT_OF_REACH > rival)
        return active & ((number == 0) | hopeful)

    def try_next(carry: tuple[Array, _Attempt, Array]) -> tuple[Array, _Attempt, Array]:
        number, best, switched = carry
        wanted = wanting(number, best)
        new = replay(contenders.parameters[number], contenders.whiteners[number], wanted)
        # Both starts may lead to one minimum, whose score then differs by rounding alone.
        gain = jnp.where(jnp.isfinite(new.rank), best.rank - new.rank, 0.0)
        gain += jnp.nan_to_num(best.deviance - new.deviance)
        wins = wanted & (number > 0) & (gain > 0) & apart(new.second, best.second)
        best = jax.tree.map(lambda a, b: jnp.where(wins | (number == 0), a.T, b.T).T, new, best)
        return number + 1, best, switched | wins

    def goes_on(carry: tuple[Array, _Attempt, Array]) -> Array:
        return (carry[0] < len(contenders.scores)) & wanting(*carry[:2]).any()

    start = jnp.array(0), blank, jnp.zeros_like(active)
    _, best, switched = jax.lax.while_loop(goes_on, try_next, start)
    return best, switched


def _restrictions(first: Step) -> Array:
    return jax.vmap(rank)(first.whitener) - first.parameters.shape[1]


def observe_chunk(
    problem: Problem,
    present: Array,
    parameters: Array,
    stream: Stream,
    indices: Array,
    *,
    names: tuple[str, ...],
    scheme: str,
) -> tuple[Array, dict[str, Array]]:
    """How often some draws pick each cluster and, at their parameters, the named rows' values."""

    def observe(point: Array, context: Any) -> dict[str, Array]:
        values = problem.observations(point, problem.stages(point, context))
        return {name: values[name] for name in names}

    weights = jax.vmap(lambda draw: cluster_weights(stream, draw, present, scheme))(indices)
    contexts = problem.contexts(weights, jnp.ones(len(indices), bool))[0]
    return weights / jnp.where(present > 0, present, 1), jax.vmap(observe)(parameters, contexts)
