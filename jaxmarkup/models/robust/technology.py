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
from jaxmarkup.models.parts.production import Column, coefficient_names, stacked

# From (k, l, m) to variables of which scaling the flexible inputs together moves only the last.
_ROTATIONS = {
    "both": np.array([[1.0, 0, 0], [0, 1, 0], [0, -1, 1]]),
    "materials": np.eye(3),
    "labor": np.eye(3)[[0, 2, 1]],
}
_FLEXIBLE = {"both": [1, 2], "materials": [2], "labor": [1]}


class Technology(eqx.Module):
    """Coefficients belong to orthonormal terms. The short-run scale depends only on the last
    `n_scale` of them, and the first of those moves it by the same amount in every row."""

    variables: Float[Array, "rows 3"]
    terms: Float[Array, "rows terms"]
    independent: Bool[Array, " terms"]
    lower_terms: Float[Array, "lower rows"]  # a constant and the terms of one degree less
    slopes: Float[Array, "3 lower terms"]  # an input's elasticity is lower @ slopes @ coefficients
    cluster_totals: Float[Array, "clusters lower"]
    names: tuple[str, ...] = eqx.field(static=True)
    degree: int = eqx.field(static=True)
    flexible: str = eqx.field(static=True)
    trend_sd: Array | None

    def __init__(
        self, sample: Sample, names: tuple[str, ...], degree: int, flexible: str, trend: str | None
    ) -> None:
        present, rotation = sample.present, _ROTATIONS[flexible]
        whitened = orthonormalise(stacked(sample, names) @ rotation, present)
        listed, tables = list(terms(3, degree)), derivative_tables(3, degree)
        columns = monomials(whitened.columns, degree)
        lower = monomials(whitened.columns, degree - 1, constant=True) * present[:, None]
        self.trend_sd = None
        if trend is not None:
            # Each input times the trend: the first-order effect of any input's rising efficiency.
            time = orthonormalise(stacked(sample, (trend,)), present)
            columns = jnp.hstack([columns, time.columns * whitened.columns])
            lower, self.trend_sd = jnp.hstack([lower, time.columns]), 1 / time.transform[0, 0]
            listed += [(0,), (1,), (2,)]
            tables = np.pad(tables, ((0, 0), (0, 1), (0, 3)))
            tables[:, -1, -3:] = np.eye(3)
        order = np.argsort([2 in term for term in listed], kind="stable")
        basis = orthonormalise(columns[:, order], present)
        self.variables, self.terms, self.lower_terms = whitened.columns, basis.columns, lower.T
        self.independent, self.names = basis.independent, names
        self.degree, self.flexible = degree, flexible
        by_variable = tables[:, :, order] @ basis.transform
        self.slopes = jnp.tensordot(rotation @ whitened.transform, by_variable, 1)
        self.cluster_totals = jax.ops.segment_sum(lower, sample.cluster, len(sample.weights))

    @property
    def lower(self) -> Float[Array, "rows lower"]:
        return self.lower_terms.T

    @property
    def n_scale(self) -> int:
        return len(self.lower_terms)

    @property
    def scale_slopes(self) -> Float[Array, "lower n_scale"]:
        return self.slopes[np.array(_FLEXIBLE[self.flexible])].sum(0)[:, -self.n_scale :]

    def instruments(self, sample: Sample) -> Array:
        """The polynomial in the lagged inputs, and the powers of current capital."""
        return jnp.hstack([self.terms[sample.previous], powers(self.variables[:, 0], self.degree)])

    def mean_lower(self, weights: Array) -> Array:
        totals = weights @ self.cluster_totals
        return totals / totals[0]

    def on_lower(self, coefficients: Array) -> Float[Array, " lower"]:
        """The short-run scale's coefficients."""
        return self.scale_slopes @ coefficients[-self.n_scale :]

    def scale(self, coefficients: Array) -> Column:
        return self.on_lower(coefficients) @ self.lower_terms

    def elasticities(self, coefficients: Array, at: Array) -> Named:
        """At `lower` they are each row's; at `mean_lower`, their means."""
        values = (self.slopes @ coefficients) @ at.T
        return OrderedDict(zip(coefficient_names(self.names, 1), values, strict=True))

    def trends(self, coefficients: Array) -> Named:
        """How much each elasticity rises for each unit of the trend, at given inputs."""
        if self.trend_sd is None:
            return OrderedDict()
        values = self.slopes[:, -1] @ coefficients / self.trend_sd
        names = (f"elasticity_trend[{name}]" for name in self.names)
        return OrderedDict(zip(names, values, strict=True))
