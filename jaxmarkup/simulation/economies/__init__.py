"""Simulated economies in which the true elasticities and markups are known."""

from jaxmarkup.simulation.economies.acf import ACFEconomy
from jaxmarkup.simulation.economies.base import Economy
from jaxmarkup.simulation.economies.exporters import ExportEconomy
from jaxmarkup.simulation.economies.innovation import InnovationEconomy
from jaxmarkup.simulation.economies.market import MarketEconomy
from jaxmarkup.simulation.economies.multi_product import MultiProductEconomy
from jaxmarkup.simulation.economies.pricing import PricingEconomy
from jaxmarkup.simulation.economies.survey import SurveyEconomy

ECONOMIES: dict[str, type[Economy]] = {
    economy._name: economy
    for economy in (
        ACFEconomy,
        MarketEconomy,
        PricingEconomy,
        InnovationEconomy,
        ExportEconomy,
        MultiProductEconomy,
        SurveyEconomy,
    )
}

__all__ = ["ECONOMIES", "Economy"]
