"""Running the pooled model's samplers until their chains agree."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmarkup.batch import devices
from jaxmarkup.batch.progress import Advance
from jaxmarkup.batch.tasks import Place
from jaxmarkup.gmm import tempering
from jaxmarkup.gmm.convergence import r_hat
from jaxmarkup.gmm.tempering import Population
from jaxmarkup.models.pooled import sampler
from jaxmarkup.models.pooled.kernels import Chains, Guide
from jaxmarkup.models.pooled.sampler import Group, Prior
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.sampling import require_possible

CHAINS = 16
WARM_UP = 5  # rounds
# The chains run this many times as long, each time afresh, until their R-hat is below the limit.
_LENGTHS, _AGREED = (1, 3, 6), 1.03
_TRIES = 200  # to draw a point within the priors' bounds
_NEGLIGIBLE = 5  # a mode whose log mass is this far below the best


Task = tuple[int, int]  # a group's place, and a repeat; the repeat zero samples the prior


class Alone(NamedTuple):
    """One group's points by run and draw, given its own data and given none."""

    points: Floats
    prior: Floats
    settled: bool
    lowest_criterion: float


class Together(NamedTuple):
    """One group's points by run and draw and, if there are other groups, what those predict."""

    points: Floats
    from_others: Floats | None
    pooled: bool


def sample_alone(
    groups: Sequence[Group], prior: Prior, seed: int, draws: int, advance: Advance
) -> list[Alone | Exception]:
    repeats = -(-draws // (tempering.RUNS * sampler.PARTICLES))
    tasks = [(at, repeat) for at in range(len(groups)) for repeat in range(repeats + 1)]

    def run(chunk: Sequence[Task]) -> tuple[Population, Floats]:
        chosen = [
            groups[at] if repeat else groups[at]._replace(sums=groups[at].sums.without_data())
            for at, repeat in chunk
        ]
        streams = np.array([[seed, at << 8 | repeat] for at, repeat in chunk], np.uint32)
        populations, criteria = jax.device_get(sampler.alone(_stacked(chosen), prior.laws, streams))
        return populations, criteria

    # On a CPU, groups that are mapped together would all wait for the slowest.
    chunks = [tuple(tasks)] if devices.on_accelerator() else [(task,) for task in tasks]
    found: dict[Task, tuple[Population, float]] = {}
    for chunk, outcome in Place(devices.current()[0]).run(run, chunks, devices.thread_count()):
        if isinstance(outcome, Exception):
            raise outcome
        for place, task in enumerate(chunk):
            found[task] = jax.tree.map(lambda leaf, place=place: leaf[place], outcome)
            advance(task[1] == 1)

    def gathered(at: int) -> Alone | Exception:
        with_data = (found[at, repeat] for repeat in range(1, repeats + 1))
        populations, criteria = zip(*with_data, strict=True)
        try:
            require_possible(np.array([one.log_target for one in populations]))
        except (ValueError, RuntimeError) as error:
            return error
        points = np.concatenate([one.points for one in populations])
        settled = all(map(tempering.settled, populations))
        return Alone(points, np.asarray(found[at, 0][0].points), settled, min(criteria))

    return [gathered(at) for at in range(len(groups))]


def rounds_for(draws: int) -> int:
    return -(-draws // (CHAINS * sampler.KEPT))


def sample_together(
    groups: Sequence[Group],
    alone: Sequence[Alone],
    prior: Prior,
    seed: int,
    draws: int,
    advance: Advance,
) -> tuple[Floats, Chains]:
    """Each group's points, and the chains' states. They start from the groups' own posteriors."""
    stacked, stream = _stacked(groups), np.array([seed, 2**31], np.uint32)
    shares, size = stacked.log_shares[:, None], len(prior.spreads)
    separate = sampler.traits_of(np.array([one.points.reshape(-1, size) for one in alone]), shares)
    picks = np.random.default_rng(stream).choice(separate.shape[1], CHAINS * sampler.KEPT, False)
    traits = separate[:, picks[:CHAINS]]
    unknown = np.full(traits.shape[:2], -np.inf)
    spread = np.maximum(traits.std(0), prior.spreads)
    chains = Chains._make([traits, unknown, np.median(traits, 0), spread])
    guide = _guide(separate[:, picks], separate[:, picks].mean(0), separate)
    numbers = iter(range(2**31))

    def run(rounds: int, thinning: int, ticks: int) -> Chains:
        """The chains' states, which also become the guide of the next call."""
        nonlocal chains, guide
        parts = []
        for _ in range(rounds * thinning):
            chains, part = sampler.together(stacked, prior, chains, guide, stream, next(numbers))
            parts.append(jax.device_get(part))
            advance(ticks)
        states: Chains = jax.tree.map(lambda *each: np.concatenate(each)[::thinning], *parts)
        guide = _guide_of(_evenly(states, sampler.KEPT), separate)
        return states

    def abandon_empty_modes(states: Chains) -> None:
        """The groups hold each other in place, so a chain seldom leaves a mode by itself."""
        nonlocal chains, guide
        masses = sampler.log_masses(stacked, prior, _evenly(states, 2 * sampler.KEPT), stream)
        masses = np.nan_to_num(masses, nan=-np.inf)
        good = masses >= masses.max() - _NEGLIGIBLE
        source = np.where(good, np.arange(CHAINS), np.resize(np.flatnonzero(good), CHAINS))
        chains = _taken(jax.device_get(chains), source)
        guide = _guide_of(_evenly(_taken(states, source), sampler.KEPT), separate)

    run(1, 1, 1)
    abandon_empty_modes(run(WARM_UP - 2, 1, 1))
    run(1, 1, 1)
    for length in _LENGTHS:
        states = run(rounds_for(draws), length, length == 1)
        points = sampler.points_of(np.transpose(states.traits, (1, 2, 0, 3)), shares[:, None])
        if length == _LENGTHS[-1] or max(r_hat(one).max() for one in points) < _AGREED:
            break
        abandon_empty_modes(states)
    return points, states


def predicted(
    group: Group, prior: Prior, states: Chains, random: np.random.Generator
) -> Floats | None:
    """By run and draw, points of a new group with this one's shares, within the priors' bounds.

    There are none if the bounds exclude nearly all that the other groups predict.
    """
    centres, spreads = (values.swapaxes(0, 1) for values in (states.centre, states.spread))
    points, wanted = np.empty(centres.shape), np.ones(centres.shape[:2], bool)
    for _ in range(_TRIES):
        noise = random.standard_t(tempering.TAIL_DF, centres[wanted].shape)
        traits = np.clip(centres[wanted] + spreads[wanted] * noise, -20, 20)
        points[wanted] = sampler.points_of(traits, group.log_shares)
        values = sampler.named(points[wanted].T, group)
        wanted[wanted.copy()] = (
            sum(law.outside(values[name], np) for name, law in prior.laws.items()) > 0
        )
        if not wanted.any():
            return points
    return None


def _evenly(states: Chains, count: int) -> Chains:
    return Chains._make(part[np.arange(count) * len(part) // count] for part in states)


def _taken(chains: Chains, source: NDArray[np.intp]) -> Chains:
    traits, log_separate, centre, spread = chains
    return Chains(
        traits[..., source, :],
        log_separate[..., source],
        centre[..., source, :],
        spread[..., source, :],
    )


def _guide_of(states: Chains, alone: Floats) -> Guide:
    n_groups, _, size = alone.shape
    traits = np.swapaxes(states.traits, 0, 1).reshape(n_groups, -1, size)
    return _guide(traits, np.reshape(states.centre, (-1, size)), alone)


def _guide(traits: Floats, centres: Floats, alone: Floats) -> Guide:
    response = np.linalg.pinv(centres - centres.mean(0)) @ traits
    return Guide._make([traits, centres, response, alone])


def _stacked(groups: Sequence[Group]) -> Group:
    stacked: Group = jax.tree.map(lambda *leaves: np.stack(leaves), *groups)
    return stacked
