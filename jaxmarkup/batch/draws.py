"""Random weights. Draw b depends on the seed, the stream and b alone."""

import math
import numbers
import zlib

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import NDArray

from jaxmarkup.errors import InputError

Stream = Array | NDArray[np.uint32]  # two integers, which a program turns into keys

SCHEMES = ("multinomial", "bayesian")


def require_memory(memory_gb: float | None) -> None:
    positive = isinstance(memory_gb, numbers.Real) and 0 < float(memory_gb) < math.inf
    if not (positive or memory_gb is None):
        raise InputError(f"memory_gb must be a positive number of gigabytes, not {memory_gb}.")


def stream_of(seed: int, name: str) -> Stream:
    """A stream for each name, so that a group's draws do not depend on the other groups."""
    return np.array([seed, zlib.crc32(name.encode())], np.uint32)


def draw_key(stream: Stream, draw: Array | int) -> PRNGKeyArray:
    key = jax.random.fold_in(jax.random.key(stream[0], impl="threefry2x32"), stream[1])
    return jax.random.fold_in(key, draw)


def cluster_weights(
    stream: Stream, draw: Array, survey: Float[Array, " clusters"], scheme: str
) -> Float[Array, " clusters"]:
    """One bootstrap draw's weights. `survey` is each cluster's own, and zero on padding."""
    present = (survey > 0).astype(float)
    count = present.sum()
    # Partitionable bits do not depend on the array's length, so padding changes no draw.
    with jax.threefry_partitionable(True):
        uniform = jax.random.uniform(draw_key(stream, draw), present.shape, jnp.float64)
    if scheme == "bayesian":
        gaps = -jnp.log1p(-uniform) * present
        return survey * gaps * count / gaps.sum()
    return survey * jnp.zeros_like(present).at[(uniform * count).astype(jnp.int32)].add(present)
