"""The elasticities, from how single-product firms grow when their rivals' sales do.

Neither the price nor the market share has a part in this, so a firm's demand may move for any
reason. Labour and materials count as one input, in the ratio of their bills.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.gmm.linalg import inverse, regress, whitener
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.statistics import weighted_mean, within
from jaxmarkup.gmm.weak_sets import WEAK
from jaxmarkup.models.multi_product.problem import Rows
from jaxmarkup.models.parts.production import Column
from jaxmarkup.models.parts.quasi_differences import has_second_lag, second_lags
from jaxmarkup.results.contract.estimator import Checks, Unidentified

_LEAST_SHARE = 0.01
# The instruments are valid at any value. A typical one takes out most of last period's
# productivity, on which it depends whether a firm still makes one product.
USUAL_PERSISTENCE = 0.8


class MarketSize(NamedTuple):
    """The regressors and the instruments are net of the products' and the other effects."""

    weights: Column
    previous: Array
    mix: Float[Array, "3 2"]  # from labour, materials and capital to the two regressors
    regressors: Float[Array, "rows 2"]
    instruments: Float[Array, "rows 3"]

    @classmethod
    def of(cls, sample: Sample, rows: Rows, by_row: Column, shifts: Array) -> "MarketSize":
        weights = by_row * sample.usable
        labor = jax.nn.sigmoid(weighted_mean(rows.log_bill_ratio, weights))
        mix = jnp.array([[labor, 0.0], [1 - labor, 0.0], [0.0, 1.0]])
        size = _rivals_sales(rows, by_row)
        inputs = _news(rows.inputs @ mix, sample.previous)
        columns = [inputs, size, size[sample.previous], second_lags(sample, size)]
        effects = [sample.dummies, has_second_lag(sample), shifts]
        stack = jnp.column_stack([*columns, *effects]) * sample.usable[:, None]
        varying, exogenous = jnp.split(within(stack, weights, rows.products.code), [5], axis=1)
        purged = varying - exogenous @ regress(exogenous, varying, weights)
        return cls(weights, sample.previous, mix, purged[:, :2], purged[:, 2:])

    def slopes(self, output: Column) -> Float[Array, " 3"]:
        """Of output on labour, materials and capital, by two-stage least squares."""
        fitted = self.instruments @ regress(self.instruments, self.regressors, self.weights)
        weighted = fitted.T * self.weights
        return self.mix @ inverse(weighted @ fitted) @ (weighted @ _news(output, self.previous))

    def strength(self, cluster: Array, n_clusters: int) -> Array:
        """A clustered first-stage F, for the combination of the regressors that moves least."""
        unit = self.instruments @ whitener(weighted_gram(self.instruments, self.weights)).T
        slope = (unit.T * self.weights) @ self.regressors
        errors = (self.regressors - unit @ slope) @ whitener(slope.T @ slope).T
        scores = self.weights[:, None, None] * unit[:, :, None] * errors[:, None]
        noise = jax.ops.segment_sum(scores, cluster, n_clusters).reshape(-1, 2)
        has_rank = jnp.diag(whitener(slope.T @ slope)).all()
        return jnp.where(has_rank, 1 / jnp.linalg.eigvalsh(noise.T @ noise)[-1], 0.0)


def review(checks: Checks, labor: str, materials: str) -> None:
    if not _LEAST_SHARE < (share := checks["labor_cost_share"]) < 1 - _LEAST_SHARE:
        raise Unidentified(
            f"{labor} and {materials} make labour {share:.2%} of the two bills. Give both as logs "
            "of spending, in the same units."
        )
    if not (strength := checks["market_strength"]) > WEAK:
        raise Unidentified(
            f"Rivals' sales move the inputs too little to give the elasticities (F = {strength:.1f}"
            "). Use more products or periods or, if a firm's demand moves only with its price and "
            "its quality, the dynamic-panel method."
        )


def _news(columns: Array, previous: Array) -> Array:
    return quasi_difference(columns, columns[previous], jnp.array(USUAL_PERSISTENCE))


def _rivals_sales(rows: Rows, weights: Column) -> Float[Array, "rows 1"]:
    """In logs from the product's mean, at which a firm with no rival is put."""
    market, sales = rows.products.market, jnp.exp(rows.log_price + rows.output) * rows.present
    total = jax.ops.segment_sum(weights * sales, market, len(sales))[market]
    known = total - sales > 1e-9 * total
    logs = jnp.log(jnp.where(known, total - sales, 1.0))[:, None]
    return within(logs, weights * known, rows.products.code) * known[:, None]
