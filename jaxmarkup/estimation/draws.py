"""Bootstrap draws, as pure functions: every stage is redone under each draw's weights."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxmarkup.batch.draws import Stream, cluster_weights
from jaxmarkup.batch.mapping import each, each_wanted, width
from jaxmarkup.batch.trees import rows_of, where
from jaxmarkup.estimation.choice import ranking
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.score import j_discount, rejection_bar
from jaxmarkup.estimation.search import (
    DRAW_STATUSES,
    Contenders,
    Settings,
    finish,
    lanes_of,
    status_of,
)
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.concentration import determines_linear
from jaxmarkup.gmm.search import apart
from jaxmarkup.gmm.solver import ROOT
from jaxmarkup.gmm.weighting import SOLVERS, Step, Steps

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


class _Turn(NamedTuple):
    number: Array  # of the contender
    wanted: Array  # the draws that try it
    best: _Attempt
    switched: Array
    j_statistic: Array
    goes_on: Array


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
    if width(len(weights), lanes_of(problem)) > 1:
        return _solve_batch(problem, weights, active, contenders, centre, settings)

    def solve_one(one_draw: Array) -> Draws:
        alone = one_draw[None], jnp.ones(1, bool)
        return _solve_batch(problem, *alone, contenders, centre, settings)

    # The draws that only fill a chunk cost nothing.
    singly: Draws = each_wanted(active, solve_one, weights)
    draws: Draws = jax.tree.map(lambda leaf: leaf[:, 0], singly)
    return draws


def _solve_batch(
    problem: Problem,
    weights: Array,
    active: Array,
    contenders: Contenders,
    centre: Array | None,
    settings: Settings,
) -> Draws:
    contexts, earlier_status = problem.contexts(weights, active)
    lanes = lanes_of(problem)
    steps = Steps(problem, SOLVERS[settings.solver], lanes, weights, contexts, shared=False)
    best, switched, j_statistic = _solved(problem, steps, active, contenders, centre, settings)
    first = final = best.first
    restrictions = first.restrictions
    if settings.weighting != "first-step":
        final, _ = finish(steps, settings, first, best.second, active & (restrictions > 0))

    failed = DRAW_STATUSES.index("failed")
    status = jnp.maximum(status_of(first, final, restrictions), earlier_status)
    if problem.n_linear:
        at = final.parameters, contexts, first.whitener
        determined = partial(each, partial(determines_linear, problem), *at, on_cpu=lanes)
        if settings.weighting == "first-step" and lanes == 1:
            # The solver's last step has made this very check, and put a zero where it failed.
            zero = (final.parameters[:, -problem.n_linear :] == 0).any()
            determined = partial(lax.cond, zero, determined, lambda: jnp.ones_like(active))
        status = jnp.where(determined(), status, failed)
    values = each(problem.estimates, final.parameters, contexts, on_cpu=lanes)
    values, points = jax.tree.map(
        lambda field: jnp.where(status == failed, jnp.nan, field.T).T, (values, final.parameters)
    )
    return Draws(values, points, status, j_statistic, switched, first.parameters)


def _solved(
    problem: Problem,
    steps: Steps,
    active: Array,
    contenders: Contenders,
    centre: Array | None,
    settings: Settings,
) -> tuple[_Attempt, Array, Array]:
    """From the estimate, or from a rival minimum if that ends better; where it does; and J.

    Every contender, and then the test, is a turn of one loop, so that the solver is compiled once.
    """
    count, origins = len(active), problem.searched(contenders.parameters)
    blank = steps.unsolved(jnp.tile(origins[0], (count, 1)), steps.first_whitener)
    n_tried = 1 if settings.rule == "persistence" else len(origins)
    restrictions = blank.restrictions
    tested = centre is not None and blank.has_spare_moments

    def wanting(number: Array, best: _Attempt) -> Array:
        usual = settings.prior.j_weight * restrictions  # what J adds to any score
        score, rival = best.rank - 2 * usual, rows_of(contenders.scores, number) - usual
        hopeful = (score > _NEGLIGIBLE_SCORE) & (score + _OUT_OF_REACH > rival)
        return jnp.logical_and(active, hopeful) & (number < n_tried)

    def take_turn(turn: _Turn) -> _Turn:
        number, wanted, best, switched, j_statistic, _ = turn
        start, factor = rows_of((origins, contenders.whiteners), number)
        starts, factors = jnp.tile(start, (count, 1)), blank.whitener
        solving, shift, testing = wanted, jnp.zeros(()), jnp.array(False)
        if tested and centre is not None:
            # The restrictions hold in the resampled world only for moments centred at the sample's.
            testing = ~wanted.any()
            nearby = blank if settings.weighting == "first-step" else best.second
            test = problem.searched(nearby.parameters), best.factors, active & (restrictions > 0)
            starts, factors, solving = where(testing, test, (starts, factors, solving))
            shift = jnp.where(testing, centre, 0.0)
        first, second, efficient = _both_steps(
            steps, steps.unsolved(starts, factors), solving, wanted, shift, testing, settings
        )
        efficient = efficient if blank.has_spare_moments else jnp.tile(factor, (count, 1, 1))
        new = _Attempt(first, second, efficient, best.rank, best.deviance)
        if n_tried > 1:
            new = _ranked(problem, steps, new, wanted, settings)
        # Both starts may lead to one minimum, whose score then differs by rounding alone.
        gain = jnp.where(jnp.isfinite(new.rank), best.rank - new.rank, 0.0)
        gain += jnp.nan_to_num(best.deviance - new.deviance)
        wins = wanted & (number > 0) & (gain > 0) & apart(new.second, best.second)
        best = where(wins | wanted & (number == 0), new, best)
        j_statistic = jnp.where(testing & solving, first.criterion, j_statistic)
        wanted = wanting(number + 1, best)
        goes_on = wanted.any() | tested & ~testing
        return _Turn(number + 1, wanted, best, switched | wins, j_statistic, goes_on)

    nothing, zeros = jnp.full(count, jnp.nan, float), jnp.zeros(count)
    best = _Attempt(blank, blank, blank.whitener, zeros, zeros)
    turn = _Turn(jnp.array(0), active, best, jnp.zeros_like(active), nothing, jnp.array(True))
    if n_tried == 1 and not tested:
        return take_turn(turn)[2:5]
    return lax.while_loop(lambda turn: turn.goes_on, take_turn, turn)[2:5]


def _both_steps(
    steps: Steps,
    start: Step,
    solving: Array,
    reweighting: Array,
    centre: Array,
    rough: Array,
    settings: Settings,
) -> tuple[Step, Step, Array]:
    """The first step, the efficient one if the weighting asks for it, and the latter's factors."""

    def from_(earlier: Step, factors: Array, active: Array) -> Step:
        points = steps.system.searched(earlier.parameters)
        return steps.minimise(points, factors, active, centre, rough)

    if settings.weighting == "first-step" or not start.has_spare_moments:
        first = from_(start, start.whitener, solving)
        if not start.has_spare_moments:
            return first, first, first.whitener
        return first, first, steps.efficient_whiteners(first, reweighting)
    overidentified = reweighting & (start.restrictions > 0)

    def either_step(
        last_two: tuple[Step, Step], is_second: Array
    ) -> tuple[tuple[Step, Step], None]:
        earlier = last_two[1]
        factors = steps.efficient_whiteners(earlier, reweighting & is_second)
        return (earlier, from_(earlier, factors, where(is_second, overidentified, solving))), None

    first, second = lax.scan(either_step, (start, start), jnp.array([False, True]))[0]
    return first, where(overidentified, second, first), second.whitener


def _ranked(
    problem: Problem, steps: Steps, attempt: _Attempt, wanted: Array, settings: Settings
) -> _Attempt:
    def measure(point: Array, context: PyTree) -> tuple[Array, Array]:
        merits = problem.merits(point, context, settings.prior)
        return merits.penalty, merits.deviance

    first, second, factors, *_ = attempt
    if steps.lanes == 1:
        penalty, deviance = each_wanted(wanted, measure, second.parameters, steps.context)
    else:
        penalty, deviance = jax.vmap(measure)(second.parameters, steps.context)
    restrictions = first.restrictions
    is_root = (first.criterion < ROOT) & (restrictions == 0)
    j_statistic = jnp.where(is_root, 0.0, second.criterion_under(factors))
    # A draw holds the sample's noise and as much of its own, which doubles J.
    discount = j_discount(j_statistic, 2 * rejection_bar(restrictions), settings.prior)
    rank = ranking(settings.rule, j_statistic, penalty + discount)
    rank = jnp.where(first.converged & second.converged, rank, jnp.inf)
    return attempt._replace(rank=rank, deviance=deviance)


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

    def observe(point: Array, context: PyTree) -> dict[str, Array]:
        values = problem.observations(point, problem.stages(point, context))
        return {name: values[name] for name in names}

    weights = jax.vmap(lambda draw: cluster_weights(stream, draw, present, scheme))(indices)
    contexts = problem.contexts(weights, jnp.ones(len(indices), bool))[0]
    return weights / jnp.where(present > 0, present, 1), jax.vmap(observe)(parameters, contexts)
