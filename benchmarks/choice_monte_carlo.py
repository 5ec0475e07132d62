"""How often each rule of choice finds the truth, for every model that searches."""

import dataclasses
import sys

import jaxmarkup as jm
from benchmarks import acf_monte_carlo as acf
from benchmarks import classic_monte_carlo as classic
from benchmarks import robust_monte_carlo as robust
from benchmarks.common import begin, show
from benchmarks.innovation_monte_carlo import MODEL as PRICING_MODEL
from benchmarks.innovation_monte_carlo import PRICING
from benchmarks.specimens import SPECIMENS

TRANSLOG_PRODUCTS = dataclasses.replace(
    SPECIMENS["multi-product"][1],
    technology="translog",
    selection=False,
)
# Each with its number of panels.
CASES = {
    "acf-value-added": (jm.ACFEconomy(), acf.VALUE_ADDED, 300),
    "acf-gross": (acf.ONE_MARKUP, acf.GROSS_OUTPUT, 300),
    "acf-translog": (
        jm.MarketEconomy(technology="translog"),
        dataclasses.replace(acf.GROSS_OUTPUT, technology="translog"),
        50,
    ),
    **{name: (*SPECIMENS[name], 100) for name in ("lp", "op", "wooldridge", "gnr")},
    "blundell-bond": (*classic.SUITED["blundell-bond"], 100),
    "pf": (robust.ECONOMY, robust.robust("pf"), 100),
    "foc": (robust.ECONOMY, robust.robust("foc"), 100),
    "sys": (robust.ECONOMY, robust.robust("sys", linearize=True), 100),
    "sys-exact": (robust.ECONOMY, robust.robust("sys", degree=2), 50),
    "markup-regression": (
        robust.ECONOMY,
        jm.MarkupRegression(**robust.ROLES, shifters="demand_state", quasi_difference=True),
        100,
    ),
    "pricing": (PRICING, PRICING_MODEL, 50),
    "joint-demand": (*SPECIMENS["joint-demand"], 100),
    "multi-product": (*SPECIMENS["multi-product"], 30),
    "multi-product-translog": (SPECIMENS["multi-product"][0], TRANSLOG_PRODUCTS, 16),
}
RULES = "score", "persistence"


def row(name: str) -> dict[str, object]:
    economy, model, count = CASES[name]
    models = {rule: dataclasses.replace(model, choice=rule) for rule in RULES}
    found = jm.monte_carlo(economy, models, count).summary().set_index("model")["nearest_chosen"]
    return {"model": name, "panels": count, **found}


if __name__ == "__main__":
    begin()
    show("The chosen minimum is the one nearest the truth", map(row, sys.argv[1:] or CASES), 2)
