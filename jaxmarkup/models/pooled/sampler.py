"""Sampling each group alone, and then all groups under a common distribution, in pure JAX.

A point holds the flexible inputs' elasticities, capital's and the persistence. The groups are alike
in their *traits*: each flexible input's log markup, the returns to scale and the persistence.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarkup.batch.compilation import Program
from jaxmarkup.batch.draws import Stream, draw_key
from jaxmarkup.estimation.priors import Law, log_prior
from jaxmarkup.gmm import tempering
from jaxmarkup.gmm.linalg import whitener
from jaxmarkup.gmm.quasi_likelihood import criterion_and_log_determinant, log_quasi_likelihood
from jaxmarkup.gmm.tempering import TAIL_DF, Population
from jaxmarkup.models.pooled import kernels
from jaxmarkup.models.pooled.kernels import SPREAD_DF, Chains, Guide, Noise, log_common
from jaxmarkup.models.pooled.likelihood import Sums
from jaxmarkup.results.contract.group import Floats

_WEIGHED = 128  # importance draws for each group and chain
PARTICLES = 250  # in each run
KEPT, _THINNING = 25, 10  # in each round, every chain keeps so many states, so many sweeps apart


Points = TypeVar("Points", Array, Floats)


class Group(NamedTuple):
    sums: Sums
    log_shares: Floats  # the means, for each flexible input


class Prior(NamedTuple):
    laws: Mapping[str, Law]  # by the names that `named` gives
    spreads: Floats  # of the traits


def named(points: Points, group: Group) -> dict[str, Points]:
    """What a prior may be stated on. The first axis of `points` is the parameters'."""
    elasticities, traits = points[:-1], traits_of(points.T, group.log_shares).T
    values = {f"elasticity[{at}]": value for at, value in enumerate(elasticities)}
    log_markups = traits[:-2]
    return values | {
        "returns_to_scale": elasticities.sum(0),
        "short_run_scale": elasticities[:-1].sum(0),
        "persistence": points[-1],
        "mean_log_markup": log_markups[-1],
        "mean_log_markdown": log_markups[0] - log_markups[-1],
    }


def traits_of(points: Points, log_shares: Floats) -> Points:
    """Both have their parameters on the last axis. NumPy's arrays stay NumPy's."""
    xp = points.__array_namespace__()
    log_markups = xp.log(xp.maximum(points[..., :-2], 1e-9)) - log_shares
    scale = points[..., :-1].sum(-1, keepdims=True)
    traits: Points = xp.concatenate([log_markups, scale, points[..., -1:]], -1)
    return traits


def points_of(traits: Points, log_shares: Floats) -> Points:
    xp = traits.__array_namespace__()
    flexible = xp.exp(traits[..., :-2] + log_shares)
    capital = traits[..., -2:-1] - flexible.sum(-1, keepdims=True)
    points: Points = xp.concatenate([flexible, capital, traits[..., -1:]], -1)
    return points


def _alone(groups: Group, laws: Mapping[str, Law], streams: Stream) -> tuple[Population, Array]:
    """Each group's own posterior, and the lowest criterion among its particles."""

    def one(group: Group, stream: Stream) -> tuple[Population, Array]:
        count = len(group.log_shares) + 1
        # The start is moved and stretched to cover what other priors than the default allow.
        capital, persistence = laws[f"elasticity[{count - 1}]"], laws["persistence"]
        low, high = jnp.maximum(persistence.low, -1), jnp.minimum(persistence.high, 1.5)
        origin = jnp.zeros(count + 1).at[-2].set(jnp.clip(capital.low, -0.5, 0)).at[-1].set(low)
        width = jnp.ones(count + 1).at[-1].set(high - low)

        def densities(points: Array) -> tuple[Array, Array]:
            target = log_quasi_likelihood(*group.sums.at(points.T))
            target += log_prior(laws, named(points.T, group), count)
            positive = (points[:, :-2] > 0).all(1)  # or the input has no markup
            return _log_start((points - origin) / width), jnp.where(positive, target, -jnp.inf)

        points = origin + width * _starts(draw_key(stream, 0), count)
        found = tempering.temper(densities, points, draw_key(stream, 1))
        at = found.points.reshape(-1, count + 1).T
        return found, jnp.nanmin(criterion_and_log_determinant(*group.sums.at(at))[0])

    return jax.vmap(one)(groups, streams)


def _starts(key: PRNGKeyArray, count: int) -> Array:
    """From about the default prior."""
    shape, (uniform_key, normal_key) = (tempering.RUNS, PARTICLES), jax.random.split(key)
    uniform = jax.random.uniform(uniform_key, (*shape, count + 1))
    split = -jnp.log1p(-uniform[..., :-1])
    scale = jnp.exp(0.2 * jax.random.normal(normal_key, (*shape, 1)))
    return jnp.concatenate([scale * split / split.sum(-1, keepdims=True), uniform[..., -1:]], -1)


def _log_start(points: Array) -> Array:
    inside = (points > 0).all(1) & (points[:, -1] < 1)
    log_scale = jnp.log(points[:, :-1].sum(1))
    density = -((log_scale / 0.2) ** 2) / 2 - (points.shape[1] - 1) * log_scale
    return jnp.where(inside, density, -jnp.inf)


def _log_separate(
    groups: Group, prior: Prior, traits: Float[Array, "groups points traits"]
) -> Array:
    n_groups, _, size = traits.shape

    def one(group: Group, traits: Array) -> Array:
        points = points_of(traits, group.log_shares).T
        jacobian = jnp.log(points[:-2]).sum(0)
        # The prior counts once, however many groups there are. Its bounds still hold in each.
        shared = (log_prior(prior.laws, named(points, group), size - 1) + jacobian) / n_groups
        total = log_quasi_likelihood(*group.sums.at(points)) + shared
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    return jax.vmap(one)(groups, traits)


def _together(
    groups: Group,
    prior: Prior,
    chains: Chains,
    guide: Guide,
    stream: Stream,
    number: Array,
) -> tuple[Chains, Chains]:
    """One round of Metropolis within Gibbs: the chains' ends, and `KEPT` of their states."""
    separate = jax.jit(partial(_log_separate, groups, prior))  # so that it is traced once

    def sweep(now: Chains, key: PRNGKeyArray) -> tuple[Chains, None]:
        keys = jax.random.split(key, 4)
        now = kernels.draw_from_common(separate, now, Noise.of(keys[0], now))
        now = kernels.step_separately(separate, guide, now, Noise.of(keys[1], now))
        now = kernels.shift_together(separate, guide, now, Noise.of(keys[2], now))
        return kernels.redraw_common(prior.spreads, now, keys[3]), None

    def keep(now: Chains, key: PRNGKeyArray) -> tuple[Chains, Chains]:
        now = lax.scan(sweep, now, jax.random.split(key, _THINNING))[0]
        return now, now

    return lax.scan(keep, chains, jax.random.split(draw_key(stream, number), KEPT))


def _log_masses(groups: Group, prior: Prior, states: Chains, stream: Stream) -> Array:
    """Roughly how much of the posterior lies in the mode of each chain, given a run of its states.

    The groups' traits are integrated out by importance sampling, and the rest as if it were normal.
    """
    count, n_groups, _, size = states.traits.shape
    normal = jax.random.normal(draw_key(stream, 2**31), (n_groups, _WEIGHED, size + TAIL_DF))
    noise = normal[..., TAIL_DF:] * lax.rsqrt((normal[..., :TAIL_DF] ** 2).mean(-1, keepdims=True))

    def fitted(draws: Array) -> tuple[Array, Array, Array]:
        """The mean, a square root of the covariance and its log determinant."""
        centred = draws - draws.mean(0)
        covariance = centred.T @ centred / count + 1e-8 * jnp.eye(draws.shape[1])
        factor = whitener(covariance)
        return draws.mean(0), factor @ covariance, -jnp.log(jnp.diag(factor)).sum()

    def one(chain: tuple[Array, Array, Array]) -> Array:
        traits, centres, spreads = chain
        mean, root, log_volume = jax.vmap(fitted, 1)(traits)
        trial = mean[:, None] + noise @ root
        log_weights = _log_separate(groups, prior, trial) - tempering.student_log_kernel(noise)

        def log_marginal(common: tuple[Array, Array]) -> Array:
            centre, spread = common
            by_group = jax.nn.logsumexp(log_weights + log_common(trial, centre, spread), 1)
            of_spreads = (n_groups + SPREAD_DF) * jnp.log(spread)
            of_spreads += SPREAD_DF * (prior.spreads / spread) ** 2 / 2
            return by_group.sum() - of_spreads.sum()

        height = lax.map(log_marginal, (centres[::4], spreads[::4])).mean() + log_volume.sum()
        total: Array = height + fitted(jnp.hstack([centres, jnp.log(spreads)]))[2]
        return total

    by_chain = [jnp.moveaxis(part, -2, 0) for part in (states.traits, states.centre, states.spread)]
    masses: Array = lax.map(one, tuple(by_chain))
    return masses


log_masses = Program(_log_masses)
alone = Program(_alone)
together = Program(_together)
