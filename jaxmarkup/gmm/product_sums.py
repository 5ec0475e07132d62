"""Weighted sums of products of columns, some of which an earlier stage fits in each draw."""

import dataclasses
import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from jaxmarkup.batch.trees import rows_of
from jaxmarkup.gmm.cross_products import MAX_STORED, Storable
from jaxmarkup.gmm.rows import in_blocks
from jaxmarkup.gmm.system import Weights

Factors = tuple[int, ...]
Sums = TypeVar("Sums")
_ByRow = tuple[Array, Array, Array, Array]  # the fixed columns, positions, clusters and weights
_Block = tuple[Array, list[Array], Array, Array]  # some rows, with the design at each position

# Going over a row costs about as much as this many stored sums of a cluster.
_ROW_COST = 300


class ProductSums(Storable):
    """The variables are the `fixed` columns, then the design's fit at each of `positions`.

    Products with the same fitted factors are a family, and one matrix product for all draws.
    """

    fixed: Float[Array, "rows n_fixed"]
    design: Float[Array, "rows n"]
    positions: Int[Array, "rows fitted"]  # in the design, such as a row's own and its lag's
    cluster: Int[Array, " rows"]
    row_weights: Float[Array, " rows"]
    products: tuple[Factors, ...] = eqx.field(static=True)
    by_cluster: dict[Factors, Float[Array, "sums clusters"]] = eqx.field(default_factory=dict)

    @property
    def _families(self) -> dict[Factors, list[int]]:
        return _families(self.products, self.fixed.shape[1])

    @property
    def _by_row(self) -> _ByRow:
        return self.fixed, self.positions, self.cluster, self.row_weights

    def _fixed_sides(self, columns: Array, families: Iterable[Factors]) -> dict[Factors, Array]:
        """For each family, its members' products of fixed columns, a member to a row."""
        n_fixed, place = columns.shape[1], dict[Factors, int]()

        def places(product: Factors) -> list[int]:
            """Few distinct halves make up all the products."""
            fixed = tuple(factor for factor in product if factor < n_fixed)
            return [place.setdefault(half, len(place)) for half in _halves(fixed)]

        pairs = {
            family: np.array([places(self.products[at]) for at in self._families[family]], "u4").T
            for family in families
        }
        distinct = _multiplied(place, columns)
        return {family: distinct[left] * distinct[right] for family, (left, right) in pairs.items()}

    def stored(self, n_clusters: int) -> "ProductSums":
        """With each cluster's sums taken once: all of them if that pays, as for an AR(1) law.

        A draw then touches no row. Otherwise only the products of fixed columns are stored.
        """
        families, width = self._families, self.design.shape[1]
        sizes = {
            factors: n_clusters * len(members) * _count_terms(factors, width)
            for factors, members in families.items()
        }
        if sum(sizes.values()) > min(MAX_STORED, len(self.fixed) * (_ROW_COST + 2 * width)):
            sizes = {
                family: size for family, size in sizes.items() if not family and size <= MAX_STORED
            }

        def add(totals: dict[Factors, Array], block: _Block) -> dict[Factors, Array]:
            columns, designs, cluster, weights = block
            sides = self._fixed_sides(columns, totals)

            def by_row(factors: Factors) -> Array:
                terms = _terms(factors, width)[0].T
                expanded = (
                    designs[factor][:, at] for factor, at in zip(factors, terms, strict=True)
                )
                fitted = _product([weights[:, None], *expanded])
                fixed = sides[factors].T
                return (fixed[:, :, None] * fitted[:, None, :]).reshape(len(columns), -1)

            return {
                family: total.at[cluster].add(by_row(family)) for family, total in totals.items()
            }

        zeros = {
            family: jnp.zeros((n_clusters, size // n_clusters)) for family, size in sizes.items()
        }
        totals = self._over_blocks(add, zeros) if zeros else {}
        stored = {family: sums.T for family, sums in totals.items()}
        if len(stored) == len(families):
            return dataclasses.replace(self, by_cluster=stored)
        # With the rows of no weight last, whole blocks of them are skipped.
        order = jnp.argsort(self.row_weights == 0, stable=True)
        fixed, positions, cluster, weights = rows_of(self._by_row, order)
        return ProductSums(fixed, self.design, positions, cluster, weights, self.products, stored)

    def __call__(
        self, coefficients: Float[Array, "n draws"], weights: Float[Array, "clusters draws"]
    ) -> Float[Array, "products draws"]:
        """Draws are the last axis, so that each step runs along contiguous memory."""
        families, n_draws, sums = self._families, weights.shape[1], {}
        if n_draws == 1 and not self.by_cluster:
            return self._of_one(coefficients[:, 0], weights[:, 0])[:, None]
        for factors, stored in self.by_cluster.items():
            terms, orderings = _terms(factors, len(coefficients))
            loadings = _product([orderings[:, None], *(coefficients[at] for at in terms.T)])
            sums[factors] = ((stored @ weights).reshape(-1, len(terms), n_draws) * loadings).sum(1)

        def add_block(totals: dict[Factors, Array], block: _Block) -> dict[Factors, Array]:
            columns, designs, cluster, row_weights = block
            fitted = [design @ coefficients for design in designs]
            sides, base = (
                self._fixed_sides(columns, totals),
                weights[cluster] * row_weights[:, None],
            )
            return {
                factors: total
                + sides[factors] @ _product([base, *(fitted[factor] for factor in factors)])
                for factors, total in totals.items()
            }

        zeros = {
            factors: jnp.zeros((len(members), n_draws))
            for factors, members in families.items()
            if factors not in sums
        }
        if zeros:
            sums |= self._over_blocks(add_block, zeros)
        order = np.argsort(np.concatenate(list(families.values()))).astype(np.uint32)
        return jnp.concatenate([sums[factors] for factors in families])[order]

    def _of_one(self, coefficients: Float[Array, " n"], weights: Weights) -> Array:
        """With no other draw to share the fixed sides, the products' halves are multiplied."""
        lefts, rights = dict[Factors, int](), dict[Factors, int]()
        pairs = [
            (lefts.setdefault(left, len(lefts)), rights.setdefault(right, len(rights)))
            for left, right in map(_halves, self.products)
        ]

        def add(total: Array, block: _Block) -> Array:
            columns, designs, cluster, row_weights = block
            variables = jnp.column_stack([columns, *(design @ coefficients for design in designs)])
            left, right = (_multiplied(halves, variables) for halves in (lefts, rights))
            gram: Array = total + (left * (weights[cluster] * row_weights)) @ right.T
            return gram

        gram = self._over_blocks(add, jnp.zeros((len(lefts), len(rights))))
        return gram[tuple(np.array(pairs, np.uint32).T)]

    def _over_blocks(self, add: Callable[[Sums, _Block], Sums], zeros: Sums) -> Sums:
        """Blocks of padding are skipped, so that a small group costs little in a large shape."""

        def gathered(totals: Sums, block: _ByRow) -> Sums:
            columns, positions, cluster, weights = block
            return add(totals, (columns, [self.design[at] for at in positions.T], cluster, weights))

        def step(totals: Sums, block: _ByRow) -> tuple[Sums, None]:
            return lax.cond(block[-1].any(), gathered, lambda same, _: same, totals, block), None

        sums: Sums
        blocks = jax.tree.map(in_blocks, self._by_row)
        sums, _ = lax.scan(jax.checkpoint(step, prevent_cse=False), zeros, blocks)
        return sums


@functools.cache
def _families(products: tuple[Factors, ...], n_fixed: int) -> dict[Factors, list[int]]:
    families: dict[Factors, list[int]] = {}
    for position, product in enumerate(products):
        fitted = tuple(sorted(factor - n_fixed for factor in product if factor >= n_fixed))
        families.setdefault(fitted, []).append(position)
    return families


def _halves(product: Factors) -> tuple[Factors, Factors]:
    return product[: len(product) // 2], product[len(product) // 2 :]


def _multiplied(products: Collection[Factors], columns: Array) -> Float[Array, "products rows"]:
    order, ones = max(1, *map(len, products)), (columns.shape[1],)
    # Short ones are filled up with a row of ones.
    table = np.array([product + ones * (order - len(product)) for product in products], np.uint32)
    extended = jnp.pad(columns.T, ((0, 1), (0, 0)), constant_values=1)
    found: Array = lax.optimization_barrier(_product(extended[factors] for factors in table.T))
    return found


def _product(arrays: Iterable[Any]) -> Array:
    result: Array = functools.reduce(operator.mul, arrays)
    return result


def _count_terms(factors: Factors, width: int) -> int:
    return math.prod(math.comb(width + power - 1, power) for power in Counter(factors).values())


@functools.cache
def _terms(factors: Factors, width: int) -> tuple[NDArray[np.uint32], NDArray[np.float64]]:
    """A product of fitted values as a polynomial: each term's columns, and how often it occurs."""
    counts = Counter(
        tuple(column for _, column in sorted(zip(factors, columns, strict=True)))
        for columns in itertools.product(range(width), repeat=len(factors))
    )
    return np.array(list(counts), np.uint32).reshape(len(counts), len(factors)), np.array(
        [*counts.values()], float
    )
