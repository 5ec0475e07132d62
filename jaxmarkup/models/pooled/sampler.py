"""Sampling each group alone, and then all groups under a common distribution, in pure JAX.

A point holds the flexible inputs' elasticities, capital's and the persistence. The groups are alike
in their *traits*: each flexible input's log markup, the returns to scale and the persistence.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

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
from jaxmarkup.models.pooled.likelihood import Sums

# The prior of each spread is worth this many groups.
SPREAD_DF = 4
_WEIGHED = 128  # importance draws for each group and chain
PARTICLES = 250  # in each run
KEPT, _THINNING = 25, 10  # in each round, every chain keeps so many states, so many sweeps apart


class Group(NamedTuple):
    sums: Sums
    log_shares: Float[Array, " flexible"]  # their means


class Prior(NamedTuple):
    laws: Mapping[str, Law]  # by the names that `named` gives
    spreads: Float[Array, " traits"]


def named(points: Any, group: Group, xp: Any = jnp) -> dict[str, Array]:
    """What a prior may be stated on. The first axis of `points` is the parameters'."""
    elasticities = points[:-1]
    values = {f"elasticity[{at}]": own for at, own in enumerate(elasticities)}
    markups = [
        xp.log(xp.maximum(own, 1e-9)) - share
        for own, share in zip(points, group.log_shares, strict=False)
    ]
    return values | {
        "returns_to_scale": elasticities.sum(0),
        "short_run_scale": elasticities[:-1].sum(0),
        "persistence": points[-1],
        "mean_log_markup": markups[-1],
        "mean_log_markdown": markups[0] - markups[-1],
    }


def traits_of(points: Any, log_shares: Any, xp: Any = jnp) -> Any:
    """Both have their parameters on the last axis."""
    markups = xp.log(xp.maximum(points[..., :-2], 1e-9)) - log_shares
    return xp.concatenate([markups, points[..., :-1].sum(-1, keepdims=True), points[..., -1:]], -1)


def points_of(traits: Any, log_shares: Any, xp: Any = jnp) -> Any:
    flexible = xp.exp(traits[..., :-2] + log_shares)
    capital = traits[..., -2:-1] - flexible.sum(-1, keepdims=True)
    return xp.concatenate([flexible, capital, traits[..., -1:]], -1)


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
            own = log_quasi_likelihood(*group.sums.at(points.T))
            own += log_prior(laws, named(points.T, group), count)
            positive = (points[:, :-2] > 0).all(1)  # or the input has no markup
            return _log_start((points - origin) / width), jnp.where(positive, own, -jnp.inf)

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
    own = -((log_scale / 0.2) ** 2) / 2 - (points.shape[1] - 1) * log_scale
    return jnp.where(inside, own, -jnp.inf)


class Chains(NamedTuple):
    traits: Float[Array, "groups chains traits"]
    log_own: Float[Array, "groups chains"]  # the part of the density that each group has alone
    centre: Float[Array, "chains traits"]
    spread: Float[Array, "chains traits"]


class Guide(NamedTuple):
    """Earlier draws, whose differences are the steps. They stay fixed while draws are kept."""

    traits: Float[Array, "groups draws traits"]
    centres: Float[Array, "draws traits"]
    response: Float[Array, "groups traits traits"]  # of each group's traits to the centre
    alone: Float[Array, "groups draws traits"]


def _log_own(groups: Group, prior: Prior, traits: Float[Array, "groups points traits"]) -> Array:
    n_groups, _, size = traits.shape

    def one(group: Group, traits: Array) -> Array:
        points = points_of(traits, group.log_shares).T
        jacobian = jnp.log(points[:-2]).sum(0)
        # The prior counts once, however many groups there are. Its bounds still hold in each.
        shared = (log_prior(prior.laws, named(points, group), size - 1) + jacobian) / n_groups
        total = log_quasi_likelihood(*group.sums.at(points)) + shared
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    return jax.vmap(one)(groups, traits)


def _log_common(traits: Array, centre: Array, spread: Array) -> Array:
    """Student's t in each trait, whose heavy tails let a group differ. The spreads' logs are left
    out."""
    return tempering.student_log_kernel(((traits - centre) / spread)[..., None]).sum(-1)


def _together(
    groups: Group,
    prior: Prior,
    chains: Chains,
    guide: Guide,
    stream: Stream,
    number: Array,
) -> tuple[Chains, Chains]:
    """One round of Metropolis within Gibbs: the chains' ends, and `KEPT` of their states."""
    n_groups, n_chains, size = chains.traits.shape
    row = jnp.arange(n_groups)[:, None]

    def difference(pool: Array, uniform: Array) -> Array:
        one, other = (pool[row, (own * pool.shape[1]).astype(int)] for own in uniform)
        return one - other

    def move(now: Chains, step: tuple[Array, PRNGKeyArray]) -> tuple[Chains, None]:
        """By `kind`, each group draws from the common distribution or takes a step of its own; or
        all follow a shift of the centre."""
        kind, (normal_key, uniform_key) = step[0], jax.random.split(step[1])
        uniform = jax.random.uniform(uniform_key, (5, n_groups, n_chains))
        (length, accept, which), pair = uniform[:3], uniform[3:]
        noise = jax.random.normal(normal_key, (n_groups, n_chains, size))
        fresh, joint, multiple = kind == 0, kind == 2, 0.15 * 8 ** length[..., None]
        steps = jnp.where(
            which[..., None] < 0.1, difference(guide.alone, pair), difference(guide.traits, pair)
        )
        shift = joint * multiple[0] * difference(guide.centres[None], pair[:, :1])[0]
        centre = now.centre + shift
        trial = now.traits + jnp.where(joint, shift @ guide.response, multiple * steps)
        trial = jnp.where(fresh, now.centre + now.spread * noise, trial)
        own = _log_own(groups, prior, trial)
        gain = own - now.log_own
        gain += _log_common(trial, centre, now.spread) - _log_common(
            now.traits, now.centre, now.spread
        )
        before = (now.traits - now.centre) / now.spread
        gain += fresh * ((noise**2).sum(-1) - (before**2).sum(-1)) / 2
        taken = jnp.where(joint, jnp.log(accept[0]) < gain.sum(0), jnp.log(accept) < gain)
        return Chains(
            jnp.where(taken[..., None], trial, now.traits),
            jnp.where(taken, own, now.log_own),
            jnp.where(taken[0, :, None], centre, now.centre),
            now.spread,
        ), None

    def sweep(now: Chains, key: PRNGKeyArray) -> tuple[Chains, None]:
        keys = jax.random.split(key, 4)
        now = lax.scan(move, now, (jnp.arange(3), keys[:3]))[0]
        return _redrawn_common(now, prior, keys[3]), None

    def keep(now: Chains, key: PRNGKeyArray) -> tuple[Chains, Chains]:
        now = lax.scan(sweep, now, jax.random.split(key, _THINNING))[0]
        return now, now

    return lax.scan(keep, chains, jax.random.split(draw_key(stream, number), KEPT))


def _redrawn_common(now: Chains, prior: Prior, key: PRNGKeyArray) -> Chains:
    """Student's t is a normal with a random precision, given which the rest is conjugate."""
    by_group, overall = jax.random.split(key)
    normal = jax.random.normal(by_group, (TAIL_DF + 2, *now.traits.shape))
    more = jax.random.normal(overall, (SPREAD_DF + 1, *now.centre.shape))
    squares = ((now.traits - now.centre) / now.spread) ** 2
    precision = (normal[1:] ** 2).sum(0) / (TAIL_DF + squares)
    total = precision.sum(0)
    centre = (precision * now.traits).sum(0) / total + now.spread * more[0] * lax.rsqrt(total)
    scatter = SPREAD_DF * prior.spreads**2 + (precision * (now.traits - centre) ** 2).sum(0)
    chi_squared = (normal[0] ** 2).sum(0) + (more[1:] ** 2).sum(0)
    return now._replace(centre=centre, spread=jnp.sqrt(scatter / chi_squared))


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
        log_weights = _log_own(groups, prior, trial) - tempering.student_log_kernel(noise)

        def log_marginal(common: tuple[Array, Array]) -> Array:
            centre, spread = common
            by_group = jax.nn.logsumexp(log_weights + _log_common(trial, centre, spread), 1)
            of_spreads = (n_groups + SPREAD_DF) * jnp.log(spread)
            of_spreads += SPREAD_DF * (prior.spreads / spread) ** 2 / 2
            return by_group.sum() - of_spreads.sum()

        height = lax.map(log_marginal, (centres[::4], spreads[::4])).mean() + log_volume.sum()
        total: Array = height + fitted(jnp.hstack([centres, jnp.log(spreads)]))[2]
        return total

    by_chain = [jnp.moveaxis(own, -2, 0) for own in (states.traits, states.centre, states.spread)]
    masses: Array = lax.map(one, tuple(by_chain))
    return masses


log_masses = Program(_log_masses)
alone = Program(_alone)
together = Program(_together)
