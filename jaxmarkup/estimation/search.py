"""From a problem to its best minimum: starts in rounds, the efficient step and the choice."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxmarkup.batch.mapping import each_wanted
from jaxmarkup.batch.trees import rows_of, traced, where
from jaxmarkup.estimation.choice import CLOSE_SCORE, Choice, Rule, choose
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.score import Merits, Prior
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import rank
from jaxmarkup.gmm.search import Found, Minima, apart, find_minima, first_minima
from jaxmarkup.gmm.solver import ROOT
from jaxmarkup.gmm.weighting import SOLVERS, Step, Steps

DRAW_STATUSES = ("converged", "no_root", "not_converged", "failed")
MAX_ROUNDS = 4
N_RIVALS = 3
_LANES = 16


class Settings(NamedTuple):
    weighting: str
    solver: str
    n_starts: int
    rule: Rule
    prior: Prior


class MinimaTable(NamedTuple):
    """The entries with `starts_reaching` above zero are the distinct minima."""

    parameters: Array
    traits: Named
    reported: Named  # the traits where reweighting takes it
    criterion: Array
    j_statistic: Array
    starts_reaching: Array
    is_root: Array
    strayed: Array  # reweighting takes it nearer to another minimum
    choice: Choice


class Contenders(NamedTuple):
    """The estimate and then the next best minima, from which a bootstrap draw may start."""

    parameters: Array
    scores: Array  # infinite where there are no more minima
    whiteners: Array  # efficient in the sample


class RunnersUp(NamedTuple):
    """The next best minima, as the weighting reports them."""

    parameters: Array
    first_parameters: Array
    whitener: Array
    has_errors: Array  # a minimum that is no root has none
    supported: Array  # it scores about as well as the estimate, and so is an answer too


class Optimum(NamedTuple):
    parameters: Array
    first_parameters: Array
    whitener: Array
    moments: Array
    status: Array  # an index into DRAW_STATUSES
    j_statistic: Array
    restrictions: Array
    j_df: Array  # fewer if the moments' covariance is singular, so that J cannot weight them all
    minima: MinimaTable
    contenders: Contenders
    searched_enough: Array  # the winner was reached twice, or no search was called for
    runners_up: RunnersUp

    def moved_to(self, runner_up: int | Array) -> "Optimum":
        """For inference there."""
        parameters, first, whitener, *_ = (field[runner_up] for field in self.runners_up)
        return self._replace(parameters=parameters, first_parameters=first, whitener=whitener)


class _Round(NamedTuple):
    minima: Minima
    final: Step  # what the weighting reports
    j_statistic: Array  # of that
    table: MinimaTable


def lanes_of(problem: Problem) -> int:
    """How many starts or draws a CPU advances together. Rows stay in its cache only for one."""
    return 1 if problem.touches_rows else _LANES


def find_optimum(
    problem: Problem, weights: Array, start: Array | None, *, settings: Settings
) -> Optimum:
    """Find the minima, from the model's starts or from one given start, and choose."""
    context = problem.context(weights)
    steps = Steps(
        problem, SOLVERS[settings.solver], lanes_of(problem), weights, context, shared=True
    )
    if start is None:
        rounds = _starts(problem, context, settings)
    else:
        rounds = problem.start_from(start, context)[None, None]

    refined, (blank, _) = traced(lambda starts: problem.refined(starts, context), rounds[0])

    def explore(starts: Array, known: Found | None) -> _Round:
        minima = find_minima(steps, *refined(starts), known)
        return _assess(problem, steps, minima, settings)

    if len(rounds) == 1:
        result = explore(rounds[0], None)
    else:
        nothing = Found(steps.unsolved(blank, steps.first_whitener), jnp.zeros(len(blank), int))
        result = _until_confirmed(explore, rounds, nothing)
    minima, table = result.minima, result.table
    winner = table.choice.winner
    first, final = rows_of((minima.first, result.final), winner)
    best = jnp.argsort(_winner_first(table.choice))[: 1 + N_RIVALS]
    rivals = Contenders(minima.first.parameters, table.choice.score, minima.efficient_whitener)
    rivals = rows_of(rivals, best)
    weighted = rank(rivals.whiteners[0])
    return Optimum(
        final.parameters,
        first.parameters,
        final.whitener,
        final.moments,
        status_of(first, final, minima.restrictions),
        result.j_statistic[winner],
        minima.restrictions,
        jnp.minimum(minima.restrictions, jnp.maximum(weighted - len(final.parameters), 0)),
        table,
        rivals._replace(parameters=jnp.vstack([final.parameters, rivals.parameters[1:]])),
        (table.starts_reaching[winner] > 1) | (len(rounds) == 1),
        _runners_up(result, best),
    )


def _runners_up(result: _Round, best: Array) -> RunnersUp:
    """`best` has the positions of the winner and then of the others."""
    minima, choice = result.minima, result.table.choice
    first, final, scores = rows_of((minima.first, result.final, choice.score), best)
    status = status_of(first, final, minima.restrictions)
    # Two first-step minima may lead to one efficient minimum.
    elsewhere = apart(final, rows_of(final, jnp.zeros_like(best)))
    close = (scores <= scores[0] + CLOSE_SCORE) & jnp.isfinite(scores) & choice.admissible[best]
    supported = close & elsewhere & (status < DRAW_STATUSES.index("not_converged"))
    found = RunnersUp(final.parameters, first.parameters, final.whitener, status == 0, supported)
    return RunnersUp(*(field[1:] for field in found))


def rough_minima(
    problem: Problem, weights: Array, context: PyTree, starts: Array
) -> tuple[Array, Array]:
    """The first-step minima of an approximation, and how many of the starts reached each."""
    steps = Steps(
        problem, SOLVERS["levenberg-marquardt"], lanes_of(problem), weights, context, True
    )
    first, reaching = first_minima(steps, starts)
    return first.parameters, reaching


def _winner_first(choice: Choice) -> Array:
    return jnp.where(jnp.arange(len(choice.score)) == choice.winner, -jnp.inf, choice.score)


def finish(
    steps: Steps, settings: Settings, first: Step, second: Step, overidentified: Array
) -> tuple[Step, Array]:
    """The step that the weighting reports, and its J statistic."""
    if not first.has_spare_moments:
        return first, jnp.full(len(overidentified), jnp.nan)
    final, j_statistic = steps.finish(settings.weighting, first, second, overidentified)
    return where(overidentified, final, first), jnp.where(overidentified, j_statistic, jnp.nan)


def status_of(first: Step, final: Step, restrictions: Array) -> Array:
    failed = ~jnp.isfinite(final.criterion) | (restrictions < 0)
    unconverged = ~(first.converged & final.converged)
    no_root = (restrictions == 0) & (first.criterion >= ROOT)
    return jnp.where(failed, 3, jnp.where(unconverged, 2, jnp.where(no_root, 1, 0)))


def _starts(problem: Problem, context: PyTree, settings: Settings) -> Array:
    """By round: the model's wide spread, and a quarter as many where a technology is likely."""
    count = settings.n_starts
    if settings.rule == "persistence":
        return problem.starts(count, context)[None]
    spread = problem.starts(MAX_ROUNDS * count, context)
    if len(spread) == 1:  # the problem has one minimum
        return spread[None]
    likely = problem.likely_starts(MAX_ROUNDS * -(-count // 4), context)
    kinds = [spread] if likely is None else [spread, likely]
    return jnp.hstack([starts.reshape(MAX_ROUNDS, -1, spread.shape[1]) for starts in kinds])


def _until_confirmed(
    explore: Callable[[Array, Found], _Round], rounds: Array, nothing: Found
) -> _Round:
    """A winner that one start alone has reached suggests that others are still unseen."""
    explore, blank = traced(explore, rounds[0], nothing)

    def goes_on(carry: tuple[Array, _Round]) -> Array:
        number, table = carry[0], carry[1].table
        return (number < len(rounds)) & (table.starts_reaching[table.choice.winner] < 2)

    def one_round(carry: tuple[Array, _Round]) -> tuple[Array, _Round]:
        number, (minima, _, _, table) = carry
        distinct = minima.starts_reaching > 0
        order = jnp.lexsort((_winner_first(table.choice), ~distinct))
        known = Found(minima.first, minima.starts_reaching)
        kept = rows_of(known, order[: rounds.shape[1]])
        return number + 1, explore(rounds[number], kept)

    result: _Round = lax.while_loop(goes_on, one_round, (jnp.array(0), blank))[1]
    return result


def _assess(problem: Problem, steps: Steps, minima: Minima, settings: Settings) -> _Round:
    first, distinct = minima.first, minima.starts_reaching > 0
    overidentified = distinct & (minima.restrictions > 0)
    final, j_statistic = finish(steps, settings, first, minima.second, overidentified)
    reweighted = settings.weighting != "first-step" and first.has_spare_moments
    strayed, ends = minima.strayed & reweighted, final
    if settings.rule == "persistence":
        ends = minima.second if reweighted else first
    else:
        stays = overidentified & ~minima.strayed
        misfit = jnp.where(stays, j_statistic, minima.j_statistic)
        # A reweighting that does not settle leaves no point to report.
        minima = minima._replace(j_statistic=jnp.where(final.converged, misfit, jnp.inf))
    points = where(strayed, first, ends).parameters

    def merits_at(candidates: Array, wanted: Array) -> Merits:
        def merits(point: Array) -> Merits:
            return problem.merits(point, steps.context, settings.prior)

        return each_wanted(wanted, merits, candidates, few=True)

    if reweighted:  # in one loop, which compiles once
        both = merits_at(jnp.vstack([points, ends.parameters]), jnp.append(distinct, strayed))
        merits = jax.tree.map(lambda values: values[: len(points)], both)
        reported = where(strayed, jax.tree.map(lambda values: values[len(points) :], both), merits)
    else:
        merits = reported = merits_at(points, distinct)
    table = MinimaTable(
        points,
        merits.traits,
        reported.traits,
        first.criterion,
        minima.j_statistic,
        minima.starts_reaching,
        minima.is_root,
        strayed,
        choose(settings.rule, settings.prior, minima, merits.beside(reported)),
    )
    return _Round(minima, final, j_statistic, table)
