"""Complete polynomials in several variables."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Sequence
from functools import cache, reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


@cache
def terms(n_variables: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """The factors of each monomial of degree 1 to `degree`, lower degrees first."""
    return tuple(
        factors
        for order in range(1, degree + 1)
        for factors in itertools.combinations_with_replacement(range(n_variables), order)
    )


def count_terms(n_variables: int, degree: int) -> int:
    return math.comb(n_variables + degree, degree) - 1


def monomials(
    x: Float[Array, "*rows variables"], degree: int, *, constant: bool = False
) -> Float[Array, "*rows terms"]:
    """The monomials in the order of `terms`, after a constant if one is asked for."""
    n_variables = x.shape[-1]
    if not (degree and n_variables):
        return jnp.ones((*x.shape[:-1], int(constant)))
    listed = ((), *terms(n_variables, degree)) if constant else terms(n_variables, degree)
    # Short monomials are filled up with a column of ones, so that each is one fused product.
    factors = np.array([term + (n_variables,) * (degree - len(term)) for term in listed], np.uint32)
    extended = jnp.concatenate([x, jnp.ones((*x.shape[:-1], 1))], axis=-1)
    if x.ndim == 1:  # a solver's point, for which each operation costs more than its arithmetic
        terms_at_point: Array = reduce(operator.mul, extended[factors.T])
        return terms_at_point
    result = extended[..., factors[:, 0]]
    for position in range(1, degree):
        result = result * extended[..., factors[:, position]]
    return result


@cache
def derivative_tables(n_variables: int, degree: int) -> Float[np.ndarray, "variables lower terms"]:
    """Maps from coefficients to those of each partial derivative, whose terms start with 1."""
    lower = [(), *terms(n_variables, degree - 1)]
    tables = np.zeros((n_variables, len(lower), count_terms(n_variables, degree)))
    for position, term in enumerate(terms(n_variables, degree)):
        for place, variable in enumerate(term):
            tables[variable, lower.index(term[:place] + term[place + 1 :]), position] += 1
    return tables


def powers(x: Float[Array, "*rows"], degree: int) -> Float[Array, "*rows degree"]:
    return jnp.stack([x**power for power in range(1, degree + 1)], axis=-1)


def term_names(names: Sequence[str], degree: int) -> list[str]:
    """Names such as `l`, `l^2` and `l*k`, in the order of `terms`."""

    def factor(index: int, power: int) -> str:
        return names[index] if power == 1 else f"{names[index]}^{power}"

    return [
        "*".join(itertools.starmap(factor, Counter(term).items()))
        for term in terms(len(names), degree)
    ]
