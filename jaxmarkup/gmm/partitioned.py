"""Least squares on a few terms that move with the parameters, beside many columns that do not."""

from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array, Float

from jaxmarkup.gmm.linalg import inverse, product, purged_gram
from jaxmarkup.gmm.statistics import Column


class Regression(NamedTuple):
    target: Column
    terms: Float[Array, "rows terms"]
    exogenous: Float[Array, "rows exogenous"]
    weights: Column


class Coefficients(NamedTuple):
    terms: Float[Array, " terms"]
    exogenous: Float[Array, " exogenous"]


class _Normal(NamedTuple):
    """The normal equations, with the exogenous columns partialled out of the terms."""

    exogenous_inverse: Float[Array, "exogenous exogenous"]
    on_exogenous: Float[Array, "exogenous terms"]
    terms_inverse: Float[Array, "terms terms"]

    @classmethod
    def of(cls, regression: Regression, exogenous_inverse: Array) -> "_Normal":
        weighted = regression.terms.T * regression.weights
        crossed = weighted @ regression.exogenous
        on_exogenous = product(exogenous_inverse, crossed.T)
        gram = purged_gram(weighted @ regression.terms, product(crossed, on_exogenous))
        return cls(exogenous_inverse, on_exogenous, inverse(gram))

    def solve(self, regression: Regression, target: Column) -> Coefficients:
        weighted = regression.weights * target
        with_exogenous = weighted @ regression.exogenous
        with_terms = weighted @ regression.terms - product(self.on_exogenous.T, with_exogenous)
        slopes = product(self.terms_inverse, with_terms)
        rest = product(self.exogenous_inverse, with_exogenous) - product(self.on_exogenous, slopes)
        return Coefficients(slopes, rest)


@eqx.filter_custom_jvp
def regress_beside(regression: Regression, exogenous_inverse: Array) -> Coefficients:
    """Given the inverse of the exogenous columns' Gram matrix under the same weights."""
    return _Normal.of(regression, exogenous_inverse).solve(regression, regression.target)


def _regress_jvp(
    primals: tuple[Regression, Array], tangents: tuple[Regression, Array]
) -> tuple[Coefficients, Coefficients]:
    """Through the residual: the Gram matrix's own derivative would cost a pass for each column."""
    normal = _Normal.of(*primals)
    found = normal.solve(primals[0], primals[0].target)

    def correction(moved: Regression) -> Coefficients:
        fit = product(moved.terms, found.terms) + moved.exogenous @ found.exogenous
        return normal.solve(moved, moved.target - fit)

    return found, eqx.filter_jvp(correction, primals[:1], tangents[:1])[1]


regress_beside.def_jvp(_regress_jvp)
