"""A function that is traced for one block, run as though it had all blocks' rows.

Each of its sums over rows is taken over every block. It must not read the number of rows from a
shape, as `mean` does without `where`, and an index must not lead from one firm to another.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Literal, jaxpr_as_fun
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array

from jaxmarkup.gmm.streaming import axes
from jaxmarkup.gmm.streaming.axes import NotByBlocks, is_long
from jaxmarkup.gmm.streaming.passes import BLOCK_NUMBER, Gathering, Step, Value, computed, known
from jaxmarkup.gmm.streaming.storing import Axis, kept, loaded, placed

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def by_blocks(
    function: Callable[[Any], Any],
    block_at: Callable[[Array], Any],
    n_blocks: Array,
    whole: Mapping[int, Axis],
) -> Any:
    """`function` of the whole sample, whose axes are in `whole` by their lengths in a block."""
    first = block_at(jnp.int32(0))
    traced, result = jax.make_jaxpr(function, return_shape=True)(first)
    block = Step(lambda number: jax.tree.leaves(block_at(number)), [BLOCK_NUMBER], by_row=True)
    inputs = [
        Value(block, at, jax.typeof(leaf)) if is_long(leaf) else known(leaf)
        for at, leaf in enumerate(jax.tree.leaves(first))
    ]
    used = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)[0]
    graph = _Graph(n_blocks, len(whole[axes.BLOCK_ROWS].bounds) - 1)
    outputs = [
        placed(own, whole[axes.long_axis(own.kind)[1]]) if is_long(own.kind) else own
        for own in graph.traced(used, traced.consts, inputs)
    ]
    return jax.tree.unflatten(jax.tree.structure(result), computed(outputs, n_blocks))


@dataclass(frozen=True)
class _Graph:
    """The steps of one body. A body within it may read their results, but not compute them."""

    n_blocks: Array
    most_blocks: int
    made: dict[Any, Step] = field(default_factory=dict)

    def traced(self, jaxpr: Any, constants: Any, inputs: Sequence[Value]) -> list[Value]:
        values = dict(zip(jaxpr.constvars, map(self._constant, constants), strict=True))
        values.update(zip(jaxpr.invars, inputs, strict=True))

        def read(atom: Any) -> Value:
            return self._constant(atom.val) if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            results = self._operation(equation, [*map(read, equation.invars)])
            values.update(zip(equation.outvars, results, strict=True))
        return [*map(read, jaxpr.outvars)]

    def _once(self, key: Any, step: Step) -> Step:
        """So that a stage which the search and the inference both hold takes its passes once."""
        return self.made.setdefault(key, step)

    def _constant(self, array: Any) -> Value:
        if is_long((value := known(array)).kind):
            raise NotByBlocks("A constant has a value for each row.")
        if isinstance(array, jax.Array):
            return value
        key = value.kind, np.asarray(array).tobytes()
        return value._replace(step=self._once(key, value.step))

    def _operation(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        name, parameters = equation.primitive.name, equation.params
        touches, kinds = axes.touches_rows(equation), [own.aval for own in equation.outvars]
        total = axes.total_of(equation)
        if name in _CALLS and (touches or name != "jit"):
            inner = parameters[_CALLS[name]]
            return self.traced(inner.jaxpr, inner.consts, inputs)

        def apply(*arguments: Any) -> Any:
            results = equation.primitive.bind(*arguments, **parameters)
            return results if equation.primitive.multiple_results else [results]

        step = Step(apply, inputs, by_row=touches)
        if total:
            step = _scattered(step) if name == "scatter-add" else _totalled(step, kinds, total)
        elif touches and not _stays_in_block(equation):
            forms = {"cond": self._cond, "while": self._while, "scan": self._scan}
            if name not in forms:
                raise NotByBlocks(f"The operation {name} sums over the rows.")
            return forms[name](equation, inputs)
        step = self._once((name, *parameters.items(), *(own[:2] for own in inputs)), step)
        return [Value(step, at, kind) for at, kind in enumerate(kinds)]

    def _cond(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        def run(index: Array) -> Any:
            return lax.switch(index, [self._body(own, read) for own in equation.params["branches"]])

        read = inputs[1:]
        return self._with_passes(equation, run, read, inputs[:1])

    def _while(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        parameters = equation.params
        split = parameters["cond_nconsts"]
        read = inputs[: split + parameters["body_nconsts"]]
        # The search for a quantile reads a few columns many times.
        if all(own.kind.ndim == 1 for own in read if is_long(own.kind)):
            read = [loaded(self._kept(own)) for own in read]

        def run(*start: Array) -> Any:
            goes_on = self._body(parameters["cond_jaxpr"], read[:split])
            turn = self._body(parameters["body_jaxpr"], read[split:])
            return lax.while_loop(lambda now: goes_on(*now)[0], lambda now: turn(*now), [*start])

        return self._with_passes(equation, run, read, inputs[len(read) :])

    def _scan(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        body, length = equation.params["jaxpr"], equation.params["length"]
        if axes.is_block(range(length)):
            raise NotByBlocks("A loop goes over the rows.")
        # From the shapes, since JAX's releases state these counts in different ways.
        n_mapped, n_stacked = (
            sum(whole.aval.ndim > one.ndim for whole, one in zip(*side, strict=True))
            for side in ((equation.invars, body.in_avals), (equation.outvars, body.out_avals))
        )
        n_carried = len(equation.outvars) - n_stacked
        read = inputs[: len(inputs) - n_mapped - n_carried]
        skips = any(own.primitive.name in ("cond", "while") for own in axes.with_inner(equation))
        if n_mapped and not n_carried and not skips:  # side by side, its turns share their passes
            mapped = jax.vmap(jaxpr_as_fun(body), (None,) * len(read) + (0,) * n_mapped)
            together = jax.make_jaxpr(mapped)(*(own.aval for own in equation.invars))
            return self.traced(together.jaxpr, together.consts, inputs)

        def turn(carried: list[Array], mapped: Any) -> Any:
            results = self._body(body, read)(*carried, *mapped)
            return results[:n_carried], results[n_carried:]

        def run(*given: Array) -> Any:
            start, reverse = [*given[:n_carried]], equation.params["reverse"]
            carried, stacked = lax.scan(turn, start, given[n_carried:], length, reverse)
            return [*carried, *stacked]

        return self._with_passes(equation, run, read, inputs[len(read) :])

    def _with_passes(
        self, equation: JaxprEqn, run: Callable[..., Any], read: list[Value], given: list[Value]
    ) -> list[Value]:
        """Its bodies compute the rows that they `read` anew. Rows that they hand on are kept."""
        step = Step(lambda *both: run(*both[len(read) :]), [*read, *map(self._kept, given)])
        return [loaded(Value(step, at, own.aval)) for at, own in enumerate(equation.outvars)]

    def _body(self, closed: Any, read: Sequence[Value]) -> Callable[..., list[Array]]:
        def run(*arrays: Array) -> list[Array]:
            usable = {key: own for key, own in self.made.items() if own.by_row or own.results}
            graph, pairs = replace(self, made=usable), zip(arrays, kinds, strict=True)
            given = [loaded(known(array)._replace(kind=kind)) for array, kind in pairs]
            results = graph.traced(closed.jaxpr, closed.consts, [*read, *given])
            return computed([*map(graph._kept, results)], self.n_blocks)

        kinds = closed.in_avals[len(read) :]
        return run

    def _kept(self, value: Value) -> Value:
        if not is_long(value.kind):
            return value
        return Value(self._once(value[:2], kept(value, self.most_blocks).step), 0, value.kind)


def _stays_in_block(equation: JaxprEqn) -> bool:
    by_row = all(is_long(own.aval) for own in equation.outvars)
    return by_row and not any(map(axes.total_of, axes.with_inner(equation)))


def _totalled(step: Step, kinds: list[Any], total: axes.Total) -> Step:
    return Gathering(
        step.apply,
        step.inputs,
        start=lambda: [jnp.zeros(own.shape, own.dtype) for own in kinds],
        add=lambda so_far, number, part: jnp.where(number == 0, part, total(so_far, part)),
    )


def _scattered(step: Step) -> Step:
    """The array to which the rows are added counts only once."""
    return Gathering(
        lambda base, *rest: step.apply(jnp.zeros_like(base), *rest),
        step.inputs,
        start=lambda: [step.inputs[0].result],
        add=lambda so_far, _, part: so_far + part,
    )
