"""Sequential Monte Carlo, tempered from a density that is easy to draw from to the target.

The particles form several runs. Each is resampled alone, so that runs which disagree show a sampler
that has not converged. A run's proposals are fitted to the other runs and never to itself, which
would shrink its spread.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarkup.gmm.linalg import whitener

RUNS = 4
MAX_STEPS = 80
TAIL_DF = 4
# Particles move until they are at most this correlated with where they were, or moves run out.
_MEMORY, _FINAL_MEMORY = 0.6, 0.2
_MOVES, _FINAL_MOVES = 5, 15  # and one more for each parameter, or two at the last step
_STUCK = 0.9
_ACCEPTANCE = 0.3

Densities = Callable[[Float[Array, "points d"]], tuple[Array, Array]]


class Population(NamedTuple):
    points: Float[Array, "runs particles d"]
    log_start: Float[Array, "runs particles"]
    log_target: Float[Array, "runs particles"]
    temperature: Array
    stride: Array  # one makes a proposal independent of its particle
    moves: Array  # so far; zero until the densities have been evaluated
    memory: Array  # the correlation that the last moves left


def unevaluated(points: Any, xp: ModuleType = jnp) -> Population:
    """`points` are draws from the starting density."""
    blank, zero = xp.zeros(points.shape[:2]), xp.zeros(())
    return Population(points, blank, blank, zero, zero + 0.7, xp.zeros((), int), zero + 1)


def settled(population: Population) -> bool:
    """Whether it reached the target, and the last moves parted the copies of each particle."""
    return bool(population.temperature == 1 and population.memory < _STUCK)


def advance(
    densities: Densities, old: Population, key: PRNGKeyArray, patience: int = 1
) -> Population:
    """One rise in temperature: reweight, resample and move. The first call only evaluates.

    `patience` multiplies the most moves that it makes.
    """
    first, (resampling, moving) = old.moves == 0, jax.random.split(key)
    gain = old.log_target - old.log_start
    rise = jnp.where(first, 0.0, _largest_rise(gain, 1 - old.temperature))
    temperature = jnp.where(rise >= 1 - old.temperature, 1.0, old.temperature + rise)
    parents = jax.vmap(_systematic)(
        jax.random.split(resampling, len(gain)), jnp.where(first, 0.0, rise * gain)
    )
    run = jnp.arange(len(gain))[:, None]
    start = old._replace(
        points=old.points[run, parents],
        log_start=old.log_start[run, parents],
        log_target=old.log_target[run, parents],
        temperature=temperature,
        memory=jnp.ones(()),
    )
    propose = _proposals(start.points)
    last = temperature == 1

    def move(now: Population) -> Population:
        proposing, accepting = jax.random.split(jax.random.fold_in(moving, now.moves))
        trial, log_ratio, tuned = propose(proposing, now.points, now.stride)
        trial = jnp.where(first, now.points, trial)
        log_start, log_target = (
            jnp.where(jnp.isfinite(density), density, -jnp.inf).reshape(gain.shape)
            for density in densities(trial.reshape(gain.size, -1))
        )
        log_ratio += temperature * (log_target - now.log_target)
        log_ratio += jnp.where(last, 0.0, (1 - temperature) * (log_start - now.log_start))
        taken = first | (jnp.log(jax.random.uniform(accepting, gain.shape)) < log_ratio)
        points = jnp.where(taken[..., None], trial, now.points)
        change = jnp.where(first, 0.0, taken.mean(where=tuned) - _ACCEPTANCE)
        return Population(
            points,
            jnp.where(taken, log_start, now.log_start),
            jnp.where(taken, log_target, now.log_target),
            temperature,
            jnp.clip(now.stride * jnp.exp(2 * change), 0.02, 1.0),
            now.moves + 1,
            jnp.where(first, 0.0, _memory(start.points, points)),
        )

    def goes_on(now: Population) -> Array:
        limit, count = jnp.where(last, _FINAL_MEMORY, _MEMORY), now.moves - old.moves
        size = now.points.shape[-1]
        most = patience * jnp.where(last, _FINAL_MOVES + 2 * size, _MOVES + size)
        return (now.memory > limit) & (count < most)

    moved: Population = lax.while_loop(goes_on, move, start)
    return moved


def temper(
    densities: Densities, points: Float[Array, "runs particles d"], key: PRNGKeyArray
) -> Population:
    """All the steps in one program, for densities that are cheap."""

    def step(carry: tuple[Array, Population]) -> tuple[Array, Population]:
        return carry[0] + 1, advance(densities, carry[1], key, patience=3)

    def goes_on(carry: tuple[Array, Population]) -> Array:
        return (carry[0] < MAX_STEPS) & (carry[1].temperature < 1)

    result: Population = lax.while_loop(goes_on, step, (jnp.array(0), unevaluated(points)))[1]
    return result


def _proposals(points: Array) -> Callable[[PRNGKeyArray, Array, Array], tuple[Array, Array, Array]]:
    """Two kinds, taken at random. Each call also says which used the tuned stride.

    The first is an autoregression towards a normal fitted to the particles, which loses nothing in
    many dimensions. The second adds a multiple of the difference between two particles, which
    follows narrow ridges and jumps between modes.
    """
    runs, count, size = points.shape
    mean, covariance = _others_moments(points)
    factor = jax.vmap(whitener)(covariance)
    root, pool = covariance @ factor.mT, jnp.roll(points, 1, 0)
    run = jnp.arange(runs)[:, None]

    def propose(key: PRNGKeyArray, now: Array, stride: Array) -> tuple[Array, Array, Array]:
        normal_key, uniform_key = jax.random.split(key)
        kind, length, *pair = jax.random.uniform(uniform_key, (4, runs, count))
        noise = jax.random.normal(normal_key, (runs, count, size))
        white = (now - mean[:, None]) @ factor.mT
        # A third of them ignore the tuned stride, so that a tail is not left to short steps.
        particle_stride = jnp.where(length < 1 / 3, 1.0, stride)[..., None]
        shifted = jnp.sqrt(1 - particle_stride**2) * white + particle_stride * noise
        log_ratio = ((shifted**2).sum(-1) - (white**2).sum(-1)) / 2
        one, other = (pool[run, (uniform * count).astype(int)] for uniform in pair)
        multiple = jnp.minimum(0.1 * 15**length * jnp.sqrt(4 / size), 1.0)
        regressing = kind < 0.6
        trial = jnp.where(
            regressing[..., None],
            mean[:, None] + shifted @ root.mT,
            now + multiple[..., None] * (one - other),
        )
        return trial, jnp.where(regressing, log_ratio, 0.0), regressing & (length >= 1 / 3)

    return propose


def student_log_kernel(white: Float[Array, "... d"]) -> Array:
    return -(TAIL_DF + white.shape[-1]) / 2 * jnp.log1p((white**2).sum(-1) / TAIL_DF)


def _largest_rise(gain: Array, room: Array) -> Array:
    """The one that leaves half of the particles effective. The search is over its logarithm."""
    alive = jnp.isfinite(gain)
    gain = jnp.where(alive, gain - gain.max(where=alive, initial=-jnp.inf), -jnp.inf)

    def enough(rise: Array) -> Array:
        weights = jnp.exp(rise * gain)
        return weights.sum() ** 2 >= 0.5 * alive.sum() * (weights**2).sum()

    def halve(_: Array, ends: Array) -> Array:
        middle = jnp.sqrt(ends[0] * ends[1])
        return jnp.where(enough(middle), jnp.stack([middle, ends[1]]), ends.at[1].set(middle))

    found = lax.fori_loop(0, 12, halve, jnp.stack([1e-14 * room, room]))[0]
    return jnp.where(enough(room), room, found)


def _systematic(key: PRNGKeyArray, log_weights: Array) -> Array:
    count = len(log_weights)
    edges = jnp.cumsum(jax.nn.softmax(log_weights))
    marks = (jnp.arange(count) + jax.random.uniform(key)) / count
    return jnp.minimum(jnp.searchsorted(edges, marks), count - 1)


def _others_moments(points: Array) -> tuple[Array, Array]:
    """For each run, the mean and the covariance of the other runs' particles."""
    runs, count, _ = points.shape
    centre = points.mean((0, 1))
    centred = points - centre
    sums, squares = centred.sum(1), jnp.einsum("rni,rnj->rij", centred, centred)
    mean, square = ((totals.sum(0) - totals) / (count * (runs - 1)) for totals in (sums, squares))
    return centre + mean, square - mean[:, :, None] * mean[:, None]


def _memory(before: Array, after: Array) -> Array:
    before, after = (points - points.mean((0, 1)) for points in (before, after))
    scale = jnp.sqrt((before**2).sum((0, 1)) * (after**2).sum((0, 1)))
    return jnp.nan_to_num((before * after).sum((0, 1)) / scale, nan=1.0).max()
