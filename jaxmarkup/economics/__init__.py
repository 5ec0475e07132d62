"""The papers' equations as short pure JAX functions. The estimators are composed of them.

Lower case is logs: output q, price p, revenue r and variable cost vc.
"""

from jaxmarkup.economics.aggregation import (
    Firms,
    foster_haltiwanger_krizan,
    griliches_regev,
    herfindahl,
    hsieh_klenow,
    melitz_polanec,
    olley_pakes,
)
from jaxmarkup.economics.allocation import Allocation, allocate
from jaxmarkup.economics.costs import (
    augmented_mix,
    bundle_of,
    input_cost,
    inverted_materials_demand,
    labor_wedge,
    log_bill_ratio,
)
from jaxmarkup.economics.demand import demand_growth, output_and_cost_growth, productivity_growth
from jaxmarkup.economics.laws import (
    Shifts,
    expected_log_price,
    forecast,
    markov_innovation,
    markov_terms,
    markup_terms,
    productivity_terms,
    quasi_difference,
)
from jaxmarkup.economics.markups import (
    joint_imperfection,
    margin_log_markup,
    marginal_cost,
    markdown,
    ratio_markup,
    static_log_markup,
    weighted_input_growth,
)
from jaxmarkup.economics.production import (
    ces,
    elasticities,
    integrated_elasticity,
    log_output,
    quality_adjusted_terms,
)
from jaxmarkup.economics.welfare import process_gains, product_gains

__all__ = [
    "Allocation",
    "Firms",
    "Shifts",
    "allocate",
    "augmented_mix",
    "bundle_of",
    "ces",
    "demand_growth",
    "elasticities",
    "expected_log_price",
    "forecast",
    "foster_haltiwanger_krizan",
    "griliches_regev",
    "herfindahl",
    "hsieh_klenow",
    "input_cost",
    "integrated_elasticity",
    "inverted_materials_demand",
    "joint_imperfection",
    "labor_wedge",
    "log_bill_ratio",
    "log_output",
    "margin_log_markup",
    "marginal_cost",
    "markdown",
    "markov_innovation",
    "markov_terms",
    "markup_terms",
    "melitz_polanec",
    "olley_pakes",
    "output_and_cost_growth",
    "process_gains",
    "product_gains",
    "productivity_growth",
    "productivity_terms",
    "quality_adjusted_terms",
    "quasi_difference",
    "ratio_markup",
    "static_log_markup",
    "weighted_input_growth",
]
