"""What a model needs from the data, and the plain arrays it is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxmarkup.data.panels.products import Products

Shape = tuple[int, int, int]

_ALIGNMENT = 64  # bytes; XLA copies any array that does not start at a multiple of this


@dataclass(frozen=True, kw_only=True)
class Needs:
    """The expressions a model reads, by what a missing value costs."""

    complete: tuple[str, ...]  # the row is dropped
    current: tuple[str, ...] = ()  # the row stays out of the moment conditions
    lagged: tuple[str, ...] = ()  # the firm's next row stays out of the moment conditions
    optional: tuple[str, ...] = ()  # only what is derived from it is missing
    guides: tuple[str, ...] = ()  # nothing, since only their means are used
    categories: tuple[str, ...] = ()
    time_effects: bool = False
    absorbs: bool = False  # effects that are too many for dummies may come as codes instead
    uses_lag: bool = True  # a row enters the moment conditions only with its previous period
    product: tuple[str, ...] = ()  # its column and any of its unit, if rows are products
    min_spell: int = 2  # the periods of making one product that give moments
    revenue: tuple[str, ...] = ()  # logs that add up to a product's, if it may stand in for inputs
    firm_level: tuple[str, ...] = ()  # expressions that a firm's products must share
    # Expressions, among those above, whose values are checked against their role.
    logs: tuple[str, ...] = ()
    shares: tuple[str, ...] = ()
    indicators: tuple[str, ...] = ()
    # A share, the log output, the log input whose share it should be, and the other inputs.
    pairing: tuple[str, ...] = ()

    @property
    def expressions(self) -> tuple[str, ...]:
        used = self.complete + self.current + self.lagged + self.optional + self.guides
        return tuple(dict.fromkeys(used))


class Sample(NamedTuple):
    """One group's rows by firm and period, as NumPy or JAX arrays. Padding is all zeros."""

    values: dict[str, Any]  # by expression; NaN where missing
    dummies: Any  # (rows, levels): the fixed and time effects
    present: Any  # complete rows, as opposed to padding
    usable: Any  # rows that enter the moment conditions
    previous: Any  # the position of a usable row's lag
    last_of_firm: Any  # the firm never appears again
    before_end: Any  # the group goes on after this period, so an exit could be seen
    firm: Any  # codes from zero
    cluster: Any
    weights: Any  # (clusters,): one or a survey weight for each cluster, zero on padding
    products: Products | None = None
    effects: Any = None  # (rows, effects): codes from zero, in place of all the dummies

    @property
    def shape(self) -> Shape:
        """Rows, clusters and dummies: all that a compiled program depends on."""
        return len(self.present), len(self.weights), self.dummies.shape[1]

    @property
    def least_shape(self) -> Shape:
        """Without the padding of rows and clusters."""
        rows, clusters = (len(np.trim_zeros(array, "b")) for array in (self.present, self.weights))
        return rows, max(clusters, int(self.cluster.max()) + 1), self.shape[2]

    @property
    def without_values(self) -> "Sample":
        """For a program that needs only the layout, and so must not depend on any names."""
        return self._replace(values={})

    @property
    def is_weighted(self) -> bool:
        return not np.isin(self.weights, (0, 1)).all()

    def count_clusters(self, rows: Any = slice(None)) -> int:
        """Of a sample without padding."""
        return int(np.count_nonzero(np.bincount(self.cluster[rows])))

    def lag(self, expression: str) -> Any:
        """Meaningful on the usable rows."""
        return self.values[expression][self.previous]

    def growth(self, expression: str) -> Any:
        return self.values[expression] - self.lag(expression)

    def padded(self, shape: Shape) -> "Sample":
        return self._resized(shape, _padded)

    def trimmed(self, shape: Shape) -> "Sample":
        """With less padding, as a view that takes no memory of its own."""
        return self._resized(shape, lambda array, *sizes: array[tuple(map(slice, sizes))])

    def _resized(self, shape: Shape, resize: Callable[..., Any]) -> "Sample":
        rows, clusters, levels = shape
        by_row = set(self._fields) - {"values", "dummies", "weights", "products", "effects"}
        return self._replace(
            values={name: resize(column, rows) for name, column in self.values.items()},
            dummies=resize(self.dummies, rows, levels),
            products=self.products and Products(*(resize(array, rows) for array in self.products)),
            effects=None if self.effects is None else resize(self.effects, rows),
            weights=resize(self.weights, clusters),
            **{name: resize(getattr(self, name), rows) for name in by_row},
        )


def _padded(array: Any, *sizes: int) -> Any:
    """Along the leading axes."""
    shape = *sizes, *array.shape[len(sizes) :]
    size = math.prod(shape) * array.itemsize
    space = np.zeros(size + _ALIGNMENT, np.uint8)
    padded = space[-space.ctypes.data % _ALIGNMENT :][:size].view(array.dtype).reshape(shape)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def shared_shapes(shapes: list[Shape], worth: float) -> list[Shape]:
    """A padded shape for each sample. Smaller samples get one of their own, and so a program of
    their own, if that spares more than `worth` rows of padding."""
    if not shapes:
        return []
    rows, clusters, levels = np.array(shapes).T
    ordered = np.sort([round_up(int(count)) for count in rows])
    spared = (ordered[-1] - ordered) * np.arange(1, len(shapes) + 1)
    if spared.max() <= worth:
        return [(int(ordered[-1]), round_up(int(clusters.max())), int(levels.max()))] * len(shapes)
    small = rows <= ordered[spared.argmax()]
    parts = {
        side: iter(shared_shapes([shapes[at] for at in np.flatnonzero(small == side)], worth))
        for side in (True, False)
    }
    return [next(parts[side]) for side in small]


def round_up(size: int) -> int:
    """At most an eighth more, on a grid, so that similar panels reuse a compiled program."""
    step = 1 << max(size.bit_length() - 4, 3)
    return -(-size // step) * step


def recoded(columns: Any) -> Any:
    """Each column's codes, counted from zero."""
    return np.column_stack([np.unique(column, return_inverse=True)[1] for column in columns])
