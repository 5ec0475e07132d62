"""The moves of chains over groups whose traits come from a common distribution.

Each leaves the posterior as it is, so they can be made in any order.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarkup.gmm.tempering import TAIL_DF, student_log_kernel
from jaxmarkup.results.contract.group import Floats

SPREAD_DF = 4  # the prior of each spread is worth this many groups
_FROM_ALONE = 0.1  # the share of steps that are as long as in a group's posterior alone

Traits = Float[Array, "groups chains traits"]
# The part of the log density that each group has by itself: its likelihood and its priors.
Separate = Callable[[Traits], Float[Array, "groups chains"]]


class Chains(NamedTuple):
    traits: Traits
    log_separate: Float[Array, "groups chains"]
    centre: Float[Array, "chains traits"]
    spread: Float[Array, "chains traits"]


class Guide(NamedTuple):
    """Earlier draws, whose differences are the steps. They stay fixed while draws are kept."""

    traits: Float[Array, "groups draws traits"]
    centres: Float[Array, "draws traits"]
    response: Float[Array, "groups traits traits"]  # of each group's traits to the centre
    alone: Float[Array, "groups draws traits"]


class Noise(NamedTuple):
    """The random numbers of one Metropolis move. All but the first are uniform."""

    normal: Traits
    length: Float[Array, "groups chains"]
    accept: Float[Array, "groups chains"]
    pool: Float[Array, "groups chains"]
    pair: Float[Array, "2 groups chains"]

    @classmethod
    def of(cls, key: PRNGKeyArray, chains: Chains) -> "Noise":
        normal_key, uniform_key = jax.random.split(key)
        uniform = jax.random.uniform(uniform_key, (5, *chains.log_separate.shape))
        normal = jax.random.normal(normal_key, chains.traits.shape)
        return cls(normal, uniform[0], uniform[1], uniform[2], uniform[3:])

    def step(self, draws: Float[Array, "groups draws traits"]) -> Traits:
        """A random multiple of the difference between two draws, for as many groups as have any."""
        count, group = len(draws), jnp.arange(len(draws))[:, None]
        one, other = draws[group, (self.pair[:, :count] * draws.shape[1]).astype(int)]
        step: Traits = 0.15 * 8 ** self.length[:count, :, None] * (one - other)
        return step


def log_common(traits: Array, centre: Array, spread: Array) -> Array:
    """Student's t in each trait, whose heavy tails let a group differ. The spreads' logs are left
    out."""
    return student_log_kernel(((traits - centre) / spread)[..., None]).sum(-1)


def draw_from_common(separate: Separate, now: Chains, noise: Noise) -> Chains:
    """Each group tries fresh traits, from a normal with the common centre and spread."""
    traits = now.centre + now.spread * noise.normal
    trial = now._replace(traits=traits, log_separate=separate(traits))
    before = (now.traits - now.centre) / now.spread
    log_proposal_ratio = ((noise.normal**2).sum(-1) - (before**2).sum(-1)) / 2
    return _kept(jnp.log(noise.accept) < _gain(trial, now) + log_proposal_ratio, trial, now)


def step_separately(separate: Separate, guide: Guide, now: Chains, noise: Noise) -> Chains:
    """Each group tries a step of its own."""
    is_long = noise.pool[..., None] < _FROM_ALONE
    traits = now.traits + jnp.where(is_long, noise.step(guide.alone), noise.step(guide.traits))
    trial = now._replace(traits=traits, log_separate=separate(traits))
    return _kept(jnp.log(noise.accept) < _gain(trial, now), trial, now)


def shift_together(separate: Separate, guide: Guide, now: Chains, noise: Noise) -> Chains:
    """The centre tries a step, and all groups follow it or none does."""
    shift = noise.step(guide.centres[None])[0]
    traits = now.traits + shift @ guide.response
    trial = Chains(traits, separate(traits), now.centre + shift, now.spread)
    taken = jnp.log(noise.accept[0]) < _gain(trial, now).sum(0)
    centre = jnp.where(taken[:, None], trial.centre, now.centre)
    return _kept(taken, trial, now)._replace(centre=centre)


def redraw_common(prior_spreads: Floats, now: Chains, key: PRNGKeyArray) -> Chains:
    """Student's t is a normal with a random precision, given which the rest is conjugate."""
    by_group, overall = jax.random.split(key)
    normal = jax.random.normal(by_group, (TAIL_DF + 2, *now.traits.shape))
    more = jax.random.normal(overall, (SPREAD_DF + 1, *now.centre.shape))
    squares = ((now.traits - now.centre) / now.spread) ** 2
    precision = (normal[1:] ** 2).sum(0) / (TAIL_DF + squares)
    total = precision.sum(0)
    centre = (precision * now.traits).sum(0) / total + now.spread * more[0] * lax.rsqrt(total)
    scatter = SPREAD_DF * prior_spreads**2 + (precision * (now.traits - centre) ** 2).sum(0)
    chi_squared = (normal[0] ** 2).sum(0) + (more[1:] ** 2).sum(0)
    return now._replace(centre=centre, spread=jnp.sqrt(scatter / chi_squared))


def _gain(trial: Chains, now: Chains) -> Float[Array, "groups chains"]:
    """In the log density."""

    def log_density(state: Chains) -> Array:
        return state.log_separate + log_common(state.traits, state.centre, state.spread)

    return log_density(trial) - log_density(now)


def _kept(taken: Array, trial: Chains, now: Chains) -> Chains:
    """With the trial's traits where they are `taken`."""
    return now._replace(
        traits=jnp.where(taken[..., None], trial.traits, now.traits),
        log_separate=jnp.where(taken, trial.log_separate, now.log_separate),
    )
