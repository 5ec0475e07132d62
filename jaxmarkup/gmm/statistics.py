"""Weighted statistics, differentiable in the weights."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.batch.trees import where

Column = Float[Array, " rows"]
_Bracket = tuple[Array, Array, Array, Array]  # its ends, and the mass below and through it

# On a CPU, XLA compiles a sum by groups into one loop only if its rows are about this short.
_NARROW = 24
_HALVINGS = 3


def weighted_mean(values: Column, weights: Column) -> Array:
    return weights @ values / weights.sum()


def weighted_mean_where(condition: Array, values: Column, weights: Column) -> Array:
    """NaN if no row qualifies, but with a finite derivative, which other estimates share."""
    weights = weights * condition
    empty = weights.sum() == 0
    return jnp.where(empty, jnp.nan, weighted_mean(values, jnp.where(empty, 1.0, weights)))


def group_sums(columns: Float[Array, "rows n"], code: Array, count: int) -> Float[Array, "count n"]:
    ends = list(range(_NARROW, columns.shape[1], _NARROW))
    blocks = lax.optimization_barrier(jnp.split(columns, ends, axis=1))
    return jnp.hstack([jax.ops.segment_sum(block, code, count) for block in blocks])


def group_means(columns: Array, weights: Column, code: Array) -> tuple[Array, Array]:
    """The weighted means of each row's group, and whether that group has any weight."""
    totals = jax.ops.segment_sum(weights, code, len(code))[code]
    sums, known = group_sums(columns * weights[:, None], code, len(code))[code], totals > 0
    return sums / jnp.where(known, totals, 1.0)[:, None], known


def within(columns: Array, weights: Column, code: Array) -> Array:
    return columns - group_means(columns, weights, code)[0]


def weighted_slope(values: Column, regressor: Column, weights: Column) -> Array:
    centred = weights * (regressor - weighted_mean(regressor, weights))
    return (centred @ values) / (centred @ regressor)


def mean_of_positive(values: Column, weights: Column) -> Array:
    """Its derivative counts the values that cross zero."""
    positive = weights @ (1 - _is_negative(values, weights))
    mean = weights @ jnp.maximum(values, 0) / jnp.where(positive > 0, positive, 1.0)
    return jnp.where(positive > 0, mean, jnp.nan)


def weighted_sd(values: Column, weights: Column) -> Array:
    """Zero, with a zero derivative, where the values differ by rounding alone."""
    variance = weighted_mean((values - weighted_mean(values, weights)) ** 2, weights)
    flat = ~(variance > 1e-24)
    return jnp.where(flat, 0.0, jnp.sqrt(jnp.where(flat, 1.0, variance)))


def share_negative(values: Column, weights: Column) -> Array:
    return weighted_mean(_is_negative(values, weights), weights)


@jax.custom_jvp
def _is_negative(values: Column, weights: Column) -> Column:
    return (values < 0).astype(float)


@_is_negative.defjvp
def _is_negative_jvp(
    primals: tuple[Column, Column], tangents: tuple[Column, Column]
) -> tuple[Array, Array]:
    """A step has no derivative, but the share below it has: the density at zero."""
    density = jax.scipy.stats.norm.pdf(primals[0], scale=_bandwidth(*primals))
    return _is_negative(*primals), -density * tangents[0]


def weighted_median(values: Column, weights: Column) -> Array:
    return weighted_quantile(values, weights, 0.5)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def weighted_quantile(values: Column, weights: Column, level: float) -> Array:
    """With whole weights, exactly the quantile of the values repeated that many times.

    Found by a search that snaps to the data: far quicker than a sort in every draw.
    """
    wanted = weights.sum() * level
    drawn, negated = (jnp.where(weights > 0, signed, -jnp.inf) for signed in (values, -values))

    def split(at: Array) -> tuple[Array, Array, Array]:
        below = values <= at
        return (
            jnp.where(below, weights, 0).sum(),
            _largest(jnp.where(below, drawn, -jnp.inf)),
            -_largest(jnp.where(below, -jnp.inf, negated)),
        )

    def narrow(bracket: _Bracket) -> _Bracket:
        low, high, mass_below, mass_through = bracket
        # Interpolate, but keep off the ends, where a skewed distribution would make that crawl.
        middle = low + (0.05 + 0.9 * (wanted - mass_below) / (mass_through - mass_below)) * (
            high - low
        )
        mass, just_below, just_above = split(
            jnp.where((low <= middle) & (middle < high), middle, low)
        )
        lower_half, upper_half = (
            (low, just_below, mass_below, mass),
            (just_above, high, mass, mass_through),
        )
        return where(mass >= wanted, lower_half, upper_half)

    start = -negated.max(), drawn.max(), jnp.zeros_like(weights.sum()), weights.sum()
    lower = lax.while_loop(lambda bracket: bracket[0] < bracket[1], narrow, start)[0]
    mass, _, upper = split(lower)
    return jnp.where(wanted > 0, jnp.where(mass == wanted, (lower + upper) / 2, lower), jnp.nan)


def _largest(values: Column) -> Array:
    """XLA compares one value at a time in a maximum, but several at once between two arrays."""
    for _ in range(_HALVINGS):
        if len(values) % 2 == 0:
            values = lax.max(*lax.split(values, [len(values) // 2] * 2))
    return values.max()


@weighted_quantile.defjvp
def _weighted_quantile_jvp(
    level: float, primals: tuple[Column, Column], tangents: tuple[Column, Column]
) -> tuple[Array, Array]:
    """The population quantile's derivative, with a kernel estimate of the density there."""
    (values, weights), (value_change, weight_change) = primals, tangents
    quantile = weighted_quantile(values, weights, level)
    deviation = values - quantile
    bandwidth = _bandwidth(values, weights, quantile if level == 0.5 else None)
    density = weights * jax.scipy.stats.norm.pdf(deviation, scale=bandwidth)
    total = density.sum()
    pull = jnp.where(deviation == 0, 0.0, level - (deviation < 0))
    by_value, by_weight = (jnp.where(total > 0, slope / total, 0.0) for slope in (density, pull))
    return quantile, by_value @ value_change + by_weight @ weight_change


def _bandwidth(values: Column, weights: Column, median: Array | None = None) -> Array:
    deviation = values - (weighted_median(values, weights) if median is None else median)
    # A normal's geometric mean absolute deviation is 0.53 of its s.d., and outliers barely move it.
    logs = jnp.log(jnp.where(deviation == 0, 1.0, jnp.abs(deviation)))
    spread = jnp.exp((weights @ logs) / jnp.maximum(weights @ (deviation != 0), 1e-300)) / 0.53
    return 0.9 * spread * weights.sum() ** -0.2
