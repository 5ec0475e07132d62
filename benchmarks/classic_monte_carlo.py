"""The classic estimators in economies that suit them, and robust sets under weak identification."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import pandas as pd

import jaxmarkup as jm
from benchmarks import acf_monte_carlo, trade_monte_carlo
from benchmarks.acf_monte_carlo import LABOR, VALUE_ADDED
from benchmarks.common import panel_of, run_named, show
from benchmarks.specimens import SPECIMENS
from benchmarks.trade_monte_carlo import HALL, SplitMaterials
from jaxmarkup.simulation.economies.shocks import autoregression

BASICS = {"output": "log_output", "free": ["log_labor"], "state": ["log_capital"]}
GROSS = BASICS | {"free": ["log_labor", "log_materials"]}
LP = jm.LP(**BASICS, proxy="log_materials", first_stage_degree=2, markov_degree=1, n_starts=4)
ONE_MARKUP = dataclasses.replace(acf_monte_carlo.ONE_MARKUP, output_shock_sd=0.03)


class LastingHiringErrors(jm.Economy):
    """ACF's second design, with lasting errors in hiring, which make lagged labour relevant."""

    def simulate(self, key: jax.Array) -> jm.Simulation:
        economy = jm.ACFEconomy(design=2)
        error_key, economy_key = jax.random.split(key)
        panel = economy.simulate(economy_key)
        error = autoregression(error_key, panel.observed.T.shape, 0.7, 0.4).T
        moved = {"log_labor": error, "log_output": economy.labor_elasticity * error}
        columns = {name: values + moved.get(name, 0.0) for name, values in panel.columns.items()}
        return jm.Simulation(columns, panel.observed, panel.truth, panel.latent)


class ObservedQuality(jm.Economy):
    """ACF's second design, where half the variance of what firms take for productivity is observed.

    Both parts have the same persistence, so firms act on their sum alone.
    """

    def simulate(self, key: jax.Array) -> jm.Simulation:
        economy = jm.ACFEconomy(design=2)
        quality_key, economy_key = jax.random.split(key)
        panel = economy.simulate(economy_key)
        law = economy.productivity_persistence, economy.productivity_sd
        quality = (
            panel.latent["productivity"]
            + autoregression(quality_key, panel.observed.T.shape, *law).T
        )
        truth = panel.truth | {"control[quality]": jnp.array(0.5)}
        return jm.Simulation(panel.columns | {"quality": quality}, panel.observed, truth, {})


# Least squares is right where productivity is absent, and Within where it never changes.
SUITED = {
    "op": (
        # At the default 0.8 capital is as persistent as productivity, and its effect is unclear.
        jm.ExportEconomy(exit_quantile=0.0, productivity_persistence=0.95),
        jm.OP(**GROSS, proxy="log_investment", first_stage_degree=1, markov_degree=1, n_starts=4),
    ),
    "wooldridge": (
        jm.ACFEconomy(design=2),
        jm.Wooldridge(**BASICS, proxy="log_materials", first_stage_degree=1),
    ),
    "wooldridge-single": (
        LastingHiringErrors(),
        jm.Wooldridge(**BASICS, proxy="log_materials", first_stage_degree=1, form="single"),
    ),
    "gnr": (
        dataclasses.replace(ONE_MARKUP, predetermined_labor=True),
        jm.GNR(
            output="log_output",
            free="log_materials",
            state=["log_labor", "log_capital"],
            # The share that a price taker would have: GNR's firms also expect the output shock.
            share=f"materials_share * {1.3 * math.exp(0.03**2 / 2)}",
            first_stage_degree=1,
            degree=1,
            markov_degree=1,
            n_starts=10,
        ),
    ),
    "blundell-bond": (
        ONE_MARKUP,
        jm.BlundellBond(**GROSS, common_factor=True, max_lag=4, collapse=True),
    ),
    "ols": (dataclasses.replace(ONE_MARKUP, productivity_sd=0.0), jm.OLS(**GROSS)),
    "within": (
        dataclasses.replace(ONE_MARKUP, productivity_persistence=1 - 1e-9),
        jm.Within(**GROSS),
    ),
}
# Exact under Cobb-Douglas, so its coverage is measured in known_cost_of_capital.
COST_SHARE = (
    ONE_MARKUP,
    jm.CostShare(
        **GROSS | {"state": []},
        costs=["log_wage + log_labor", "log_materials_price + log_materials"],
        returns_to_scale=0.85,
        markup_input="log_materials",
        share="materials_share * exp(true_output_shock)",
    ),
)
WOOLDRIDGE = SUITED["wooldridge"][1]
RANDOM_WALK = trade_monte_carlo.SUITED["acf"]
_WALKING = jm.Wooldridge(**GROSS, proxy="log_investment", first_stage_degree=1, random_walk=True)
EXITS = dataclasses.replace(SUITED["op"][0], exit_quantile=0.1)
_EXIT = {"exit": "exit", "markov_degree": 2}
# Each option in an economy that suits it: the model, and what the option changes.
OPTIONS = {
    "two proxies": (
        SplitMaterials(jm.ACFEconomy(design=2)),
        LP,
        {"proxy": ["log_energy", "log_supplies"]},
    ),
    "one of the two": (SplitMaterials(jm.ACFEconomy(design=2)), LP, {"proxy": "log_supplies"}),
    "second_stage_controls": (ObservedQuality(), LP, {"controls": "quality"}),
    "first-stage controls": (
        ObservedQuality(),
        LP,
        {"controls": "quality", "second_stage_controls": False},
    ),
    "survival_interactions": (EXITS, SUITED["op"][1], _EXIT | {"survival_interactions": True}),
    "the same in ACF": (
        acf_monte_carlo.SELECTIVE,
        acf_monte_carlo.EXIT_CORRECTED,
        _EXIT | {"survival_interactions": True, "n_starts": 16},
    ),
    "overidentify": (jm.ACFEconomy(design=2), WOOLDRIDGE, {"overidentify": True}),
    "panel_lags": (
        jm.ACFEconomy(design=2),
        WOOLDRIDGE,
        {"panel_lags": 2, "weighting": "first-step"},
    ),
    "panel_lags, two-step": (jm.ACFEconomy(design=2), WOOLDRIDGE, {"panel_lags": 2}),
    "stacked": (
        RANDOM_WALK,
        _WALKING,
        {"form": "stacked", "instruments": ["log_wage", "log_materials_price"]},
    ),
    "by-row": (RANDOM_WALK, _WALKING, {"weighting": "by-row"}),
}
WEAK = jm.ACFEconomy(n_firms=100, n_periods=5, wage_persistence=0.65)


def levinsohn_petrin(replications: int = 200) -> None:
    study = jm.monte_carlo(jm.ACFEconomy(), LP, replications, grid={"design": [1, 2, 3]})
    table = study.tidy().query("term.str.startswith('elasticity')")
    show("LP", table[["design", "term", "mean", "sd", "coverage"]])


def suited(replications: int = 200) -> None:
    tables = [
        jm.monte_carlo(economy, {name: model}, replications).tidy()
        for name, (economy, model) in SUITED.items()
    ]
    table = pd.concat(tables).query("term.str.startswith('elasticity')")
    show(
        "Each in an economy that suits it",
        table[["model", "term", "bias", "sd", "coverage", "intervals"]],
        4,
    )


def options(replications: int = 200) -> None:
    for name, (economy, model, changes) in OPTIONS.items():
        study = jm.monte_carlo(economy, dataclasses.replace(model, **changes), replications)
        table = study.tidy().query("term.str.match('elasticity|control')")
        show(name, table[["term", "bias", "sd", "coverage", "intervals"]], 4)


def known_cost_of_capital(replications: int = 400) -> None:
    """Under CES the shares vary, and so both estimators have a sampling error."""
    economy, roeger = SPECIMENS["roeger"]
    models = {
        "cost-share": jm.CostShare(**GROSS, costs=[roeger.labor, roeger.materials, roeger.capital]),
        "roeger": roeger,
        "roeger, least squares": dataclasses.replace(roeger, noisy_shares=False),
    }
    study = jm.monte_carlo(economy, models, replications, grid={"output_shock_sd": [0.03, 0.1]})
    table = study.tidy().query("term.str.startswith('elasticity') or term == 'markup'")
    show(
        "Capital is rented",
        table[["output_shock_sd", "model", "term", "bias", "sd", "coverage"]],
        4,
    )


STALE_PRICES = jm.ExportEconomy(n_firms=500, export_premium=0.0, exit_quantile=0.0)
STALE_HALL = dataclasses.replace(
    HALL,
    interactions=(),
    instruments=[
        f"lag({price}, {back})"
        for price in ("log_wage", "log_materials_price")
        for back in (2, 3, 4)
    ],
)


def _coverage(
    economy: jm.Economy, model: jm.ACF | jm.Hall, name: str, truth: float, replications: int
) -> pd.Series:
    rows = []
    for seed in range(replications):
        fit = model.fit(panel_of(economy.frame(seed)))
        row, test = fit.tidy().set_index("term").loc[name], fit.profile({name: [truth]}).iloc[0]
        rows.append(
            {
                "textbook": row["textbook_low"] < truth < row["textbook_high"],
                "default": row["ci_low"] < truth < row["ci_high"],
                "robust": test["p_value"] > 0.05,
                "subset": test["subset_p_value"] > 0.05,
            }
        )
    return pd.DataFrame(rows).mean()


def weak_identification(replications: int = 300) -> None:
    """Instruments too old to move today's inputs; wages nearly as persistent as productivity."""
    rows = {
        "Hall": _coverage(STALE_PRICES, STALE_HALL, "markup", STALE_PRICES.markup, replications),
        "ACF": _coverage(WEAK, VALUE_ADDED, LABOR, 0.6, replications),
    }
    show("Coverage", pd.DataFrame(rows).T.reset_index(names="model"))


if __name__ == "__main__":
    run_named(levinsohn_petrin, suited, options, known_cost_of_capital, weak_identification)
