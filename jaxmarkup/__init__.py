"""Production functions, productivity and markups from firm panels."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxmarkup.analysis.aggregates import aggregate_markups, decompose_markups
    from jaxmarkup.analysis.bias import elasticity_bias
    from jaxmarkup.analysis.comparison import Comparison, compare
    from jaxmarkup.analysis.description import Description, describe
    from jaxmarkup.analysis.price_growth import PriceDecomposition, decompose_prices
    from jaxmarkup.analysis.second_step import SecondStep
    from jaxmarkup.analysis.specification_tests import rivers_vuong, shifter_tests
    from jaxmarkup.data.files import read_panel
    from jaxmarkup.data.panel import Panel
    from jaxmarkup.data.surveys import capital_stock, price_index, price_rigidity
    from jaxmarkup.data.trade import export_history, input_tariffs, market_shares, unit_values
    from jaxmarkup.data.writing import write_table
    from jaxmarkup.errors import EstimationError, InputError, JaxmarkupWarning
    from jaxmarkup.estimation.bootstrap import Bootstrap
    from jaxmarkup.estimation.fit import Fit
    from jaxmarkup.models.acf.model import ACF
    from jaxmarkup.models.blundell_bond.model import BlundellBond
    from jaxmarkup.models.cost_share import CostShare
    from jaxmarkup.models.custom import CustomModel
    from jaxmarkup.models.gnr.model import GNR
    from jaxmarkup.models.hall.model import Hall
    from jaxmarkup.models.joint_demand.model import JointDemand
    from jaxmarkup.models.multi_product.model import MultiProduct
    from jaxmarkup.models.price_regression import PriceRegression
    from jaxmarkup.models.pricing.model import DynamicPricing
    from jaxmarkup.models.proxy.model import LP, OP
    from jaxmarkup.models.regressions import OLS, Within
    from jaxmarkup.models.robust.model import RobustMarkup
    from jaxmarkup.models.robust.regression import MarkupRegression
    from jaxmarkup.models.roeger import Roeger
    from jaxmarkup.models.wooldridge import Wooldridge
    from jaxmarkup.report.page import write_report
    from jaxmarkup.report.plots import (
        plot_criterion,
        plot_draws,
        plot_estimates,
        plot_markups,
        plot_prices,
        plot_trend,
    )
    from jaxmarkup.report.tables import Table, table
    from jaxmarkup.simulation.economies import (
        ACFEconomy,
        Economy,
        ExportEconomy,
        InnovationEconomy,
        MarketEconomy,
        MultiProductEconomy,
        PricingEconomy,
        Simulation,
        SurveyEconomy,
    )
    from jaxmarkup.simulation.laboratory import monte_carlo
    from jaxmarkup.simulation.study import Study
    from jaxmarkup.storage.files import load

__version__ = "0.1.0"

__all__ = [
    "ACF",
    "GNR",
    "LP",
    "OLS",
    "OP",
    "ACFEconomy",
    "BlundellBond",
    "Bootstrap",
    "Comparison",
    "CostShare",
    "CustomModel",
    "Description",
    "DynamicPricing",
    "Economy",
    "EstimationError",
    "ExportEconomy",
    "Fit",
    "Hall",
    "InnovationEconomy",
    "InputError",
    "JaxmarkupWarning",
    "JointDemand",
    "MarketEconomy",
    "MarkupRegression",
    "MultiProduct",
    "MultiProductEconomy",
    "Panel",
    "PriceDecomposition",
    "PriceRegression",
    "PricingEconomy",
    "RobustMarkup",
    "Roeger",
    "SecondStep",
    "Simulation",
    "Study",
    "SurveyEconomy",
    "Table",
    "Within",
    "Wooldridge",
    "aggregate_markups",
    "capital_stock",
    "compare",
    "decompose_markups",
    "decompose_prices",
    "describe",
    "elasticity_bias",
    "export_history",
    "input_tariffs",
    "load",
    "market_shares",
    "monte_carlo",
    "plot_criterion",
    "plot_draws",
    "plot_estimates",
    "plot_markups",
    "plot_prices",
    "plot_trend",
    "price_index",
    "price_rigidity",
    "read_panel",
    "rivers_vuong",
    "shifter_tests",
    "table",
    "unit_values",
    "write_report",
    "write_table",
]

# Names load on first use, so that the command line can answer --help without importing JAX.
_HOMES = {
    "ACF": "models.acf.model",
    "ACFEconomy": "simulation.economies",
    "BlundellBond": "models.blundell_bond.model",
    "Bootstrap": "estimation.bootstrap",
    "Comparison": "analysis.comparison",
    "CostShare": "models.cost_share",
    "CustomModel": "models.custom",
    "Description": "analysis.description",
    "DynamicPricing": "models.pricing.model",
    "Economy": "simulation.economies",
    "EstimationError": "errors",
    "ExportEconomy": "simulation.economies",
    "Fit": "estimation.fit",
    "GNR": "models.gnr.model",
    "Hall": "models.hall.model",
    "InnovationEconomy": "simulation.economies",
    "InputError": "errors",
    "JaxmarkupWarning": "errors",
    "JointDemand": "models.joint_demand.model",
    "LP": "models.proxy.model",
    "MarketEconomy": "simulation.economies",
    "MarkupRegression": "models.robust.regression",
    "MultiProduct": "models.multi_product.model",
    "MultiProductEconomy": "simulation.economies",
    "OLS": "models.regressions",
    "OP": "models.proxy.model",
    "Panel": "data.panel",
    "PriceDecomposition": "analysis.price_growth",
    "PriceRegression": "models.price_regression",
    "PricingEconomy": "simulation.economies",
    "RobustMarkup": "models.robust.model",
    "Roeger": "models.roeger",
    "SecondStep": "analysis.second_step",
    "Simulation": "simulation.economies",
    "Study": "simulation.study",
    "SurveyEconomy": "simulation.economies",
    "Table": "report.tables",
    "Within": "models.regressions",
    "Wooldridge": "models.wooldridge",
    "aggregate_markups": "analysis.aggregates",
    "capital_stock": "data.surveys",
    "compare": "analysis.comparison",
    "decompose_markups": "analysis.aggregates",
    "decompose_prices": "analysis.price_growth",
    "describe": "analysis.description",
    "elasticity_bias": "analysis.bias",
    "export_history": "data.trade",
    "input_tariffs": "data.trade",
    "load": "storage.files",
    "market_shares": "data.trade",
    "monte_carlo": "simulation.laboratory",
    "plot_criterion": "report.plots",
    "plot_draws": "report.plots",
    "plot_estimates": "report.plots",
    "plot_markups": "report.plots",
    "plot_prices": "report.plots",
    "plot_trend": "report.plots",
    "price_index": "data.surveys",
    "price_rigidity": "data.surveys",
    "read_panel": "data.files",
    "rivers_vuong": "analysis.specification_tests",
    "shifter_tests": "analysis.specification_tests",
    "table": "report.tables",
    "unit_values": "data.trade",
    "write_report": "report.page",
    "write_table": "data.writing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxmarkup' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxmarkup.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
