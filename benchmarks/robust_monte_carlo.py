"""The robust estimators in the market economy: recovery, the J test, and the critique of DLW."""

import dataclasses
import math

import pandas as pd

import jaxmarkup as jm
from benchmarks.acf_monte_carlo import GROSS_OUTPUT
from benchmarks.common import panel_of, run_named, show

ROLES = {
    "revenue": "log_revenue",
    "variable_cost": "log_variable_cost",
    "capital": "log_capital",
    "labor": "log_labor",
    "materials": "log_materials",
}
PRICES = {"wage": "log_wage", "materials_price": "log_materials_price", "price": "log_price"}
INVALID = {"instruments": ["log_labor", "log_materials"], "mean_log_scale": math.log(0.85)}
# The log markup is an AR(1), and a translog makes the scale vary.
ECONOMY = jm.MarketEconomy(
    technology="translog",
    substitution_elasticity=0.5,
    adjustment_cost=4.0,
    markup=1.4,
    markup_sd=0.07,
    markup_persistence=0.8,
    demand_effect=0.0,
    acquired_share=0.0,
)


def robust(variant: str, **options: object) -> jm.RobustMarkup:
    return jm.RobustMarkup(variant=variant, output="log_output", **ROLES, **PRICES, **options)


def rows(study: jm.Study) -> pd.DataFrame:
    scale = study.tidy().query("term == 'short_run_scale'").set_index("model")
    summary, draws = study.summary().set_index("model"), study.draws()
    right = summary["nearest_chosen"].copy()
    if "sysmc" in right:
        # Its second equation has no one true persistence, so only productivity's is judged.
        persistence = draws.loc[draws["model"] == "sysmc", "persistence"]
        right["sysmc"] = (persistence - ECONOMY.productivity_persistence).abs().lt(0.05).mean()
    columns = {
        "bias of the mean scale": scale["bias"],
        "s.d.": scale["sd"],
        "coverage": scale["coverage"],
        "correlation with the true scale": summary["short_run_scale_correlation"],
        "J rejects": summary["j_rejection_rate"],
        "right minimum": right,
        "not converged": summary["failure_rate"],
    }
    return pd.DataFrame(columns).reset_index()


def single_equations(replications: int = 150) -> None:
    models = {
        "pf": robust("pf"),
        "foc": robust("foc"),
        "proxy": robust("proxy", proxies="advertising"),
    }
    models["pf, current inputs"] = robust("pf", instruments=INVALID["instruments"])
    models["foc, current inputs"] = robust("foc", **INVALID)
    show("Persistent markups", rows(jm.monte_carlo(ECONOMY, models, replications)))
    models = {
        "focl": robust("focl"),
        "focl, current inputs": robust("focl", **INVALID),
    }
    transitory = dataclasses.replace(ECONOMY, markup_persistence=0.0)
    show("Transitory markups", rows(jm.monte_carlo(transitory, models, replications)))


def systems(replications: int = 100) -> None:
    models = {
        "sys": robust("sys"),
        "sys, linearised": robust("sys", linearize=True),
        "csys": robust("csys", linearize=True, shifters="demand_state"),
        "sysmc": robust("sysmc", linearize=True),
    }
    show("Systems", rows(jm.monte_carlo(ECONOMY, models, replications)))


def extensions(replications: int = 100) -> None:
    """One flexible input, a trend and the system with a proxy, each where it is called for."""
    cases = {
        "materials alone": ({"predetermined_labor": True}, {"flexible": "materials"}),
        "trend": ({"labor_augmenting_growth": 0.1}, {"trend": "year"}),
        "the trend left out": ({"labor_augmenting_growth": 0.1}, {}),
        "sysproxy": ({}, {"variant": "sysproxy", "proxies": "advertising"}),
    }
    for name, (settings, options) in cases.items():
        model = dataclasses.replace(robust("sys", degree=2), **options)
        study = jm.monte_carlo(
            dataclasses.replace(ECONOMY, **settings), {name: model}, replications
        )
        show(name, rows(study))


def survey() -> None:
    """Firms' lasting sizes are more persistent than productivity, as in a real survey."""
    frame = jm.SurveyEconomy(n_periods=7, fewest_firms=150, most_firms=400).frame(0)
    truth, found = frame.groupby("industry")["true_log_markup"].mean(), []
    for rule in ("persistence", "score"):
        model = jm.RobustMarkup(**ROLES, output="log_output", choice=rule)
        fit = model.fit(panel_of(frame), by="industry")
        table = fit.tidy().pivot(index="group", columns="term", values="estimate")
        error = (table["mean_log_markup"] - truth).abs().median()
        found.append((rule, (table["persistence"] >= 0.97).sum(), len(table), error))
    columns = ["choice", "persistence of 0.97 or more", "industries", "median error of the markup"]
    show("sys", pd.DataFrame(found, columns=columns))


def critique(replications: int = 200) -> None:
    known = [name for name in GROSS_OUTPUT.demand_shifters if name != "acquired"]
    shifters = ["acquired", "demand_state"]
    models = {
        "DLW, acquisition in the first stage": GROSS_OUTPUT,
        "DLW, acquisition left out": dataclasses.replace(GROSS_OUTPUT, demand_shifters=known),
        "regression in levels": jm.MarkupRegression(**ROLES, shifters=shifters, degree=2),
    }
    economy = jm.MarketEconomy()
    panels = (panel_of(economy.frame(seed)) for seed in range(replications))
    effects = pd.concat(jm.compare(panel, models).effects("acquired") for panel in panels)
    error = (effects["estimate"] - economy.acquisition_effect).abs()
    table = (
        effects.assign(covered=error < 1.96 * effects["std_error"])
        .groupby("model", sort=False)
        .agg(mean=("estimate", "mean"), sd=("estimate", "std"), coverage=("covered", "mean"))
    )
    show(
        f"The effect of an acquisition (truth {economy.acquisition_effect})", table.reset_index(), 4
    )


if __name__ == "__main__":
    run_named(single_equations, systems, extensions, survey, critique)
