"""Arrays that hold every block's part of a value."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmarkup.gmm.streaming.axes import is_long, long_axis
from jaxmarkup.gmm.streaming.passes import BLOCK_NUMBER, Gathering, Step, Value


@dataclass(frozen=True)
class Axis:
    """Where the blocks lie among the whole sample's rows, or among its clusters."""

    length: int
    bounds: Array  # each block's start, and the last one's end

    def window(self, number: Array, size: int) -> tuple[Array, Array]:
        """Where a slice of this size starts, and which of its places belong to the block."""
        start = jnp.minimum(self.bounds[number], self.length - size)
        places = start + jnp.arange(size, dtype=start.dtype)
        return start, (self.bounds[number] <= places) & (places < self.bounds[number + 1])


def placed(value: Value, whole: Axis) -> Value:
    """As it would be for the whole sample, but with zeros on padding."""
    at, size = long_axis(value.kind)

    def write(array: Array, number: Array, part: Array) -> Array:
        start, own = whole.window(number, size)
        others = lax.dynamic_slice_in_dim(array, start, size, at)
        part = lax.select(lax.broadcast_in_dim(own, part.shape, [at]), part, others)
        return lax.dynamic_update_slice_in_dim(array, part, start, at)

    return _collected(value, whole.length, write)


def kept(value: Value, most_blocks: int) -> Value:
    """Block after block, each with its padding, for `loaded`."""
    at, size = long_axis(value.kind)

    def write(array: Array, number: Array, part: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(array, part, number * size, at)

    return _collected(value, most_blocks * size, write)


def loaded(value: Value) -> Value:
    if not is_long(value.kind):
        return value
    at, size = long_axis(value.kind)

    def load(array: Array, number: Array) -> list[Array]:
        return [lax.dynamic_slice_in_dim(array, number * size, size, at)]

    return Value(Step(load, [value, BLOCK_NUMBER], by_row=True), 0, value.kind)


def _collected(value: Value, length: int, write: Callable[..., Array]) -> Value:
    shape = [*value.kind.shape]
    shape[long_axis(value.kind)[0]] = length
    step = Gathering(
        lambda part: [part], [value], start=lambda: [jnp.zeros(shape, value.kind.dtype)], add=write
    )
    return Value(step, 0, value.kind)
