"""Linear algebra on Gram matrices that may be singular.

Shapes are fixed under `jit`, so a column that depends on earlier ones cannot be removed. It gets a
zero row instead: a dummy that a bootstrap draw lacks, or padding, then changes nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

Matrix = Float[Array, "n n"]

# A column is dependent if earlier ones explain all but this share of its sum of squares.
DEPENDENT = 1e-10
_ROUNDING = 1e-22
_UNROLLED = 4


def _reciprocal_pivot(reduced: Matrix, gram: Matrix, index: Array) -> Array:
    pivot = reduced[index, index]
    # Written so that a NaN pivot counts as live, and spreads instead of vanishing.
    return jnp.where(pivot <= DEPENDENT * gram[index, index] + _ROUNDING, 0.0, 1 / pivot)


@jax.custom_jvp
def inverse(gram: Matrix) -> Matrix:
    """A generalised inverse by the sweep operator, zero in dependent rows and columns."""
    size = len(gram)
    if size == 0:
        return gram

    def sweep(index: Array, swept: Matrix) -> Matrix:
        here = jnp.arange(size) == index
        column = jnp.where(here, -1.0, swept[index])
        rest = jnp.where(here[:, None] | here, 0.0, swept)
        return rest - _reciprocal_pivot(swept, gram, index) * jnp.outer(column, column)

    swept: Matrix = lax.fori_loop(0, size, sweep, gram, unroll=size <= _UNROLLED)
    return -swept


@inverse.defjvp
def _inverse_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result


@jax.custom_jvp
def whitener(gram: Matrix) -> Matrix:
    """The inverse Cholesky factor M, so that M gram M' is the identity on independent columns."""
    size = len(gram)
    if size == 0:
        return gram

    def eliminate(index: Array, augmented: Array) -> Array:
        reciprocal = _reciprocal_pivot(augmented, gram, index)
        row, position = augmented[index], jnp.arange(size)[:, None]
        below = augmented - reciprocal * jnp.outer(row[:size], row) * (position > index)
        return jnp.where(position == index, row * jnp.sqrt(reciprocal), below)

    reduced: Array = lax.fori_loop(0, size, eliminate, jnp.hstack([gram, jnp.eye(size)]))
    return reduced[:, size:]


@whitener.defjvp
def _whitener_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    factor = whitener(*primals)
    inner = factor @ tangents[0] @ factor.T
    return factor, -(jnp.tril(inner, -1) + jnp.diag(jnp.diag(inner)) / 2) @ factor


def rank(factor: Matrix) -> Array:
    """How many columns a whitener kept."""
    return jnp.sum(jnp.diag(factor) != 0)


def weighted_gram(columns: Float[Array, "rows n"], weights: Float[Array, " rows"]) -> Matrix:
    return (columns * weights[:, None]).T @ columns


def regress(design: Float[Array, "rows n"], target: Array, weights: Float[Array, " rows"]) -> Array:
    """Weighted least-squares coefficients, zero on dependent columns."""
    return regress_with(inverse(weighted_gram(design, weights)), design, target, weights)


@jax.custom_jvp
def regress_with(gram_inverse: Matrix, design: Array, target: Array, weights: Array) -> Array:
    """`regress`, given the inverse of the same design's Gram matrix under the same weights."""
    return gram_inverse @ ((target.T * weights) @ design).T


@regress_with.defjvp
def _regress_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Through the residuals: the Gram matrix's own derivative would cost a pass for each column."""
    (gram_inverse, design, target, weights), (_, by_design, by_target, by_weight) = (
        primals,
        tangents,
    )
    coefficients = regress_with(*primals)
    residuals, moved = (target - design @ coefficients).T, (by_target - by_design @ coefficients).T
    change = (by_weight * residuals + weights * moved) @ design + (weights * residuals) @ by_design
    return coefficients, gram_inverse @ change.T


class Basis(NamedTuple):
    """`columns = (original - mean) @ transform`: uncorrelated, of unit variance, zero off-mask."""

    columns: Float[Array, "rows n"]
    mean: Float[Array, " n"]
    transform: Matrix

    @property
    def independent(self) -> Bool[Array, " n"]:
        return jnp.diag(self.transform) != 0


def centre(columns: Float[Array, "rows n"], mask: Bool[Array, " rows"]) -> tuple[Array, Array]:
    """Deviations from the mean over `mask`, zero elsewhere, and that mean."""
    mean = jnp.where(mask[:, None], columns, 0.0).sum(0) / mask.sum()
    return jnp.where(mask[:, None], columns - mean, 0.0), mean


def orthonormalise(columns: Float[Array, "rows n"], mask: Bool[Array, " rows"]) -> Basis:
    """Gram-Schmidt from left to right over the rows in `mask`; dependent columns become zero."""
    centred, mean = centre(columns, mask)
    covariance = centred.T @ centred / mask.sum()
    variance = jnp.diag(covariance)
    # Centring a constant leaves rounding error, which scaling would blow up into a regressor.
    scale = jnp.where(variance > 1e-20 * mean**2, lax.rsqrt(variance), 0.0)
    transform = scale[:, None] * whitener(covariance * jnp.outer(scale, scale)).T
    # Only the span matters, so a basis is held fixed when the columns move with the weights.
    transform = lax.stop_gradient(transform)
    return Basis(centred @ transform, mean, transform)


def last_varies(effects: Array, columns: Array, mask: Bool[Array, " rows"]) -> Array:
    """Whether the last column holds anything beyond the effects and the columns before it."""
    return orthonormalise(jnp.hstack([effects, columns]), mask).independent[-1]
