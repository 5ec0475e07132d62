"""Sampling the quasi-posterior of each of a fit's groups."""

import dataclasses
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxmarkup.batch import devices
from jaxmarkup.batch.checkpoint import Checkpoint, Folder
from jaxmarkup.batch.chunks import Indices
from jaxmarkup.batch.draws import Stream, stream_of
from jaxmarkup.batch.progress import Advance, progress_bar
from jaxmarkup.batch.tasks import Place
from jaxmarkup.errors import EstimationError, InputError, reason_of, require_count
from jaxmarkup.estimation import compiled, priors, starting
from jaxmarkup.estimation.choice import RANKED
from jaxmarkup.estimation.positions import by_position, with_names
from jaxmarkup.estimation.posterior import PASSING_SHOCK, Local
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import family
from jaxmarkup.gmm import tempering
from jaxmarkup.gmm.convergence import HIGHEST_R_HAT
from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.gmm.tabulation import Table, probes, tabulated
from jaxmarkup.results import advice, doubts
from jaxmarkup.results.contract.estimator import Checks, Estimator
from jaxmarkup.results.contract.group import Floats, GroupFit, Restart
from jaxmarkup.results.contract.identity import run_facts
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.sampled import GroupPosterior, summary_of
from jaxmarkup.results.contract.verdict import Doubt, from_warning
from jaxmarkup.results.grouped import Grouped

DRAWS = 1000
CHUNK = 10  # of draws whose rows' values are held at once
_TICKS = 100  # of the progress bar, for each group


class Sampled(NamedTuple):
    """One group's sampler output, in plain arrays."""

    points: Floats
    settled: bool
    estimates: dict[str, Floats]
    lowest_criterion: float
    n_moments: int
    means: dict[str, Floats]  # by row
    deviations: dict[str, Floats]
    priors: dict[str, str]
    checks: Checks


def require_sampling_options(draws: int, seed: int) -> None:
    require_count("The number of posterior draws", draws, 200, 100_000)
    require_count("seed", seed, 0)


def sample(
    fit: Grouped,
    model: Estimator,
    draws: int,
    given: priors.Stated,
    seed: int,
    progress: bool | None,
    place: Place,
    folder: Folder,
) -> tuple[GroupFit, ...]:
    require_sampling_options(draws, seed)
    estimated = {at: group for at, group in enumerate(fit._groups) if group.estimates}
    if not estimated:
        raise EstimationError("No group was estimated, so there is no posterior to sample.")
    names = priors.with_priors(given, next(iter(estimated.values())).estimates)
    restarts = {at: group.resumable for at, group in estimated.items()}
    particles, checkpoint = -(-draws // (tempering.RUNS * CHUNK)) * CHUNK, None
    if folder is not None:
        labels, samples = [*estimated], (restart.sample for restart in restarts.values())
        facts = {"the number of draws": str(draws), "seed": str(seed), "priors": str(dict(given))}
        checkpoint = Checkpoint(folder, "posterior", run_facts(model, labels, samples) | facts)
    outcomes: dict[int, Sampled | Exception] = dict(checkpoint.parts()) if checkpoint else {}
    pending = [at for at in estimated if at not in outcomes]
    with devices.using(place.local_device):
        threads = devices.thread_count()
    with progress_bar("Posterior", _TICKS * len(pending), progress) as advance:
        # A worker elsewhere cannot reach the bar.
        local = advance if place.client is None else None
        sampler = _Sampler(model, restarts, names, given, particles, seed, local)
        with closing(place.run(sampler, pending, threads)) as finished:
            for at, outcome in finished:
                outcomes[at] = outcome
                advance(0 if local else _TICKS)
                if checkpoint and not isinstance(outcome, Exception):
                    checkpoint.save(str(at), (at, outcome))
    errors = [outcome for outcome in outcomes.values() if isinstance(outcome, Exception)]
    if len(errors) == len(outcomes):
        raise errors[0]
    earlier = fit._panel._earlier_rows(1)
    return tuple(
        _judged(model, group, outcomes[at], earlier) if at in outcomes else group
        for at, group in enumerate(fit._groups)
    )


@dataclass(frozen=True)
class _Sampler:
    model: Estimator
    restarts: dict[int, Restart]
    names: tuple[str, ...]
    given: priors.Stated
    particles: int
    seed: int
    advance: Advance | None

    def __call__(self, at: int) -> Sampled:
        restart, stream = self.restarts[at], stream_of(self.seed, self.restarts[at].stream)
        problem, checks = compiled.prepare(
            *by_position(self.model, restart.sample), brief=restart.brief
        )
        weights, minima = restart.sample.weights, restart.contenders
        local, table = surveyed(problem, restart, self.names)
        moved = [
            name for name, moves in zip(self.names, starting.moved(local), strict=True) if moves
        ]
        texts = priors.in_force(self.given, moved)
        laws = {restart.placeholders[name]: law for name, law in priors.laws_of(texts).items()}
        names = tuple(restart.placeholders[name] for name in self.names)
        target = starting.target_of(local, minima.scores, names, laws, weights.sum())
        shape, random = (tempering.RUNS, self.particles), np.random.default_rng(stream)
        population: Any = tempering.unevaluated(starting.first_points(target, shape, random), np)
        short, left = table and table.condensed(), _TICKS
        rows = short.by_cluster.shape[2] if short else len(restart.sample.present)
        for _ in range(tempering.MAX_STEPS):
            population = compiled.advance(
                problem, short, weights, target, population, stream, rows=rows
            )
            done = float(population.temperature) == 1
            left -= (ticks := left if done else left // 8)
            if self.advance:
                self.advance(ticks)
            if done:
                break
        population = jax.device_get(population)
        require_possible(population.log_target)
        points = population.points.reshape(-1, len(restart.parameters))
        estimates, criteria, means, deviations = with_names(
            self.model, _summaries(problem, table, restart, points, stream)
        )
        n_moments = int(np.count_nonzero(np.diag(target.factor)))
        more = means, deviations, texts, jax.device_get(checks)
        return Sampled(points, tempering.settled(population), estimates, criteria, n_moments, *more)


def require_possible(log_density: Floats) -> None:
    if not np.isfinite(log_density).all():
        raise EstimationError(
            "The moments have no variance, or none that is finite. Check that output is not an "
            "exact function of the inputs, and look for extreme values."
        )
    if np.median(log_density) < priors.IMPOSSIBLE:
        raise InputError("No coefficients satisfy all the priors' bounds. Widen them.")


def surveyed(
    problem: Problem, restart: Restart, names: tuple[str, ...]
) -> tuple[Local, Table | None]:
    weights, minima = restart.sample.weights, restart.contenders
    known = np.where(np.isfinite(minima.scores)[:, None], minima.parameters, restart.parameters)
    points = probes(restart.parameters, problem.n_linear, len(weights) * len(restart.moments))
    names = tuple(restart.placeholders[name] for name in names)
    found = jax.device_get(
        compiled.survey(problem, weights, known, points, names=names, brief=True)
    )
    count = len(known)
    table = tabulated(points, problem.n_linear, found.moments[count:], found.by_cluster[count:])
    return Local(*(field[:count] for field in found)), table


def derived(
    problem: Problem,
    table: Table | None,
    restart: Restart,
    points: Floats,
    stream: Stream,
    at: Indices,
) -> tuple[dict[str, Floats], Floats, Floats, dict[str, Floats]]:
    """`posterior.derive` for the draws at `CHUNK` positions."""
    arguments = restart.sample.weights, restart.whitener, points[at], stream, at
    estimates, criteria, weights, rows = jax.device_get(compiled.derive(problem, table, *arguments))
    return estimates, criteria, weights, rows


def _summaries(
    problem: Problem, table: Table | None, restart: Restart, points: Floats, stream: Stream
) -> tuple[dict[str, Floats], float, dict[str, Floats], dict[str, Floats]]:
    """Every draw's estimates, the lowest criterion, and the rows' means and standard deviations."""
    parts = []
    sums: dict[str, Floats] = {}
    for indices in np.arange(len(points)).reshape(-1, CHUNK):
        *part, _, rows = derived(problem, table, restart, points, stream, indices)
        parts.append(part)
        for name, values in rows.items():
            reported = values[:, restart.reported] * 1.0
            powers = [
                np.isfinite(reported),
                reported := np.where(np.isfinite(reported), reported, 0),
                reported**2,
            ]
            sums[name] = sums.get(name, 0) + np.sum(powers, 1)
    estimates, criteria = jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)
    means, deviations = {}, {}
    for name, (count, total, squares) in sums.items():
        count = np.where(count > len(points) / 2, count, np.nan)
        means[name] = total / count
        deviations[name] = np.sqrt(np.maximum(squares / count - means[name] ** 2, 0))
    return dict(estimates), float(np.nanmin(criteria)), means, deviations


def _judged(
    model: Estimator, group: GroupFit, found: Sampled | Exception, earlier: Indices
) -> GroupFit:
    if isinstance(found, Exception):
        reason = f"The posterior failed: {reason_of(found)}"
        return group.failed("failed", from_warning("failed", reason))
    names, observations = list(group.estimates), {}
    for name, values in found.means.items():
        observations[name] = values
        if name in model._row_errors:
            observations[f"{name}_std_error"] = found.deviations[name]
    shock = observations.pop(PASSING_SHOCK, None)
    draws = np.column_stack([found.estimates[name] for name in names])
    fields = {field.name: getattr(group, field.name) for field in dataclasses.fields(GroupFit)}
    fields |= summary_of(names, draws.reshape(tempering.RUNS, -1, len(names)))
    fields |= {"observations": observations, "minima": pd.DataFrame(), "status": "converged"}
    fields["rivals"] = ()  # its draws weigh the minima themselves
    sampled = GroupPosterior(
        **fields,
        priors=found.priors,
        prior=_prior_of(found.priors, fields["estimates"], model._imposed),
        points=partial(np.asarray, found.points),
    )
    if not found.settled or sampled.r_hats.max() > HIGHEST_R_HAT:
        sampled = dataclasses.replace(sampled, status="not_converged")
    more = [
        *map(doubts.as_doubt, model._review(found.checks)),
        *_of_draws(model, sampled, found),
        *_of_modes(sampled, group),
    ]
    return doubts.judged(model, sampled, Residuals.of(sampled, shock, earlier), more)


def _prior_of(
    texts: dict[str, str], estimates: dict[str, float], imposed: dict[str, float]
) -> pd.DataFrame:
    laws = priors.laws_of(texts)
    if total := imposed.get("returns_to_scale"):
        laws["returns_to_scale"] = priors.Law(total, 1e-9)
    rest = [
        value
        for name, value in estimates.items()
        if family(name) == "elasticity" and name not in laws
    ]
    table = pd.DataFrame(priors.prior_draws(laws, DRAWS, sum(rest)))
    return table[[name for name in table if name in texts]]


def _of_draws(model: Estimator, group: GroupPosterior, found: Sampled) -> Iterator[Doubt]:
    if not found.settled:  # its runs may agree all the same, on something else than the posterior
        yield Doubt.of(
            "failed",
            "The sampler has not converged, since it stopped short of the posterior.",
            advice.either("give firmer priors", advice.simpler_form(model)),
        )
    test = group.overidentification
    if (test is None or test.p_value >= 0.05) and (
        chi_squared(found.lowest_criterion, found.n_moments).p_value < 0.001
    ):
        yield Doubt.of(
            "rejected",
            "The moments reject all that the priors allow (the lowest criterion is "
            f"{found.lowest_criterion:.1f} for {found.n_moments} moments).",
            advice.either("widen the priors", advice.other_instruments(model)),
        )
    if missing := int(group.frame.loc[:, group.frame.count() > 0].isna().any(axis=1).sum()):
        yield Doubt.of(
            "weak",
            f"{missing:,} posterior draws have missing values, which the summaries cannot use.",
            "Give firmer priors.",
        )


def _of_modes(posterior: GroupPosterior, fit: GroupFit) -> Iterator[Doubt]:
    for name in (trait for trait in RANKED if trait in posterior.priors):
        lowest, chosen = posterior.frame[name].quantile(0.1), fit.estimates[name]
        if chosen - lowest > max(0.15, 4 * fit.std_error(name)):
            yield Doubt.of(
                "weak",
                f"The posterior also weighs minima with a far lower {name} than GMM's "
                f"({lowest:.2f} against {chosen:.2f}), which often recover an input price instead.",
                f"If you can rule those out, give a prior such as {name}=uniform(0.7,1).",
            )
