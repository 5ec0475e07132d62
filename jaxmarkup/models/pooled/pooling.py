"""Running the pooled model's samplers until their chains agree."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmarkup.batch import devices
from jaxmarkup.batch.progress import Advance
from jaxmarkup.batch.tasks import Place
from jaxmarkup.contract.group import Floats
from jaxmarkup.gmm import tempering
from jaxmarkup.gmm.convergence import r_hat
from jaxmarkup.models.pooled import sampler
from jaxmarkup.models.pooled.likelihood import without_data
from jaxmarkup.models.pooled.sampler import Chains, Group, Guide, Prior
from jaxmarkup.results.sampling import require_possible

CHAINS = 16
WARM_UP = 5  # rounds
# The chains run this many times as long, each time afresh, until their R-hat is below the limit.
_LENGTHS, _AGREED = (1, 3, 6), 1.03
_TRIES = 200  # to draw a point within the priors' bounds
_NEGLIGIBLE = 5  # a mode whose log mass is this far below the best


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

    def run(chunk: Any) -> Any:
        own = [
            groups[at] if repeat else groups[at]._replace(sums=without_data(groups[at].sums))
            for at, repeat in chunk
        ]
        streams = np.array([[seed, at << 8 | repeat] for at, repeat in chunk], np.uint32)
        return jax.device_get(sampler.alone(_stacked(own), prior.laws, streams))

    # On a CPU, groups that are mapped together would all wait for the slowest.
    chunks = [tuple(tasks)] if devices.on_accelerator() else [(task,) for task in tasks]
    found: dict[tuple[int, int], Any] = {}
    for chunk, outcome in Place(devices.current()[0]).run(run, chunks, devices.thread_count()):
        if isinstance(outcome, Exception):
            raise outcome
        for place, task in enumerate(chunk):
            found[task] = jax.tree.map(lambda leaf, place=place: leaf[place], outcome)
            advance(task[1] == 1)

    def gathered(at: int) -> Alone | Exception:
        populations, criteria = zip(*(found[at, own] for own in range(1, repeats + 1)), strict=True)
        try:
            require_possible(np.array([own.log_target for own in populations]))
        except (ValueError, RuntimeError) as error:
            return error
        points = np.concatenate([own.points for own in populations])
        settled = all(map(tempering.settled, populations))
        return Alone(points, found[at, 0][0].points, settled, min(criteria))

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
    own = sampler.traits_of(np.array([one.points.reshape(-1, size) for one in alone]), shares, np)
    picks = np.random.default_rng(stream).choice(own.shape[1], CHAINS * sampler.KEPT, False)
    traits = own[:, picks[:CHAINS]]
    unknown = np.full(traits.shape[:2], -np.inf)
    first: Any = traits, unknown, np.median(traits, 0), np.maximum(traits.std(0), prior.spreads)
    chains, guide = Chains(*first), _guide(own[:, picks], own[:, picks].mean(0), own)
    numbers = iter(range(2**31))

    def run(rounds: int, thinning: int, ticks: int) -> Any:
        """The chains' states, which also become the guide of the next call."""
        nonlocal chains, guide
        parts = []
        for _ in range(rounds * thinning):
            chains, part = sampler.together(stacked, prior, chains, guide, stream, next(numbers))
            parts.append(jax.device_get(part))
            advance(ticks)
        states = jax.tree.map(lambda *each: np.concatenate(each)[::thinning], *parts)
        guide = _guide_of(_evenly(states, sampler.KEPT), own)
        return states

    def abandon_empty_modes(states: Chains) -> None:
        """The groups hold each other in place, so a chain seldom leaves a mode by itself."""
        nonlocal chains, guide
        masses = sampler.log_masses(stacked, prior, _evenly(states, 2 * sampler.KEPT), stream)
        masses = np.nan_to_num(masses, nan=-np.inf)
        good = masses >= masses.max() - _NEGLIGIBLE
        source = np.where(good, np.arange(CHAINS), np.resize(np.flatnonzero(good), CHAINS))
        chains = _taken(jax.device_get(chains), source)
        guide = _guide_of(_evenly(_taken(states, source), sampler.KEPT), own)

    run(1, 1, 1)
    abandon_empty_modes(run(WARM_UP - 2, 1, 1))
    run(1, 1, 1)
    for length in _LENGTHS:
        states = run(rounds_for(draws), length, length == 1)
        kept = states.traits.transpose(1, 2, 0, 3)
        points: Floats = sampler.points_of(kept, shares[:, None], np)
        if length == _LENGTHS[-1] or max(r_hat(one).max() for one in points) < _AGREED:
            break
        abandon_empty_modes(states)
    return points, states


def predicted(
    group: Group, prior: Prior, states: Any, random: np.random.Generator
) -> Floats | None:
    """By run and draw, points of a new group with this one's shares, within the priors' bounds.

    There are none if the bounds exclude nearly all that the other groups predict.
    """
    centres, spreads = (values.swapaxes(0, 1) for values in (states.centre, states.spread))
    points, wanted = np.empty(centres.shape), np.ones(centres.shape[:2], bool)
    for _ in range(_TRIES):
        noise = random.standard_t(tempering.TAIL_DF, centres[wanted].shape)
        traits = np.clip(centres[wanted] + spreads[wanted] * noise, -20, 20)
        points[wanted] = sampler.points_of(traits, group.log_shares, np)
        values = sampler.named(points[wanted].T, group, np)
        wanted[wanted.copy()] = (
            sum(law.outside(values[name], np) for name, law in prior.laws.items()) > 0
        )
        if not wanted.any():
            return points
    return None


def _evenly(states: Chains, count: int) -> Any:
    return jax.tree.map(lambda own: own[np.arange(count) * len(own) // count], states)


def _taken(chains: Any, source: Any) -> Chains:
    traits, log_own, centre, spread = chains
    rest = (own[..., source, :] for own in (centre, spread))
    return Chains(traits[..., source, :], log_own[..., source], *rest)


def _guide_of(states: Chains, alone: Any) -> Guide:
    n_groups, _, size = alone.shape
    traits = states.traits.swapaxes(0, 1).reshape(n_groups, -1, size)
    return _guide(traits, states.centre.reshape(-1, size), alone)


def _guide(traits: Any, centres: Any, alone: Any) -> Guide:
    return Guide(traits, centres, np.linalg.pinv(centres - centres.mean(0)) @ traits, alone)


def _stacked(groups: Sequence[Group]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *groups)
