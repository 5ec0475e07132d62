"""From each row's short-run elasticity of scale to markups."""

from collections import OrderedDict
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxmarkup.economics.markups import margin_log_markup, marginal_cost
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import statistics
from jaxmarkup.models.parts.production import Column

_TAIL = 0.05


class Scale(NamedTuple):
    values: Column
    tails: tuple[Array, Array]


class Markups(eqx.Module):
    margin: Column  # log revenue less log variable cost
    present: Bool[Array, " rows"]
    log_price: Column | None
    winsorize: float = eqx.field(static=True)

    def scale(self, raw: Column, weights: Column, mean_log: Array | None = None) -> Scale:
        """Winsorised and, where only its variation is known, given a mean log."""
        weights = weights * self.present

        def quantiles(tail: float) -> tuple[Array, Array]:
            low = statistics.weighted_quantile(raw, weights, tail)
            return low, statistics.weighted_quantile(raw, weights, 1 - tail)

        tails, values = quantiles(_TAIL), raw
        if self.winsorize:
            low, high = tails if self.winsorize == _TAIL else quantiles(self.winsorize)
            values = jnp.clip(raw, low, high)
            tails = (low, high) if self.winsorize > _TAIL else tails
        if mean_log is None:
            return Scale(values, tails)
        factor = jnp.exp(mean_log - statistics.weighted_mean(jnp.log(values), weights))
        return Scale(factor * values, (factor * tails[0], factor * tails[1]))

    def estimates(self, scale: Scale, weights: Column, output_shock: Column | float = 0.0) -> Named:
        weights, positive = weights * self.present, scale.values > 0
        log_scale = jnp.log(jnp.where(positive, scale.values, 1.0))
        log_markup = margin_log_markup(self.margin, log_scale, output_shock)
        any_positive = weights @ positive > 0
        defined = jnp.where(any_positive, weights * positive, weights)
        of_logs = OrderedDict(
            mean_log_scale=statistics.weighted_mean(log_scale, defined),
            mean_log_markup=statistics.weighted_mean(log_markup, defined),
            log_markup_sd=statistics.weighted_sd(log_markup, defined),
            median_markup=jnp.exp(statistics.weighted_median(log_markup, defined)),
            negative_log_markup_share=statistics.share_negative(log_markup, defined),
        )
        return OrderedDict(
            short_run_scale=statistics.weighted_mean(scale.values, weights),
            short_run_scale_sd=statistics.weighted_sd(scale.values, weights),
            short_run_scale_p5=scale.tails[0],
            short_run_scale_p95=scale.tails[1],
            **{name: jnp.where(any_positive, value, jnp.nan) for name, value in of_logs.items()},
        )

    def observations(self, scale: Column, output_shock: Column | float = 0.0) -> Named:
        markup = scale * jnp.exp(self.margin - output_shock)
        positive = jnp.where(markup > 0, markup, jnp.nan)
        result = OrderedDict(markup=markup, log_markup=jnp.log(positive))
        if self.log_price is not None:
            result["marginal_cost"] = marginal_cost(self.log_price, positive)
        result["short_run_scale"] = scale
        return result
