"""A complete polynomial in capital, labour and materials, and the instruments that go with it."""

from collections import OrderedDict

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.polynomials import derivative_tables, monomials, powers, terms
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.parts.production import Column, coefficient_names, stacked

# From (k, l, m) to (k, l - m, m). Scaling labour and materials together then moves only the last.
_ROTATION = np.array([[1.0, 0, 0], [0, 1, 0], [0, -1, 1]])


class Technology(eqx.Module):
    """Coefficients belong to orthonormal terms. The short-run scale depends only on the last
    `n_scale` of them, and the first of those moves it by the same amount in every row."""

    variables: Float[Array, "rows 3"]
    terms: Float[Array, "rows terms"]
    independent: Bool[Array, " terms"]
    lower: Float[Array, "rows lower"]  # a constant and the terms of one degree less
    slopes: Float[Array, "3 lower terms"]  # an input's elasticity is lower @ slopes @ coefficients
    cluster_totals: Float[Array, "clusters lower"]
    names: tuple[str, ...] = eqx.field(static=True)
    degree: int = eqx.field(static=True)

    def __init__(self, sample: Sample, names: tuple[str, ...], degree: int) -> None:
        present = sample.present
        whitened = orthonormalise(stacked(sample, names) @ _ROTATION, present)
        order = np.argsort([2 in term for term in terms(3, degree)], kind="stable")
        basis = orthonormalise(monomials(whitened.columns, degree)[:, order], present)
        by_variable = derivative_tables(3, degree)[:, :, order] @ basis.transform
        self.variables, self.terms = whitened.columns, basis.columns
        self.independent, self.names, self.degree = basis.independent, names, degree
        self.lower = monomials(whitened.columns, degree - 1, constant=True) * present[:, None]
        self.slopes = jnp.tensordot(_ROTATION @ whitened.transform, by_variable, 1)
        self.cluster_totals = jax.ops.segment_sum(self.lower, sample.cluster, len(sample.weights))

    @property
    def n_scale(self) -> int:
        return self.lower.shape[1]

    @property
    def scale_slopes(self) -> Float[Array, "lower n_scale"]:
        return (self.slopes[1] + self.slopes[2])[:, -self.n_scale :]

    def instruments(self, sample: Sample) -> Array:
        """The polynomial in the lagged inputs, and the powers of current capital."""
        return jnp.hstack([self.terms[sample.previous], powers(self.variables[:, 0], self.degree)])

    def mean_lower(self, weights: Array) -> Array:
        totals = weights @ self.cluster_totals
        return totals / totals[0]

    def scale(self, coefficients: Array) -> Column:
        return self.lower @ (self.scale_slopes @ coefficients[-self.n_scale :])

    def elasticities(self, coefficients: Array, at: Array) -> Named:
        """At `lower` they are each row's; at `mean_lower`, their means."""
        values = (self.slopes @ coefficients) @ at.T
        return OrderedDict(zip(coefficient_names(self.names, 1), values, strict=True))
