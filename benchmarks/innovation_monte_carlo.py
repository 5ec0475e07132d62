"""DynamicPricing and JointDemand in their economies: recovery, coverage and Rivers-Vuong."""

import dataclasses

import jax
import jax.numpy as jnp
import pandas as pd

import jaxmarkup as jm
from benchmarks.common import accuracy, panel_of, run_named, show
from benchmarks.pricing_speed import PAPER, ROLES

PRICING = jm.PricingEconomy(n_firms=250, n_periods=16)
MODEL = jm.DynamicPricing(**ROLES, n_starts=4)
INPUT_PRICE_GROWTH = [f"{name} - lag({name})" for name in ("log_wage", "log_materials_price")]
JOINT_DEMAND = jm.JointDemand(
    **{
        role: f"log_{role}"
        for role in ("output", "average_cost", "capital", "wage", "materials_price", "utilization")
    },
    process="process",
    product="product",
    demand_shifters="market_state",
    instruments=["log_user_cost", "lag(log_user_cost)"],
)


class IndexedPrices(jm.PricingEconomy):
    """As a survey records it: each firm's two price indices have a mean of one."""

    def simulate(self, key: jax.Array) -> jm.Simulation:
        simulation = super().simulate(key)
        columns = dict(simulation.columns)
        for price, quantity in (("price", "output"), ("materials_price", "materials")):
            base = jnp.log(jnp.exp(columns[f"log_{price}"]).mean(1, keepdims=True))
            columns[f"log_{price}"] -= base
            columns[f"log_{quantity}"] += base
        return dataclasses.replace(simulation, columns=columns)


def report(title: str, study: jm.Study, *settings: str) -> None:
    show(title, accuracy(study, *settings), 4)
    show(
        "Tests",
        study.summary()[[*settings, "model", "failure_rate", "j_rejection_rate", "nearest_chosen"]],
    )


def pricing(replications: int = 200) -> None:
    short = dataclasses.replace(PRICING, n_firms=400, n_periods=7, output_shock_sd=0.08)
    models = {"default": MODEL, "firm": dataclasses.replace(MODEL, usual_ratio="firm")}
    report("400 firms, 7 periods, noisy output", jm.monte_carlo(short, models, replications))
    report("250 firms, 16 periods", jm.monte_carlo(PRICING, MODEL, replications))


def price_indices(replications: int = 100) -> None:
    """With no adjustment costs, so that the indices and the noise are all that is wrong."""
    economy = IndexedPrices(
        n_firms=800, n_periods=7, output_shock_sd=0.08, labor_adjustment_cost=0.0
    )
    plain = dataclasses.replace(MODEL, labor_adjustment=False, price_indices=False)
    models = {
        "the paper's": dataclasses.replace(plain, **PAPER),
        "with the ratio of the bills": dataclasses.replace(plain, **PAPER | {"bill_ratio": True}),
        "levels as instruments": plain,
        "default": dataclasses.replace(plain, price_indices=None),
    }
    report("800 firms, 7 periods", jm.monte_carlo(economy, models, replications))


def rivers_vuong(replications: int = 20) -> None:
    models = MODEL, dataclasses.replace(MODEL, pricing="static")

    def statistic(economy: jm.PricingEconomy, seed: int) -> float:
        panel = panel_of(economy.frame(seed))
        return jm.rivers_vuong(*(model.fit(panel) for model in models))["statistic"].iloc[0]

    rows = []
    for cost in (PRICING.markup_adjustment_cost, 0.0):
        economy = dataclasses.replace(PRICING, n_firms=110, markup_adjustment_cost=cost)
        found = pd.Series([statistic(economy, seed) for seed in range(replications)])
        rows.append(
            {
                "cost of changing the markup": cost,
                "mean statistic": found.mean(),
                "favours dynamic": f"{(found < -1.96).sum()} of {found.count()}",
            }
        )
    show("Rivers-Vuong", rows)


def joint_demand(replications: int = 300) -> None:
    economy = jm.InnovationEconomy(n_firms=500)
    models = {
        "default": JOINT_DEMAND,
        "input_prices_in_output": dataclasses.replace(JOINT_DEMAND, input_prices_in_output=True),
        "complete pass-through": dataclasses.replace(JOINT_DEMAND, slow_pass_through=False),
    }
    study = jm.monte_carlo(economy, models, replications, grid={"pass_through": [1.0, 0.2]})
    report("Output and cost, 500 firms", study, "pass_through")
    price = dataclasses.replace(
        JOINT_DEMAND, average_cost=None, price="log_price", margin_shifters="product"
    )
    economy = dataclasses.replace(economy, product_margin_effect=0.01)
    report("Output and price, 500 firms", jm.monte_carlo(economy, price, replications))


if __name__ == "__main__":
    run_named(pricing, price_indices, rivers_vuong, joint_demand)
