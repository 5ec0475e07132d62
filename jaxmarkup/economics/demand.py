"""Production and demand together, in growth rates (Jaumandreu and Mairesse).

The elasticities are of capital, labour and materials, and the input prices of the last two.
"""

from collections.abc import Sequence

from jaxtyping import Array


def output_and_cost_growth(
    elasticities: Array,
    demand_elasticity: Array,
    capital: Array,
    input_prices: Sequence[Array],
    productivity: Array,
    demand: Array,
    log_markup: Array,
) -> tuple[Array, Array]:
    """The growth of output and of average variable cost. Jaumandreu and Mairesse, 6 and 7."""
    (of_capital, of_labor, of_materials), (wage, materials_price) = elasticities, input_prices
    scale, eta = of_labor + of_materials, demand_elasticity
    supply = productivity + of_capital * capital - of_labor * wage - of_materials * materials_price
    damping = 1 - (1 - 1 / eta) * scale
    return reduced_form(supply / damping, demand / eta, log_markup, scale / damping, 1 / eta)


def reduced_form(
    supply: Array, demand: Array, log_markup: Array, response: Array, lerner: Array
) -> tuple[Array, Array]:
    """The same two, in terms that have no pole. With D = 1 - (1 - 1/η) ν, `supply` is its shift
    over D, `demand` its shift over η, `response` is ν / D and `lerner` is 1/η."""
    net_demand, steepness = demand - log_markup, 1 - lerner * response  # that is (1 - ν) / D
    return supply + response * net_demand, steepness * net_demand - lerner * supply


def productivity_growth(
    elasticities: Array,
    output: Array,
    average_cost: Array,
    capital: Array,
    input_prices: Sequence[Array],
) -> Array:
    """The growth of output that no input explains. Jaumandreu and Mairesse, equations 1 and 3."""
    labor, materials = (output + average_cost - price for price in input_prices)
    return (
        output - (elasticities[1] * labor + elasticities[2] * materials) - elasticities[0] * capital
    )


def demand_growth(demand_elasticity: Array, output: Array, price: Array) -> Array:
    """The shift in demand, from q = shift - η p. Jaumandreu and Mairesse, equation 4."""
    return output + demand_elasticity * price
