"""A polynomial production function fitted on conditioned data, and what follows from it."""

from collections import OrderedDict
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarkup import economics
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.polynomials import term_names
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.statistics import weighted_mean_where, weighted_median

Column = Float[Array, " rows"]


def stacked(sample: Sample, expressions: Sequence[str]) -> Float[Array, "rows n"]:
    if not expressions:
        return jnp.zeros((len(sample.present), 0))
    return jnp.stack([sample.values[expression] for expression in expressions], axis=1)


def mean_log(values: Array, rows: Array) -> Array:
    """Over those of the rows that are positive; NaN if none is."""
    rows &= values > 0
    return jnp.log(jnp.where(rows, values, 1.0)).mean(where=rows)


def coefficient_names(inputs: Sequence[str], degree: int) -> list[str]:
    """A Cobb-Douglas coefficient is an elasticity, and goes by that name alone."""
    prefix = "elasticity" if degree == 1 else "coefficient"
    return [f"{prefix}[{term}]" for term in term_names(inputs, degree)]


def scale_estimates(inputs: Sequence[str], elasticities: Array, variable: Array) -> Named:
    result = OrderedDict(zip(coefficient_names(inputs, 1), elasticities, strict=True))
    result.update(returns_to_scale=elasticities.sum(), short_run_scale=variable.sum())
    return result


class Production(eqx.Module):
    """Coefficients here belong to the terms in *centred* inputs, whatever their units."""

    centred: Float[Array, "rows inputs"]  # zero on padding
    mean: Float[Array, " inputs"]
    cluster_totals: Float[Array, "clusters columns"]  # the row count, then each input's sum
    names: tuple[str, ...] = eqx.field(static=True)
    n_free: int = eqx.field(static=True)
    degree: int = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        centred: Array,
        mean: Array,
        present: Array,
        cluster: Array,
        n_clusters: int,
        names: Sequence[str],
        n_free: int,
        degree: int,
    ) -> "Production":
        totals = jax.ops.segment_sum(jnp.column_stack([present, centred]), cluster, n_clusters)
        return cls(centred, mean, totals, tuple(names), n_free, degree)

    def elasticities(self, coefficients: Array) -> Float[Array, "rows inputs"]:
        return economics.elasticities(coefficients, self.centred, self.degree)

    def log_output(self, coefficients: Array) -> Column:
        """The production function without a constant, in the user's units."""
        at = jax.vmap(lambda inputs: economics.log_output(coefficients, inputs, self.degree))
        result: Array = at(self.centred) - at(-self.mean[None])
        return result

    def recentred(self, coefficients: Array, origin: Array) -> Array:
        """The coefficients of the same translog, with inputs measured from `origin`."""
        slopes = economics.elasticities(coefficients, origin[None], self.degree)[0]
        return coefficients.at[: len(slopes)].set(slopes)

    def estimates(self, coefficients: Array, weights: Array) -> Named:
        # Up to a translog, the mean elasticity is the elasticity at the mean.
        totals = weights @ self.cluster_totals
        mean = self.recentred(coefficients, totals[1:] / totals[0])[: len(self.names)]
        result = scale_estimates(self.names, mean, mean[: self.n_free])
        if self.degree > 1:
            in_user_units = self.recentred(coefficients, -self.mean)
            result.update(
                zip(coefficient_names(self.names, self.degree), in_user_units, strict=True)
            )
        return result


class RatioMarkup(eqx.Module):
    """The markup from one flexible input's elasticity and revenue share."""

    share: Column  # one where not `known`, so that no derivative meets a NaN
    known: Bool[Array, " rows"]
    log_price: Column | None

    @classmethod
    def of(cls, share: Column, present: Array, log_price: Column | None) -> "RatioMarkup":
        known = present & (share > 0)
        return cls(jnp.where(known, share, 1.0), known, log_price)

    def estimates(self, elasticity: Column, output_shock: Column | None, weights: Column) -> Named:
        markup = economics.ratio_markup(elasticity, self.share, output_shock)
        weights, positive = weights * self.known, markup > 0
        result = OrderedDict(median_markup=weighted_median(markup, weights))
        if output_shock is not None:
            uncorrected = economics.ratio_markup(elasticity, self.share)
            result["median_markup_uncorrected"] = weighted_median(uncorrected, weights)
        logs = jnp.log(jnp.where(positive, markup, 1.0))
        result["mean_log_markup"] = weighted_mean_where(positive, logs, weights)
        return result

    def observations(self, elasticity: Column, output_shock: Column | None) -> Named:
        share = jnp.where(self.known, self.share, jnp.nan)
        markup = economics.ratio_markup(elasticity, share, output_shock)
        positive = jnp.where(markup > 0, markup, jnp.nan)
        result = OrderedDict(markup=markup, log_markup=jnp.log(positive))
        if output_shock is not None:
            result["markup_uncorrected"] = economics.ratio_markup(elasticity, share)
        if self.log_price is not None:
            result["marginal_cost"] = economics.marginal_cost(self.log_price, positive)
        result["input_share"] = share
        return result


class Outcomes(eqx.Module):
    """What follows from a production function's coefficients: its terms', then the controls'.

    With no output shock from a first stage, productivity and the markups hold that shock.
    """

    production: Production
    markup: RatioMarkup | None
    output: Column
    controls: Float[Array, "rows controls"]
    cluster: Array
    markup_input: int | None = eqx.field(static=True)
    control_names: tuple[str, ...] = eqx.field(static=True)
    log_shares: Float[Array, " free"] | None = None  # the free inputs' means; NaN if unknown
    shock_in_productivity: bool = eqx.field(static=True, default=False)

    @property
    def log_bills(self) -> dict[str, Array]:
        if self.log_shares is None:
            return {}
        return dict(zip(coefficient_names(self.production.names, 1), self.log_shares, strict=False))

    def likely_elasticities(self, count: int) -> Float[Array, "count inputs"]:
        """With constant returns. A known share is multiplied by a markup from 1 to 1.6."""
        n_inputs = len(self.production.names)
        cube, shares = sobol(count, n_inputs + 1), jnp.full(n_inputs, jnp.nan)
        if self.markup is not None:
            log_share = mean_log(self.markup.share, self.markup.known)
            shares = shares.at[self.markup_input].set(jnp.exp(log_share))
        if self.log_shares is not None:
            shares = shares.at[: len(self.log_shares)].set(jnp.exp(self.log_shares))
        known = jnp.nan_to_num(shares) * (1 + 0.6 * cube[:, :1])
        known /= jnp.maximum(known.sum(1, keepdims=True) / 0.95, 1)
        rest = -np.log(cube[:, 1:]) * jnp.isnan(shares)  # uniform on the simplex, once scaled
        rest /= jnp.maximum(rest.sum(1, keepdims=True), 1e-300)
        return known + (1 - known.sum(1, keepdims=True)) * rest

    def split(self, coefficients: Array) -> list[Array]:
        return jnp.split(coefficients, [len(coefficients) - len(self.control_names)])

    def explained(self, coefficients: Array) -> Column:
        terms, controls = self.split(coefficients)
        return self.production.log_output(terms) + self.controls @ controls

    def estimates(
        self,
        coefficients: Array,
        weights: Array,
        law: Named | None = None,
        shock: Column | None = None,
    ) -> Named:
        terms, controls = self.split(coefficients)
        result = self.production.estimates(terms, weights)
        result.update(
            zip((f"control[{name}]" for name in self.control_names), controls, strict=True)
        )
        result.update(law or {})
        if self.markup is not None:
            elasticity = self.production.elasticities(terms)[:, self.markup_input]
            result.update(self.markup.estimates(elasticity, shock, weights[self.cluster]))
        return result

    def observations(self, coefficients: Array, shock: Column | None = None) -> Named:
        elasticities = self.production.elasticities(self.split(coefficients)[0])
        result: Named = OrderedDict()
        if self.markup is not None:
            result.update(self.markup.observations(elasticities[:, self.markup_input], shock))
        result["productivity"] = self.output - self.explained(coefficients)
        if shock is not None:
            if not self.shock_in_productivity:
                result["productivity"] -= shock
            result["output_shock"] = shock
        result.update(zip(coefficient_names(self.production.names, 1), elasticities.T, strict=True))
        return result
