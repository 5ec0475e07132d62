"""In the survey economy: how often each verdict's intervals cover, and which options help."""

import dataclasses
from collections.abc import Iterable

import pandas as pd

import jaxmarkup as jm
from benchmarks.common import panel_of, run_named, show
from benchmarks.robust_monte_carlo import ROLES as MARGIN

INPUTS = "log_labor", "log_materials", "log_capital"
ROLES = {
    "output": "log_output",
    "free": INPUTS[:2],
    "state": INPUTS[2],
    "share": "materials_share",
    "markup_input": "log_materials",
    "time_effects": True,
}
# For the models that have no choice about period effects.
PLAIN_ROLES = {name: value for name, value in ROLES.items() if name != "time_effects"}
BLUNDELL_BOND = jm.BlundellBond(**PLAIN_ROLES, common_factor=True)
ACF = jm.ACF(**ROLES, proxy="log_materials")
# A value over a quantity is a price, where a survey has both.
PRICES = (
    "log(sales) - log_output",
    "log(wage_bill) - log_labor",
    "log(materials_cost) - log_materials",
)
PRICED = dataclasses.replace(ACF, demand_shifters=PRICES)
SURVEY = jm.SurveyEconomy()
NOISY_CAPITAL = jm.SurveyEconomy(capital_error_sd=0.3)
BY_INVESTMENT = {"investment": "log(investment)"}


def outcomes(
    economy: jm.SurveyEconomy, model: jm.ACF, seeds: Iterable[int], draws: int = 0
) -> pd.DataFrame:
    """A row for each seed, industry and input: the verdict, the error and whether it is covered."""
    tables = []
    for seed in seeds:
        frame = economy.frame(seed)
        fit = model.fit(panel_of(frame), by="industry")
        truth = frame.groupby("industry").first().filter(like="true_elasticity")
        truth = truth.rename(columns=lambda name: name.removeprefix("true_")).stack()
        table = fit.tidy().join(truth.rename("truth"), on=["group", "term"], how="inner")
        if draws:
            ends = fit.bootstrap(draws).confint().add_prefix("boot_")
            table = table.join(ends, on=["group", "term"])
        tables.append(table.merge(fit.groups(), on="group").assign(seed=seed))
    table = pd.concat(tables, ignore_index=True)
    for kind in ("", "boot_") if draws else ("",):
        low, high = table[f"{kind}ci_low"], table[f"{kind}ci_high"]
        table[f"{kind}covered"] = table["truth"].between(low, high).astype(float).mask(low.isna())
    return table.assign(error=(table["estimate"] - table["truth"]).abs())


CALIBRATION = {
    "ACF": (SURVEY, ACF),
    "ACF with wages alone": (SURVEY, dataclasses.replace(ACF, demand_shifters=PRICES[1])),
    "ACF with prices": (SURVEY, PRICED),
    "ACF with prices, second lags": (SURVEY, dataclasses.replace(PRICED, second_lags=True)),
    "ACF with prices, constant returns": (SURVEY, dataclasses.replace(PRICED, returns_to_scale=1)),
    "ACF with prices, noisy capital": (NOISY_CAPITAL, PRICED),
    "ACF, revenue only": (jm.SurveyEconomy(revenue_only=True), ACF),
    "LP": (SURVEY, jm.LP(**ROLES, proxy="log_materials")),
    "Wooldridge": (SURVEY, jm.Wooldridge(**ROLES, proxy="log_materials")),
    "Blundell-Bond": (SURVEY, BLUNDELL_BOND),
    "robust, sys": (SURVEY, jm.RobustMarkup(**MARGIN, output="log_output", degree=1)),
    "OLS": (SURVEY, jm.OLS(**ROLES)),
    "Within": (SURVEY, jm.Within(**ROLES)),
}


def by_verdict(table: pd.DataFrame) -> pd.DataFrame:
    columns = {name: (name, "mean") for name in table.filter(regex="covered$|^error$")}
    found = table.groupby("verdict").agg(industries=("error", "size"), **columns)
    return found.assign(industries=found["industries"] // len(INPUTS)).reset_index()


def verdicts(seeds: int = 5) -> None:
    tables = []
    for name, case in CALIBRATION.items():
        tables.append(outcomes(*case, range(100, 100 + seeds)))
        show(name, by_verdict(tables[-1]))
    show("All together", by_verdict(pd.concat(tables)))


def bootstrap_by_status(seeds: int = 10) -> None:
    """Whether the bootstrap's interval may stand in where there is no root."""
    small = jm.SurveyEconomy(most_firms=150)
    table = outcomes(small, PRICED, range(100, 100 + seeds), draws=199)
    show("By verdict", by_verdict(table))
    show("By status", by_verdict(table.assign(verdict=table["status"])))


def remedies(seeds: int = 4) -> None:
    positive = dict.fromkeys(INPUTS, (0, 1))
    options = {
        "none": {},
        "the most persistent root": {"choice": "persistence"},
        "the lowest J": {"choice": "lowest-j"},
        "free_shares": {"free_shares": ["labor_share", "materials_share"]},
        "returns_to_scale=1": {"returns_to_scale": 1},
        "bounds of 0 and 1": {"bounds": positive},
        "markov_degree=1": {"markov_degree": 1},
        "second_lags": {"second_lags": True},
        "second_lags, continuous weighting": {"second_lags": True, "weighting": "continuous"},
    }
    cases = {
        f"{label}; {name}": (SURVEY, dataclasses.replace(model, **changes))
        for label, model in {"no prices": ACF, "prices": PRICED}.items()
        for name, changes in options.items()
    }
    for name, changes in {
        "none": {},
        "lagged investment": BY_INVESTMENT,
        "returns_to_scale=1": {"returns_to_scale": 1},
    }.items():
        cases[f"prices, noisy capital; {name}"] = (
            NOISY_CAPITAL,
            dataclasses.replace(PRICED, **changes),
        )
    rows = []
    for name, case in cases.items():
        table = outcomes(*case, range(100, 100 + seeds))
        errors = table.groupby("term", sort=False)["error"].mean()
        graded = table["verdict"]
        rows.append(
            {"option": name, **errors, "coverage": table["covered"].mean()}
            | {"sound": (graded == "sound").mean(), "implausible": (graded == "implausible").mean()}
        )
    show("Mean absolute errors", rows)


if __name__ == "__main__":
    run_named(verdicts, bootstrap_by_status, remedies)
