"""What the first-order conditions of cost minimisation say about markups."""

import jax.numpy as jnp
from jaxtyping import Array


def ratio_markup(elasticity: Array, share: Array, output_shock: Array | None = None) -> Array:
    """μ = θ / (S exp ε): a flexible input's elasticity over its share of planned revenue.

    Doraszelski and Jaumandreu, equation 2; De Loecker, Goldberg, Khandelwal and Pavcnik, 5 and 6.
    """
    return elasticity / (share if output_shock is None else share * jnp.exp(output_shock))


def markdown(
    labor_elasticity: Array, labor_share: Array, materials_elasticity: Array, materials_share: Array
) -> Array:
    """Labour's marginal revenue product over the wage, if firms take the price of materials.

    It is the markup from labour over that from materials, as in Yeh, Macaluso and Hershbein.
    """
    from_materials = ratio_markup(materials_elasticity, materials_share)
    return ratio_markup(labor_elasticity, labor_share) / from_materials


def joint_imperfection(
    labor_elasticity: Array, labor_share: Array, materials_elasticity: Array, materials_share: Array
) -> Array:
    """Dobbelaere and Mairesse's ψ: zero if labour is paid its marginal revenue product, positive
    under bargaining and negative under monopsony."""
    from_materials = ratio_markup(materials_elasticity, materials_share)
    return from_materials - ratio_markup(labor_elasticity, labor_share)


def margin_log_markup(margin: Array, log_scale: Array, output_shock: Array | float = 0.0) -> Array:
    """ln μ = (r - vc) + ln ν - ε, from log revenue over variable cost and the short-run scale ν.

    Doraszelski and Jaumandreu, equation 7.
    """
    return margin + log_scale - output_shock


def marginal_cost(log_price: Array, markup: Array) -> Array:
    """MC = P / μ. De Loecker, Goldberg, Khandelwal and Pavcnik, equation 7."""
    return jnp.exp(log_price) / markup


def static_log_markup(index: Array) -> Array:
    """ln(η / (η - 1)), if the demand elasticity η is 1 + exp(index). Jaumandreu and Lin, 5.2."""
    return jnp.logaddexp(0, -index)


def weighted_input_growth(shares: Array, growth: Array) -> Array:
    """Δx = Σ share times Δinput over the last axis, which Hall's markup turns into output growth.

    De Loecker and Warzynski's working paper, equation 14.
    """
    return (shares * growth).sum(-1)
