"""Marginal cost under Cobb-Douglas, and the productivity that the demand for materials reveals."""

from jaxtyping import Array

from jaxmarkup.economics.logs import guarded_log


def input_cost(
    elasticities: Array, capital: Array, materials: Array, wage: Array, materials_price: Array
) -> Array:
    """Log marginal cost plus productivity, up to a constant. The elasticities are of k, l and m.

    Jaumandreu and Lin, equation 7.
    """
    of_capital, of_labor, of_materials = elasticities
    cost: Array = (
        -of_capital * capital
        + (1 - of_labor - of_materials) * materials
        + of_labor * wage
        + (1 - of_labor) * materials_price
    )
    return cost


def inverted_materials_demand(input_cost: Array, log_price: Array, log_markup: Array) -> Array:
    """Productivity up to a constant: ω = input cost - (p - ln μ), the bracket being marginal cost.

    Jaumandreu and Lin, section 5.2.
    """
    return log_markup + input_cost - log_price


def labor_wedge(adjustment: Array, gap: Array, share: Array | float = 1.0) -> Array:
    """ln(1 + λ s Δ): how far a shadow wage a fraction λΔ above the wage raises a log cost.

    With s = 1 that is the cost of labour, and with labour's share the whole variable cost.
    """
    return guarded_log(1 + share * (adjustment * gap))


def log_bill_ratio(labor_elasticity: Array, materials_elasticity: Array) -> Array:
    """ln(WL / PM) = ln(βl / βm): the ratio of the two first-order conditions of cost minimisation.

    Jaumandreu and Lin, section 5.2.
    """
    # Scaled so that the guard stays below any elasticity that an industry has.
    return guarded_log(10 * labor_elasticity) - guarded_log(10 * materials_elasticity)


def augmented_mix(input_ratio: Array, price_ratio: Array, substitution: Array) -> Array:
    """(m - l) + sigma (pm - w): a constant plus 1 - sigma times labour's own log productivity.

    It is the ratio of a CES's two first-order conditions, as in Doraszelski and Jaumandreu (2018).
    """
    return input_ratio + substitution * price_ratio


def bundle_of(materials: Array, log_share: Array, substitution: Array) -> Array:
    """m + sigma / (1 - sigma) ln s: the log CES of materials and effective labour, less a constant.

    Cost minimisation makes s, the share of materials in variable cost, reveal their part in it.
    """
    return materials + substitution / (1 - substitution) * log_share
