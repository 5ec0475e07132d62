"""The static gains from an innovation, as shares of sales, at a constant markup."""

from typing import Any


def process_gains(demand_elasticity: Any, cost_reduction: Any) -> dict[str, Any]:
    """Of consumers, the firm and both, from a fall in cost. Jaumandreu and Mairesse, table 3."""
    surplus = cost_reduction + demand_elasticity * cost_reduction**2 / 2
    return _gains(surplus, (1 - 1 / demand_elasticity) * (cost_reduction - cost_reduction**2))


def product_gains(demand_elasticity: Any, demand_increase: Any) -> dict[str, Any]:
    """Of consumers, the firm and both, from a rise in demand. Jaumandreu and Mairesse, table 3."""
    surplus = (demand_increase + demand_increase**2 / 2) / demand_elasticity
    return _gains(surplus, demand_increase / demand_elasticity)


def _gains(consumer_surplus: Any, profit: Any) -> dict[str, Any]:
    return {
        "consumer_surplus": consumer_surplus,
        "profit": profit,
        "welfare": consumer_surplus + profit,
    }
