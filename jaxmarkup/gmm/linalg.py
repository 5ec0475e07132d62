"""Linear algebra on Gram matrices that may be singular.

Shapes are fixed under `jit`, so a column that depends on earlier ones cannot be removed. It gets a
zero row instead: a dummy that a bootstrap draw lacks, or padding, then changes nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmarkup.gmm.rows import weighted_gram

Matrix = Float[Array, "n n"]

# A column is dependent if earlier ones explain all but this share of its sum of squares.
DEPENDENT = 1e-10
_ROUNDING = 1e-22
# Or if the rest is this share of the terms that cancel in it, and so may be their rounding error.
_CANCELLED = 1e-14
_UNROLLED = 4
_LONGEST_FUSED_SUM = 32  # XLA writes out the terms of a longer one before it adds them
# Above twice this size, eliminating this many columns by one matrix product is the faster.
_BLOCK = 16


def _at(array: Array, index: Array) -> Array:
    """`array[index]`, without the many operations that allow for a negative index."""
    row: Array = lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)
    return row


def _transposed(matrix: Array) -> Array:
    """Written out, so that XLA takes the fastest of its matrix products."""
    found: Array = lax.optimization_barrier(matrix.T)
    return found


def _floors(gram: Matrix) -> Array:
    return DEPENDENT * diagonal(gram) + _ROUNDING


def _reciprocal(pivot: Array, floor: Array) -> Array:
    # Written so that a NaN pivot counts as live, and spreads instead of vanishing.
    return lax.select(pivot <= floor, lax.full_like(pivot, 0), 1 / pivot)


def _traced_once(function: Callable[[Matrix], Matrix]) -> "jax.custom_jvp[Matrix]":
    """With a derivative of its own. The inner `jit` lets JAX trace each size only once."""
    return jax.custom_jvp(jax.jit(function))


@_traced_once
def inverse(gram: Matrix) -> Matrix:
    """A generalised inverse by the sweep operator, zero in dependent rows and columns."""
    size, floors = len(gram), _floors(gram)
    if size <= 1:
        return _reciprocal(gram, floors)
    if size > 2 * _BLOCK:
        factor = _by_blocks(gram)
        return factor.T @ factor

    def sweep(index: Array, swept: Matrix) -> Matrix:
        here, row = np.arange(size) == index, _at(swept, index)
        column = lax.select(here, lax.full_like(row, -1), row)
        rest = lax.select(here[:, None] | here[None], lax.full_like(swept, 0), swept)
        return rest - _reciprocal(_at(row, index), _at(floors, index)) * (column[:, None] * column)

    swept: Matrix = lax.fori_loop(0, size, sweep, gram, unroll=size <= _UNROLLED)
    return -swept


@inverse.defjvp
def _inverse_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result


@_traced_once
def whitener(gram: Matrix) -> Matrix:
    """The inverse Cholesky factor M, so that M gram M' is the identity on independent columns."""
    size = len(gram)
    if size > 2 * _BLOCK:
        return _by_blocks(gram)
    return _eliminated(jnp.hstack([gram, np.eye(size)]), 0, gram)[:, size:] if size else gram


def _by_blocks(gram: Matrix) -> Matrix:
    padded = jnp.pad(gram, (0, -len(gram) % _BLOCK))
    size = len(padded)

    def eliminate(number: Array, augmented: Array) -> Array:
        first = number * _BLOCK
        rows = _eliminated(lax.dynamic_slice_in_dim(augmented, first, _BLOCK), first, padded)
        later = jnp.where(np.arange(size) >= first + _BLOCK, rows[:, :size], 0.0)
        return lax.dynamic_update_slice_in_dim(
            augmented - _transposed(later) @ rows, rows, first, 0
        )

    start = jnp.hstack([padded, jnp.eye(size)])
    reduced: Array = lax.fori_loop(0, size // _BLOCK, eliminate, start)
    return reduced[: len(gram), size : size + len(gram)]


def _eliminated(rows: Array, first: Array | int, gram: Matrix) -> Array:
    """Gaussian elimination among the rows from `first` on of the matrix [gram, identity]."""
    count, squares, floors = len(rows), diagonal(gram), _floors(gram)

    def eliminate(index: Array, rows: Array) -> Array:
        row, position = _at(rows, index), np.arange(count)[:, None]
        cancelled = (row[len(gram) :] ** 2 * squares).sum()
        floor = lax.max(_at(floors, first + index), _CANCELLED * cancelled)
        reciprocal = _reciprocal(_at(row, first + index), floor)
        column = lax.dynamic_slice_in_dim(row, first, count, allow_negative_indices=False)
        below = rows - reciprocal * (column[:, None] * row) * (position > index)
        return jnp.where(position == index, row * jnp.sqrt(reciprocal), below)

    reduced: Array = lax.fori_loop(0, count, eliminate, rows)
    return reduced


@whitener.defjvp
def _whitener_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    factor = whitener(*primals)
    inner = factor @ tangents[0] @ factor.T
    return factor, -(inner * (np.tri(len(inner)) - np.eye(len(inner)) / 2)) @ factor


def diagonal(matrix: Matrix) -> Array:
    """As a sum, which compiles and runs faster than the gather of `jnp.diag`."""
    return lax.select(np.eye(len(matrix), dtype=bool), matrix, lax.full_like(matrix, 0)).sum(0)


def product(matrix: Array, right: Array) -> Array:
    """A matrix product that XLA fuses with its neighbours: at small sizes a call costs more."""
    if matrix.shape[1] > _LONGEST_FUSED_SUM:
        return right @ _transposed(matrix) if right.ndim == 1 else matrix @ right
    return (matrix * right).sum(1) if right.ndim == 1 else (matrix[:, :, None] * right).sum(1)


def rank(factor: Matrix) -> Array:
    """How many columns a whitener kept."""
    return jnp.sum(diagonal(factor) != 0)


def purged_gram(gram: Float[Array, "n wider"], explained: Float[Array, "n wider"]) -> Array:
    """Their difference, with zeros for a column of which only rounding error is left."""
    rest, size = gram - explained, len(gram)
    gone = diagonal(rest[:, :size]) <= DEPENDENT * diagonal(gram[:, :size])
    return jnp.where(gone[:, None] | jnp.pad(gone, (0, gram.shape[1] - size)), 0.0, rest)


def regress(design: Float[Array, "rows n"], target: Array, weights: Float[Array, " rows"]) -> Array:
    """Weighted least-squares coefficients, zero on dependent columns."""
    found: Array = regress_with(inverse(weighted_gram(design, weights)), design, target, weights)
    return found


@eqx.filter_custom_jvp
def regress_with(gram_inverse: Matrix, design: Array, target: Array, weights: Array) -> Array:
    """`regress`, given the inverse of the same design's Gram matrix under the same weights."""
    return gram_inverse @ ((target.T * weights) @ design).T


def _regress_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Through the residuals: the Gram matrix's own derivative would cost a pass for each column."""
    coefficients = regress_with(*primals)

    def step(design: Array, target: Array, weights: Array) -> Array:
        residuals: Array = target - design @ coefficients
        return primals[0] @ ((residuals.T * weights) @ design).T

    return coefficients, eqx.filter_jvp(step, primals[1:], tangents[1:])[1]


regress_with.def_jvp(_regress_jvp)


class Basis(NamedTuple):
    """`columns = (original - mean) @ transform`: uncorrelated, of unit variance, zero off-mask."""

    columns: Float[Array, "rows n"]
    mean: Float[Array, " n"]
    transform: Matrix

    @property
    def independent(self) -> Bool[Array, " n"]:
        return diagonal(self.transform) != 0


def centre(columns: Float[Array, "rows n"], mask: Bool[Array, " rows"]) -> tuple[Array, Array]:
    """Deviations from the mean over `mask`, zero elsewhere, and that mean."""
    mean = jnp.where(mask[:, None], columns, 0.0).sum(0) / mask.sum()
    return jnp.where(mask[:, None], columns - mean, 0.0), mean


def orthonormalise(columns: Float[Array, "rows n"], mask: Bool[Array, " rows"]) -> Basis:
    """Gram-Schmidt from left to right over the rows in `mask`; dependent columns become zero."""
    centred, mean = centre(columns, mask)
    covariance = centred.T @ centred / mask.sum()
    variance = diagonal(covariance)
    # Centring a constant leaves rounding error, which scaling would blow up into a regressor.
    scale = jnp.where(variance > 1e-20 * mean**2, lax.rsqrt(variance), 0.0)
    transform = scale[:, None] * whitener(covariance * jnp.outer(scale, scale)).T
    # Only the span matters, so a basis is held fixed when the columns move with the weights.
    transform = lax.stop_gradient(transform)
    return Basis(centred @ transform, mean, transform)


def last_varies(effects: Array, columns: Array, mask: Bool[Array, " rows"]) -> Array:
    """Whether the last column holds anything beyond the effects and the columns before it."""
    return orthonormalise(jnp.hstack([effects, columns]), mask).independent[-1]
