"""The random processes that drive the economies."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, PRNGKeyArray


def autoregression(
    key: PRNGKeyArray, shape: tuple[int, int], persistence: Array | float, sd: float
) -> Float[Array, "periods firms"]:
    """A Gaussian AR(1) with mean zero and standard deviation `sd` from its first period on."""
    draws = sd * jax.random.normal(key, shape)
    innovation_scale = jnp.sqrt(1 - persistence**2)

    def advance(previous: Array, draw: Array) -> tuple[Array, Array]:
        current = persistence * previous + innovation_scale * draw
        return current, current

    _, later = jax.lax.scan(advance, draws[0], draws[1:])
    return jnp.concatenate([draws[:1], later])


def normal_quantile(probability: float, sd: float) -> Array:
    return sd * ndtri(jnp.asarray(probability, float))


def until_exit(leaves: Bool[Array, "periods firms"]) -> Bool[Array, "periods firms"]:
    """A firm is active up to and including the first period after which it leaves."""
    return jnp.cumsum(leaves, axis=0) - leaves == 0
