"""The moments of a regression's residual, where the target and some regressors move.

Those are lists of columns, since XLA fuses their arithmetic and would copy a stack of them.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.gmm.equation import Tables
from jaxmarkup.gmm.linalg import inverse, product, purged_gram
from jaxmarkup.gmm.statistics import Column


class Regression(NamedTuple):
    """Of the target on the terms and the exogenous columns."""

    target: Column
    terms: list[Column]
    exogenous: Float[Array, "rows exogenous"]
    instruments: Float[Array, "rows instruments"]
    weights: Column


class Fitted(NamedTuple):
    moments: Float[Array, " instruments"]
    first_slope: Array  # were the first term the only one
    exogenous_coefficients: Float[Array, " exogenous"]


class _Solution(NamedTuple):
    slopes: Float[Array, " terms"]
    precision: Float[Array, "terms terms"]
    on_exogenous: Float[Array, "exogenous both"]  # of the target, and then of the terms
    with_instruments: Float[Array, "instruments terms"]  # net of the exogenous columns


@eqx.filter_custom_jvp
def residual_moments(regression: Regression, tables: Tables) -> Fitted:
    """`tables` are those of the exogenous columns and the instruments, under the same weights."""
    return _fitted(regression, tables, _solved(regression, tables))


def _jvp(primals: Any, tangents: Any) -> Any:
    """The solution has no first-order effect, so no sum of products is differentiated."""
    (regression, tables), solution = primals, _solved(*primals)
    return eqx.filter_jvp(lambda own: _fitted(own, tables, solution), (regression,), tangents[:1])


residual_moments.def_jvp(_jvp)


def _solved(regression: Regression, tables: Tables) -> _Solution:
    target, terms, exogenous, instruments, weights = regression
    both = jnp.stack([target, *terms])
    weighted = both * weights
    # Joined to the transposition, a product would go to the slower of XLA's two libraries.
    with_exogenous, with_instruments = (
        lax.optimization_barrier(weighted @ own).T for own in (exogenous, instruments)
    )
    on_exogenous = product(tables.exogenous_inverse, with_exogenous)
    gram = purged_gram(weighted @ both.T, product(with_exogenous.T, on_exogenous))
    precision = inverse(gram[1:, 1:])
    with_instruments -= product(tables.on_exogenous.T, with_exogenous)
    slopes = product(precision, gram[1:, 0])
    return _Solution(slopes, precision, on_exogenous, with_instruments[:, 1:])


def _fitted(regression: Regression, tables: Tables, solution: _Solution) -> Fitted:
    """After a step of Newton's method from the solution, which also wins back lost digits."""
    target, terms, exogenous, instruments, weights = regression
    slopes, precision, on_exogenous, with_instruments = solution
    of_target, of_terms = on_exogenous[:, 0], on_exogenous[:, 1:]
    coefficients = of_target - product(of_terms, slopes)
    fit = sum((term * slopes[at] for at, term in enumerate(terms)), exogenous @ coefficients)
    residual = weights * (target - fit)

    missed, with_terms = residual @ exogenous, jnp.stack([term @ residual for term in terms])
    step = product(precision, with_terms - product(of_terms.T, missed))
    explained = product(tables.on_exogenous.T, missed) + product(with_instruments, step)
    coefficients += product(tables.exogenous_inverse, missed) - product(of_terms, step)

    first = terms[0] - exogenous @ of_terms[:, 0]
    first_slope = (weights * first) @ (target - exogenous @ of_target) / ((weights * first) @ first)
    return Fitted(residual @ instruments - explained, first_slope, coefficients)
