"""Weighted sums of products of columns, arranged so that many draws are one matrix product."""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmarkup.batch.trees import Tree
from jaxmarkup.gmm.rows import in_blocks, weighted_gram
from jaxmarkup.gmm.system import Weights

MAX_STORED = 30_000_000


class Storable(eqx.Module):
    @abstractmethod
    def stored(self, n_clusters: int) -> "Storable":
        """The same, with whatever pays summed by cluster in advance."""


class CrossProducts(Storable):
    """The Gram matrix of fixed columns under any cluster weights."""

    columns: Float[Array, "rows n"]
    cluster: Int[Array, " rows"]
    by_cluster: Float[Array, "clusters pairs"] | None = None

    def stored(self, n_clusters: int) -> "CrossProducts":
        """With each cluster's products summed once, if they fit: a draw then touches no row."""
        left, right = np.array(np.triu_indices(self.columns.shape[1]), np.uint32)
        if n_clusters * len(left) > MAX_STORED:
            return self

        def add(totals: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
            columns, cluster = block
            return totals.at[cluster].add(columns[:, left] * columns[:, right]), None

        blocks = in_blocks(self.columns), in_blocks(self.cluster)
        totals, _ = lax.scan(add, jnp.zeros((n_clusters, len(left))), blocks)
        return CrossProducts(self.columns, self.cluster, totals)

    def __call__(self, weights: Weights) -> Float[Array, "n n"]:
        if self.by_cluster is None:
            return weighted_gram(self.columns, weights[self.cluster])
        size = self.columns.shape[1]
        position = np.zeros((size, size), np.uint32)
        left, right = np.triu_indices(size)
        position[left, right] = position[right, left] = np.arange(len(left))
        return (weights @ self.by_cluster)[position]


def with_stored_products(tree: Tree, *, n_clusters: int) -> Tree:
    """`tree` with all its sums of products stored: worth it for many draws, not for one."""

    def is_products(node: object) -> bool:
        return isinstance(node, Storable)

    stored: Tree = jax.tree.map(
        lambda node: node.stored(n_clusters) if is_products(node) else node,
        tree,
        is_leaf=is_products,
    )
    return stored
