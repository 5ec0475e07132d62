"""A graph of operations, in which whatever goes by row is computed anew in each pass."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


@dataclass(eq=False)
class Step:
    apply: Callable[..., Sequence[Any]]
    inputs: Sequence["Value"]
    by_row: bool = False  # so it has results only for a block, within a pass
    results: Sequence[Any] = ()


@dataclass(eq=False, kw_only=True)
class Gathering(Step):
    """Its results take a pass over all blocks."""

    start: Callable[[], list[Array]]
    add: Callable[[Array, Array, Array], Array]  # to a result so far: a block's number and part


class Value(NamedTuple):
    step: Step
    position: int
    kind: Any  # its shape and type within a block

    @property
    def result(self) -> Any:
        return self.step.results[self.position] if self.step.results else None


BLOCK_NUMBER = Value(Step(list, (), by_row=True), 0, jax.ShapeDtypeStruct((), jnp.int32))


def known(array: Any) -> Value:
    return Value(Step(list, (), results=[array]), 0, jax.typeof(array))


def computed(values: Sequence[Value], n_blocks: Array) -> list[Any]:
    """All sums that can be taken share a pass, so that there are as few as the graph is deep."""
    waiting = _unknown(values)
    while waiting:
        later, gatherings = dict[Step, None](), []
        for step in waiting:
            if any(own.step in later for own in step.inputs):
                later[step] = None
            elif isinstance(step, Gathering):
                later[step] = None
                gatherings.append(step)
            elif not step.by_row:
                step.results = step.apply(*(own.result for own in step.inputs))
        if gatherings:
            _take_pass(gatherings, n_blocks)
        waiting = [step for step in later if not step.results]
    return [own.result for own in values]


def _unknown(values: Iterable[Value]) -> list[Step]:
    """The steps without results that the values need, each after its inputs."""
    ordered, seen, stack = [], set(), [(own.step, False) for own in values]
    while stack:
        step, finished = stack.pop()
        if finished:
            ordered.append(step)
        elif not step.results and step not in seen:
            seen.add(step)
            stack += [(step, True), *((own.step, False) for own in step.inputs)]
    return ordered


def _take_pass(steps: list[Gathering], n_blocks: Array) -> None:
    by_row = _unknown(own for step in steps for own in step.inputs)

    def add_block(number: Array, totals: list[list[Array]]) -> list[list[Array]]:
        found: dict[Step, Sequence[Any]] = {BLOCK_NUMBER.step: [number]}

        def read(value: Value) -> Any:
            return found[value.step][value.position] if value.step in found else value.result

        for step in (*by_row, *steps):
            if step not in found:
                found[step] = step.apply(*map(read, step.inputs))
        return [
            [step.add(total, number, part) for total, part in zip(own, found[step], strict=True)]
            for step, own in zip(steps, totals, strict=True)
        ]

    totals = lax.fori_loop(jnp.int32(0), n_blocks, add_block, [step.start() for step in steps])
    for step, own in zip(steps, totals, strict=True):
        step.results = own
