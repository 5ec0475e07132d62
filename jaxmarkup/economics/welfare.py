"""The static gains from an innovation, as shares of sales, at a constant markup."""

from jaxtyping import Array


def process_gains(demand_elasticity: Array, cost_reduction: Array) -> dict[str, Array]:
    """Of consumers, the firm and both, from a fall in cost. Jaumandreu and Mairesse, table 3."""
    surplus = cost_reduction + demand_elasticity * cost_reduction**2 / 2
    return _gains(surplus, (1 - 1 / demand_elasticity) * (cost_reduction - cost_reduction**2))


def product_gains(demand_elasticity: Array, demand_increase: Array) -> dict[str, Array]:
    """Of consumers, the firm and both, from a rise in demand. Jaumandreu and Mairesse, table 3."""
    surplus = (demand_increase + demand_increase**2 / 2) / demand_elasticity
    return _gains(surplus, demand_increase / demand_elasticity)


def _gains(consumer_surplus: Array, profit: Array) -> dict[str, Array]:
    return {
        "consumer_surplus": consumer_surplus,
        "profit": profit,
        "welfare": consumer_surplus + profit,
    }
