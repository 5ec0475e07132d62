"""The moment that two inputs' elasticities are in the ratio of their bills."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.costs import log_bill_ratio
from jaxmarkup.models.parts.production import Column


class BillRatio(eqx.Module):
    """By cluster, over the rows with a share between 0 and 1. With none the moment is idle."""

    totals: Float[Array, " clusters"]
    sizes: Float[Array, " clusters"]

    def __init__(self, labor_cost_share: Column, sample: Sample) -> None:
        known = sample.present & (labor_cost_share > 0) & (labor_cost_share < 1)
        log_ratio = jax.scipy.special.logit(jnp.where(known, labor_cost_share, 0.5))
        columns = jnp.column_stack([log_ratio, known]) / jnp.maximum(known.sum(), 1)
        self.totals, self.sizes = jax.ops.segment_sum(
            columns, sample.cluster, len(sample.weights)
        ).T

    @property
    def mean(self) -> Array:
        """Of the log of labour's bill over that of materials; NaN if unknown."""
        return self.totals.sum() / self.sizes.sum()

    def errors(self, labor_elasticity: Array, materials_elasticity: Array) -> Array:
        return self.totals - self.sizes * log_bill_ratio(labor_elasticity, materials_elasticity)
