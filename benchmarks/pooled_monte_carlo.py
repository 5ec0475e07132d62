"""In the survey economy: the pooled model's error, coverage and limits."""

import dataclasses

import pandas as pd

import jaxmarkup as jm
from benchmarks.common import panel_of, run_named, show
from benchmarks.survey_monte_carlo import INPUTS, ROLES

POOLED = jm.Pooled(
    output="log_output",
    capital="log_capital",
    labor="log_labor",
    materials="log_materials",
    labor_share="labor_share",
    materials_share="materials_share",
)
DESIGNS = {
    "baseline": jm.SurveyEconomy(),
    "translog": jm.SurveyEconomy(substitution_elasticity=0.5, wage_sd=0.4),
    "firm effects": jm.SurveyEconomy(fixed_productivity_sd=0.15),
    "markups far apart": jm.SurveyEconomy(highest_markup=3.0),
    "noisy capital": jm.SurveyEconomy(capital_error_sd=0.3),
}
MATERIALS = "elasticity[log_materials]"


def errors(frame: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """A result's `tidy`, with each industry's truth, its error and whether it is covered."""
    names = {f"true_elasticity[{name}]": f"elasticity[{name}]" for name in INPUTS}
    names["true_log_markup"] = "mean_log_markup"
    truth = frame.groupby("industry")[list(names)].mean().rename(columns=names).stack()
    table = table.join(truth.rename("truth"), on=["group", "term"], how="inner")
    covered = table["truth"].between(table["ci_low"], table["ci_high"]).mask(table["ci_low"].isna())
    gap, width = table["estimate"] - table["truth"], table["ci_high"] - table["ci_low"]
    return table.assign(bias=gap, error=gap.abs(), coverage=covered.astype(float), width=width)


def studied(economy: jm.SurveyEconomy, model, seeds: int) -> pd.DataFrame:
    tables = []
    for seed in range(100, 100 + seeds):
        frame = economy.frame(seed)
        fit = model.fit(panel_of(frame), by="industry")
        tables.append(errors(frame, fit.tidy()).merge(fit.groups(), on="group").assign(seed=seed))
    return pd.concat(tables)


def summary(table: pd.DataFrame, by: str | list[str] = "term") -> pd.DataFrame:
    """Of the industries that have an estimate, which `estimates` counts."""
    parts = table.groupby(by)
    means = parts[["bias", "error", "coverage", "width"]].mean()
    return means.assign(estimates=parts.size()).reset_index()


def designs(seeds: int = 2) -> None:
    tables = (
        studied(economy, POOLED, seeds).assign(design=name) for name, economy in DESIGNS.items()
    )
    show(
        "The materials elasticity", summary(pd.concat(tables).query("term == @MATERIALS"), "design")
    )


def reach(seeds: int = 10) -> None:
    table = studied(DESIGNS["baseline"], POOLED, seeds)
    materials = table.query("term == @MATERIALS")
    show("The pooled model", summary(table))
    show("Its materials elasticity, by seed", summary(materials, "seed").describe().reset_index())
    show("By verdict", summary(materials, "verdict"))
    show("OLS", summary(studied(DESIGNS["baseline"], jm.OLS(**ROLES), seeds)))


def hard_cases(seeds: int = 3) -> None:
    noisy = DESIGNS["noisy capital"]
    cases = {
        "3 to 100 firms": (jm.SurveyEconomy(fewest_firms=3, most_firms=100), POOLED),
        "noisy capital": (noisy, POOLED),
        "with its instrument": (
            noisy,
            dataclasses.replace(POOLED, capital_instrument="log(investment)"),
        ),
    }
    for name, case in cases.items():
        show(name, summary(studied(*case, seeds)))


def few_groups(seeds: int = 30) -> None:
    for count in (1, 3):
        economy = jm.SurveyEconomy(n_industries=count, fewest_firms=300, most_firms=600)
        show(f"{count} industries", summary(studied(economy, POOLED, seeds)))


def odd_one_out(seeds: int = 4) -> None:
    """One industry with a markup of 2.2 among twelve near 1.2."""
    usual = jm.SurveyEconomy(n_industries=12, lowest_markup=1.15, highest_markup=1.25)
    rows = []
    for firms in (200, 1500, 10_000):
        odd = jm.SurveyEconomy(
            n_industries=1,
            fewest_firms=firms,
            most_firms=firms,
            lowest_markup=2.2,
            highest_markup=2.2,
        )
        tables = []
        for seed in range(100, 100 + seeds):
            outlier = odd.frame(seed).assign(industry=0)
            frame = pd.concat(
                [usual.frame(seed), outlier.assign(firm=-outlier["firm"])], ignore_index=True
            )
            fit = POOLED.fit(panel_of(frame), by="industry")
            tables.append(
                errors(frame, fit.tidy()).query("group == 0 and term == 'mean_log_markup'")
            )
        means = pd.concat(tables)[["truth", "estimate", "coverage", "width"]].mean()
        rows.append({"firms": firms, **means})
    show("Its mean log markup", rows)


if __name__ == "__main__":
    run_named(designs, reach, hard_cases, few_groups, odd_one_out)
