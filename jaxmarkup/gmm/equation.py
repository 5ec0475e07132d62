"""One equation's moments from cross-products, with its exogenous terms partialled out."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmarkup.gmm.absorption import Absorbed
from jaxmarkup.gmm.cross_products import CrossProducts
from jaxmarkup.gmm.linalg import DEPENDENT, centre, inverse, orthonormalise
from jaxmarkup.gmm.system import Weights


class Residual(NamedTuple):
    """`columns @ loadings`, plus a part `by_row` that is not linear in data."""

    loadings: Float[Array, " columns"]
    by_row: Float[Array, " rows"] | None = None


class Tables(NamedTuple):
    """For the instruments and then the columns, all purged of the exogenous terms."""

    gram: Float[Array, "n n"]
    on_exogenous: Float[Array, "exogenous n"]
    exogenous_inverse: Float[Array, "exogenous exogenous"]


class Equation(eqx.Module):
    """E[instruments * residual] = 0, given a constant and exogenous terms such as time dummies.

    Partialling those out changes neither the other coefficients nor J, under any weighting.
    """

    products: CrossProducts
    scale: Float[Array, " rows"]  # one over the root of their count on the rows used, else zero
    independent: Bool[Array, " instruments"]
    absorbed: Absorbed
    n_exogenous: int = eqx.field(static=True)

    def __init__(
        self,
        exogenous: Array,
        instruments: Array,
        columns: Array,
        mask: Bool[Array, " rows"],
        cluster: Array,
        effects: Array | None = None,
    ) -> None:
        self.absorbed = Absorbed(effects, mask)
        exogenous, instruments, columns = map(
            self.absorbed.of_data, (exogenous, instruments, columns)
        )
        basis = orthonormalise(jnp.hstack([exogenous, instruments]), mask)
        self.scale = mask / jnp.sqrt(mask.sum() * 1.0)
        stacked = jnp.column_stack([mask, basis.columns, centre(columns, mask)[0]])
        self.products = CrossProducts(stacked * self.scale[:, None], cluster)
        self.independent = basis.independent[exogenous.shape[1] :]
        self.n_exogenous = 1 + exogenous.shape[1]

    @property
    def n_instruments(self) -> int:
        return len(self.independent)

    def tables(self, weights: Weights) -> Tables:
        gram, split = self.products(weights), self.n_exogenous
        exogenous_inverse = inverse(gram[:split, :split])
        on_exogenous = exogenous_inverse @ gram[:split, split:]
        purged = gram[split:, split:] - gram[split:, :split] @ on_exogenous
        # A dummy that a draw lacks is purged to rounding error, which must not count as variation.
        gone = jnp.diag(purged) <= DEPENDENT * jnp.diag(gram)[split:]
        return Tables(jnp.where(gone[:, None] | gone, 0.0, purged), on_exogenous, exogenous_inverse)

    def moments(self, residual: Residual, tables: Tables, weights: Weights) -> Array:
        count = self.n_instruments
        moments = tables.gram[:count, count:] @ residual.loadings
        if residual.by_row is None:
            return moments
        on_exogenous, on_instruments = self._sums(residual.by_row, weights)
        return moments + on_instruments - on_exogenous @ tables.on_exogenous[:, :count]

    def projector(self, tables: Tables, weights: Weights) -> Float[Array, "rows instruments"]:
        """What takes any residual by row to its moments: worth forming when there are many."""
        exogenous, instruments, _ = self._blocks()
        purged = instruments - exogenous @ tables.on_exogenous[:, : self.n_instruments]
        return purged * (self.scale * weights[self.products.cluster])[:, None]

    def purged(self, residual: Residual, tables: Tables, weights: Weights) -> Array:
        """The residual of each row, net of the exogenous terms and times `scale`."""
        exogenous, _, columns = self._blocks()
        values = columns @ residual.loadings
        coefficients = tables.on_exogenous[:, self.n_instruments :] @ residual.loadings
        if residual.by_row is not None:
            values += self.scale * self.absorbed(residual.by_row)
            coefficients += tables.exogenous_inverse @ self._sums(residual.by_row, weights)[0]
        return values - exogenous @ coefficients

    def cluster_moments(self, residual: Residual, tables: Tables, weights: Weights) -> Array:
        by_row = self._known() * self.purged(residual, tables, weights)[:, None]
        sums = jax.ops.segment_sum(by_row, self.products.cluster, len(weights))
        on_exogenous, on_instruments = jnp.split(sums, [self.n_exogenous], axis=1)
        return on_instruments - on_exogenous @ tables.on_exogenous[:, : self.n_instruments]

    def _sums(self, by_row: Array, weights: Weights) -> list[Array]:
        weighted = self.absorbed(by_row) * (self.scale * weights[self.products.cluster])
        return jnp.split(weighted @ self._known(), [self.n_exogenous])

    def _known(self) -> Array:
        return self.products.columns[:, : self.n_exogenous + self.n_instruments]

    def _blocks(self) -> list[Array]:
        ends = [self.n_exogenous, self.n_exogenous + self.n_instruments]
        return jnp.split(self.products.columns, ends, axis=1)
