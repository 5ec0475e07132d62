"""A fit of a very large sample, with only one block of firms' working columns in memory."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxmarkup.data.panels.sample import Sample, round_up
from jaxmarkup.gmm.streaming.axes import BLOCK_CLUSTERS, BLOCK_ROWS, NotByBlocks
from jaxmarkup.gmm.streaming.interpreter import by_blocks
from jaxmarkup.gmm.streaming.storing import Axis

# Every block sums into all of so few clusters, whose firms then need not be neighbours.
_FEW_CLUSTERS = 16_384


class Blocks(NamedTuple):
    """Where each block starts and the last one ends. Empty blocks follow, as padding."""

    rows: Int[Array, " bounds"]
    clusters: Int[Array, " bounds"]
    count: Any


def blocks_of(sample: Sample) -> tuple[Blocks, int | None]:
    """Blocks of whole firms, and the room for clusters in each, unless each holds them all."""
    if sample.effects is not None or sample.products is not None:
        raise NotByBlocks("Effects and products tie a firm to others.")
    n_rows, few = sample.least_shape[0], len(sample.weights) <= _FEW_CLUSTERS
    units = (sample.firm if few else sample.cluster)[:n_rows]
    starts = np.flatnonzero(np.r_[True, units[1:] != units[:-1], True])
    codes, firms = (
        np.append(own[starts[:-1]], own[n_rows - 1] + 1) for own in (units, sample.firm)
    )
    if (np.diff(codes) < 0).any():
        raise NotByBlocks("The clusters are many, and their rows lie apart.")
    usual = 1.1 * BLOCK_ROWS * (codes[-1] - codes[0]) / n_rows
    room = next((own for own in BLOCK_CLUSTERS if own > usual), BLOCK_CLUSTERS[-1])
    limits = (starts, BLOCK_ROWS), (firms, BLOCK_ROWS), (codes, BLOCK_ROWS if few else room)
    cuts = [0]
    while cuts[-1] < len(starts) - 1:
        cuts.append(
            min(own.searchsorted(own[cuts[-1]] + most, "right") - 1 for own, most in limits)
        )
        if cuts[-1] == cuts[-2]:
            raise NotByBlocks("A firm or a cluster has more rows than a block.")
    padded = np.pad(cuts, (0, round_up(len(cuts)) - len(cuts)), "edge")
    rows, clusters = (own[padded].astype(np.int32) for own in (starts, codes))
    return Blocks(rows, clusters, np.int32(len(cuts) - 1)), None if few else room


def streamed(
    function: Callable[[Sample], Any], sample: Sample, blocks: Blocks, room: int | None
) -> Any:
    """`function(sample)`, up to rounding, and with zeros on padding."""
    whole = {BLOCK_ROWS: Axis(len(sample.present), blocks.rows)}
    if room is not None:
        whole[room] = Axis(len(sample.weights), blocks.clusters)
    return by_blocks(function, partial(_block, sample, whole, room), blocks.count, whole)


def _block(sample: Sample, whole: dict[int, Axis], room: int | None, number: Array) -> Sample:
    """A sample of its own, whose positions and codes count from its start."""

    def cut(array: Array, size: int = BLOCK_ROWS, origin: Any = None) -> Array:
        start, own = whole[size].window(number, size)
        part = lax.dynamic_slice_in_dim(array, start, size)
        part = part if origin is None else part - origin
        return lax.select(lax.broadcast_in_dim(own, part.shape, [0]), part, jnp.zeros_like(part))

    first = whole[BLOCK_ROWS].window(number, BLOCK_ROWS)[0]
    block: Sample = jax.tree.map(cut, sample._replace(weights=None))
    block = block._replace(
        previous=cut(sample.previous, origin=first),
        firm=cut(sample.firm, origin=sample.firm[whole[BLOCK_ROWS].bounds[number]]),
        weights=sample.weights,
    )
    if room is None:
        return block
    cluster = cut(sample.cluster, origin=whole[room].window(number, room)[0])
    return block._replace(cluster=cluster, weights=cut(sample.weights, room))
