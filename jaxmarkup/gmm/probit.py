"""A weighted probit, differentiable in its weights and its regressors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.gmm.linalg import inverse
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.statistics import Column

_LOWEST_INDEX = -30.0  # further out, the normal density and its integral both underflow
_TOLERANCE = 1e-8
_MAX_STEPS = 40


def normal_cdf(index: Array) -> Array:
    """Several times as fast as JAX's `ndtr`, and as exact."""
    return lax.erfc(-index / np.sqrt(2)) / 2


def inverse_mills(index: Array) -> Array:
    index = jnp.maximum(index, _LOWEST_INDEX)
    return jax.scipy.stats.norm.pdf(index) / normal_cdf(index)


class Probit(NamedTuple):
    """The maximum of the likelihood, with no derivative of its own."""

    coefficients: Float[Array, " n"]
    variance: Float[Array, "n n"]
    converged: Array

    @classmethod
    def of(
        cls,
        design: Float[Array, "rows n"],
        outcome: Column,
        weights: Column,
        start: Array | None = None,
    ) -> "Probit":
        design, weights = lax.stop_gradient((design, weights))

        def newton(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            coefficients, _, _, count = carry
            slopes, bends = _slopes(design @ coefficients, outcome)
            variance = inverse(weighted_gram(design, weights * bends))
            move = variance @ ((weights * slopes) @ design)
            return coefficients + move, variance, jnp.abs(move).max(), count + 1

        size = design.shape[1]
        coefficients, variance, last_move, _ = lax.while_loop(
            lambda carry: (carry[2] > _TOLERANCE) & (carry[3] < _MAX_STEPS),
            newton,
            (
                jnp.zeros(size) if start is None else start,
                jnp.zeros((size, size)),
                jnp.array(jnp.inf),
                jnp.array(0),
            ),
        )
        return cls(coefficients, variance, jnp.less_equal(last_move, _TOLERANCE))

    def fitted(
        self,
        design: Float[Array, "rows n"],
        outcome: Column,
        weights: Column,
        moving: tuple[Float[Array, "rows few"], Float[Array, "few n"]] | None = None,
    ) -> Column:
        """Each row's index. One more step moves nothing, but carries the derivative.

        If a fixed design stands for one that a few columns move, `moving` has those and their
        loadings in it. That is far cheaper to differentiate than the whole design.
        """
        columns, loadings = moving or (design[:, :0], jnp.zeros((0, design.shape[1])))
        change = columns - lax.stop_gradient(columns)
        index = design @ self.coefficients + change @ (loadings @ self.coefficients)
        slopes = weights * _slopes(index, outcome)[0]
        return index + design @ (self.variance @ (slopes @ design + slopes @ change @ loadings))


def _slopes(index: Column, outcome: Column) -> tuple[Column, Column]:
    """The first and negative second derivatives of each row's log likelihood in its index."""
    sign = 2 * outcome - 1
    index = jnp.maximum(sign * index, _LOWEST_INDEX)
    mills = inverse_mills(index)
    return sign * mills, mills * (mills + index)
