"""Chernozhukov and Hong's quasi-likelihood, with the moments' variance at the trial value."""

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

# Up to this many moments, elimination over all points at once beats a factorisation of each.
_ELIMINATED = 12


def criterion_and_log_determinant(
    moments: Float[Array, "moments points"], variance: Float[Array, "moments moments points"]
) -> tuple[Array, Array]:
    """g'Σ⁻¹g and ln det Σ; NaN where Σ is singular."""
    if len(moments) > _ELIMINATED:
        factor = jnp.linalg.cholesky(jnp.moveaxis(variance, -1, 0))
        white = solve_triangular(factor, moments.T[..., None], lower=True)
        return (white**2).sum((1, 2)), 2 * jnp.log(jnp.diagonal(factor, 0, 1, 2)).sum(1)
    criterion = log_determinant = jnp.zeros(moments.shape[1])
    for _ in range(len(moments)):
        pivot = variance[0, 0]
        criterion += moments[0] ** 2 / pivot
        log_determinant += jnp.log(pivot)
        slopes = variance[1:, 0] / pivot
        moments = moments[1:] - slopes * moments[0]
        variance = variance[1:, 1:] - slopes[:, None] * variance[0, 1:]
    return criterion, log_determinant


def log_quasi_likelihood(moments: Array, variance: Array) -> Array:
    """Without the determinant, the mass would drift to where the moments are merely noisy."""
    total = -sum(criterion_and_log_determinant(moments, variance)) / 2
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)
