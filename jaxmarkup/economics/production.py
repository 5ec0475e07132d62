"""Production functions and their elasticities."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.economics.polynomials import derivative_tables, monomials, terms

DEGREES = {"cobb-douglas": 1, "translog": 2}


def log_output(
    coefficients: Float[Array, " terms"], log_inputs: Float[Array, " inputs"], degree: int
) -> Float[Array, ""]:
    """A complete polynomial in log inputs: Cobb-Douglas at degree 1, translog at degree 2.

    It is ln F in equation 3 of Doraszelski and Jaumandreu, without a constant.
    """
    return monomials(log_inputs, degree) @ coefficients


def elasticities(
    coefficients: Float[Array, " terms"], log_inputs: Float[Array, "rows inputs"], degree: int
) -> Float[Array, "rows inputs"]:
    """Each row's derivatives of `log_output` in the log inputs."""
    slopes = derivative_tables(log_inputs.shape[-1], degree) @ coefficients
    by_row: Array = monomials(log_inputs, degree - 1, constant=True) @ slopes.T
    return by_row


def ces(at_origin: Array, power: Array, log_inputs: Float[Array, " inputs"]) -> Float[Array, ""]:
    """CES log output, from the elasticities at zero inputs. `power` is 1 - 1 / substitution."""
    power, scale = power + jnp.where(jnp.abs(power) < 1e-6, 2e-6, 0.0), at_origin.sum()
    return scale * jnp.log1p(at_origin @ jnp.expm1(power * log_inputs) / scale) / power


def quality_adjusted_terms(inputs: Array, quality: Array, translog: bool) -> Array:
    """The production function's terms in (l, m, k), then those of the input-price control.

    De Loecker, Goldberg, Khandelwal and Pavcnik, equation 22.
    """
    if not translog:
        return jnp.concatenate([inputs, quality], axis=-1)
    crossed = (quality[..., :, None] * inputs[..., None, :]).reshape(*inputs.shape[:-1], -1)
    triple = inputs[..., :1] * inputs[..., 1:2] * inputs[..., 2:]
    return jnp.concatenate([monomials(inputs, 2), triple, quality, crossed], axis=-1)


def integrated_elasticity(coefficients: Array, log_inputs: Array, degree: int) -> Array:
    """The first input's elasticity, a polynomial with a constant, integrated over that input.

    In Gandhi, Navarro and Rivers's method it is all of log output that depends on that input.
    """
    order = np.array([1 + term.count(0) for term in ((), *terms(log_inputs.shape[-1], degree))])
    return log_inputs[..., 0] * (
        monomials(log_inputs, degree, constant=True) @ (coefficients / order)
    )
