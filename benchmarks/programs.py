"""Each model's programs as an accelerator gets them, traced from shapes alone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import jax
import numpy as np
from jax.sharding import Sharding
from jax.stages import Traced

from jaxmarkup.batch import devices
from jaxmarkup.batch.compilation import Program
from jaxmarkup.batch.draws import stream_of
from jaxmarkup.estimation import compiled
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.simulation.economies.base import Economy, split_settings
from jaxmarkup.simulation.replication import estimate_chunk, simulate_chunk
from jaxmarkup.simulation.samples import sample_of

# The narrow widths: groups of a fit, draws in each of two groups, and replications.
WIDTHS = {"fit": 2, "bootstrap": 64, "monte-carlo": 4}
WIDENING = 16
_LEVELS = 3  # of each fixed effect
_STREAM = stream_of(0, "any")


@contextmanager
def as_on_an_accelerator() -> Iterator[None]:
    with jax.enable_x64(True), devices.using(devices.Emulated(jax.local_devices()[:1])):
        yield


class Programs:
    """Use it within `as_on_an_accelerator`. `card` is where the programs are to be compiled."""

    def __init__(self, economy: Economy, model: Model, card: Sharding | None = None) -> None:
        self.economy, self.model, self.card = economy, model, card
        needs = model._needs()
        self.levels = (_LEVELS,) * len(needs.categories)
        self.sample = jax.eval_shape(
            lambda: sample_of(economy.simulate(jax.random.key(0)), needs, self.levels)[0]
        )

    def of(self, task: str, width: int) -> list[Traced]:
        kinds: dict[str, Callable[[int], list[Traced]]] = {
            "fit": self._fit,
            "bootstrap": self._bootstrap,
            "monte-carlo": self._monte_carlo,
        }
        return kinds[task](width)

    def _fit(self, groups: int) -> list[Traced]:
        prepare, search, weights = self._searched(groups)
        static = {"settings": self.model._settings, "row_errors": self.model._row_errors}
        arguments = prepare.out_info[0], weights, search.out_info
        return [prepare, search, self._trace(compiled.infer, True, *arguments, **static)]

    def _searched(self, groups: int) -> tuple[Traced, Traced, jax.ShapeDtypeStruct]:
        sample = _repeated(self.sample, groups)
        prepare = self._trace(compiled.prepare, True, self.model, sample)
        arguments = prepare.out_info[0], sample.weights, None
        search = self._trace(compiled.search, True, *arguments, settings=self.model._settings)
        return prepare, search, sample.weights

    def _bootstrap(self, draws: int, groups: int = 2) -> list[Traced]:
        prepare, search, weights = self._searched(groups)
        store = self._trace(
            compiled.store_products, True, prepare.out_info[0], n_clusters=weights.shape[1]
        )
        optimum = search.out_info
        chunk = self._trace(
            compiled.bootstrap_chunk,
            True,
            *(store.out_info, weights, optimum.contenders, optimum.moments),
            *(_repeated(_STREAM, groups), np.arange(draws), np.int64(draws)),
            settings=self.model._settings,
            scheme="multinomial",
        )
        return [store, chunk]

    def _monte_carlo(self, replications: int) -> list[Traced]:
        numbers, rest = split_settings(self.economy)
        indices, labels = np.arange(replications), np.zeros(1)
        simulate = self._trace(simulate_chunk, False, numbers, _STREAM, indices, rest=rest)
        arguments = self.model, simulate.out_info, labels, labels
        estimate = self._trace(
            estimate_chunk, False, *arguments, by=None, lines=0, levels=self.levels
        )
        return [simulate, estimate]

    def _trace(self, program: Program, grouped: bool, *arguments: object, **static: object):
        function = program.bound(len(arguments), static, grouped)
        placed = {} if self.card is None else {"in_shardings": self.card}
        return jax.jit(function, **placed).trace(*jax.tree.map(_shape, arguments))


def _shape(leaf: object) -> jax.ShapeDtypeStruct:
    known = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    return jax.ShapeDtypeStruct(known.shape, known.dtype)


def _repeated(tree: object, count: int):
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((count, *leaf.shape), leaf.dtype), tree)
