"""One equation's moments from cross-products, with its exogenous terms partialled out."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarkup.gmm.absorption import Absorbed
from jaxmarkup.gmm.cross_products import CrossProducts
from jaxmarkup.gmm.linalg import centre, inverse, orthonormalise, product, purged_gram
from jaxmarkup.gmm.statistics import group_sums
from jaxmarkup.gmm.system import Weights

Moving = Callable[[Array, Array, Array], Array]


class Residual(NamedTuple):
    """`columns @ loadings`, plus a part `by_row` that is not linear in data."""

    loadings: Float[Array, " columns"]
    by_row: Float[Array, " rows"] | None = None


class Tables(NamedTuple):
    """For the instruments and then the columns, all purged of the exogenous terms."""

    gram: Float[Array, "n n"]
    on_exogenous: Float[Array, "exogenous n"]
    exogenous_inverse: Float[Array, "exogenous exogenous"]

    @classmethod
    def of(cls, gram: Array, n_exogenous: int) -> "Tables":
        """From the Gram matrix of the exogenous terms and then the others, or its first rows."""
        crossed, rest = jnp.split(gram[:, n_exogenous:], [n_exogenous])
        exogenous_inverse = inverse(gram[:n_exogenous, :n_exogenous])
        on_exogenous = exogenous_inverse @ crossed
        # A dummy that a draw lacks is purged to rounding error, which must not count as variation.
        purged = purged_gram(rest, crossed.T[: len(rest)] @ on_exogenous)
        return cls(purged, on_exogenous, exogenous_inverse)


def moments_near(
    columns: Callable[[Array], Float[Array, "columns rows"]],
    parameters: Array,
    projector: Float[Array, "rows n"],
) -> Float[Array, "columns n"]:
    """`columns(parameters) @ projector`, exact in its value and its first derivative.

    One product takes the columns and their slopes over the rows, however many other parameters a
    solver has.
    """
    point = jax.lax.stop_gradient(parameters)
    values, slopes = jax.vmap(
        lambda along: jax.jvp(columns, (point,), (along,)), out_axes=(None, 0)
    )(np.eye(len(point) + 1)[:, 1:])
    # XLA fuses a choice between arrays into a fast loop, and a concatenation into a slow one.
    by_row = jnp.where(np.arange(len(slopes))[:, None, None] == 0, values, slopes)
    return (jnp.append(1.0, parameters - point)[:, None, None] * (by_row @ projector)).sum(0)


class Equation(eqx.Module):
    """E[instruments * residual] = 0, given a constant and exogenous terms such as time dummies.

    Partialling those out changes neither the other coefficients nor J, under any weighting.
    """

    products: CrossProducts
    scale: Float[Array, " rows"]  # one over the root of their count on the rows used, else zero
    independent: Bool[Array, " instruments"]
    transform: Array  # from the given exogenous terms and instruments to orthonormal ones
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
        self.transform, self.n_exogenous = basis.transform, 1 + exogenous.shape[1]

    @property
    def n_instruments(self) -> int:
        return len(self.independent)

    @property
    def parts(self) -> list[Array]:
        """The exogenous terms, the instruments and the columns, each times `scale`."""
        ends = [self.n_exogenous, self.n_exogenous + self.n_instruments]
        return jnp.split(self.products.columns, ends, axis=1)

    def tables(self, weights: Weights) -> Tables:
        return Tables.of(self.products(weights), self.n_exogenous)

    def moments(self, residual: Residual, tables: Tables, weights: Weights) -> Array:
        count = self.n_instruments
        moments = product(tables.gram[:count, count:], residual.loadings)
        if residual.by_row is None:
            return moments
        return moments + self.summed(residual.by_row, tables, weights)

    def summed(self, by_row: Float[Array, "... rows"], tables: Tables, weights: Weights) -> Array:
        """The moments of any columns."""
        weighted = self.absorbed(by_row.T).T * (self.scale * weights[self.products.cluster])
        known = self._purge(tables)
        return (weighted @ self.products.columns)[..., : len(known)] @ known

    def projector(self, tables: Tables, weights: Weights) -> Float[Array, "rows instruments"]:
        """What takes any residual by row to its moments. A solver forms it once for all steps."""
        by_row = self.scale * weights[self.products.cluster]
        return self.absorbed(self.instruments(tables) * by_row[:, None])

    def instruments(self, tables: Tables) -> Float[Array, "rows instruments"]:
        """Net of the exogenous terms, and times `scale`."""
        exogenous, instruments, _ = self.parts
        return instruments - exogenous @ tables.on_exogenous[:, : self.n_instruments]

    def purged(self, residual: Residual, tables: Tables, weights: Weights) -> Array:
        """The residual of each row, net of the exogenous terms and times `scale`."""
        columns, by_row = self.products.columns, jnp.zeros(())
        coefficients = tables.on_exogenous[:, self.n_instruments :] @ residual.loadings
        if residual.by_row is not None:
            by_row = self.scale * self.absorbed(residual.by_row)
            sums = (by_row * weights[self.products.cluster]) @ columns
            coefficients += tables.exogenous_inverse @ sums[: self.n_exogenous]
        loadings = -coefficients, jnp.zeros(self.n_instruments), residual.loadings
        return by_row + columns @ jnp.concatenate(loadings)

    def cluster_moments(self, residual: Residual, tables: Tables, weights: Weights) -> Array:
        known = self._purge(tables)
        by_row = (
            self.products.columns[:, : len(known)] * self.purged(residual, tables, weights)[:, None]
        )
        return group_sums(by_row, self.products.cluster, len(weights)) @ known

    def through_data(self, residual: Residual, tables: Tables, weights: Weights) -> Moving:
        """A function of the given exogenous terms, instruments and columns with the moments'
        derivative in them. Partialling out needs none, being orthogonal to what is left."""
        by_row = self.scale * weights[self.products.cluster]
        errors, projector = (
            by_row * self.purged(residual, tables, weights),
            self.projector(tables, weights),
        )
        count = self.n_exogenous - 1
        on_exogenous = tables.on_exogenous[1:, self.n_instruments :] @ residual.loadings
        on_exogenous = self.transform[:count, :count] @ on_exogenous
        to_purged = self.transform @ self._purge(tables)[1:]

        def moments(exogenous: Array, instruments: Array, columns: Array) -> Array:
            moved = columns @ residual.loadings - exogenous @ on_exogenous
            sums = jnp.concatenate([errors @ exogenous, errors @ instruments])
            return sums @ to_purged + moved @ projector

        return moments

    def _purge(self, tables: Tables) -> Float[Array, "known instruments"]:
        count = self.n_instruments
        return jnp.vstack([-tables.on_exogenous[:, :count], jnp.eye(count)])
