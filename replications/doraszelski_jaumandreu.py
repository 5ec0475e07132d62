"""Doraszelski and Jaumandreu (2020): robust markups, and the ratio markup beside them."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmarkup as jm
from replications.tables import INDUSTRY, industries, logs, published, show, slopes, spain

STATE = "market_dynamism"
VARIANTS = ["pf", "focl", "foc", "sys", "csys", "sysmc"]
SYSTEM = jm.RobustMarkup(
    **logs("revenue variable_cost capital labor materials output wage materials_price price"),
    linearize=True,
)
RATIO = jm.ACF(
    output="log_output",
    free=["log_labor", "log_materials"],
    state="log_capital",
    proxy="log_materials",
    share="materials_share",
    time_effects=True,
)
PRICES = "log_wage - log_price", "log_materials_price - log_price"
RATIOS = {
    "no prices": {},
    "prices": {"demand_shifters": PRICES},
    "demand": {"demand_shifters": (*PRICES, STATE)},
    "translog": {"demand_shifters": PRICES, "technology": "translog"},
    "translog, demand": {"demand_shifters": (*PRICES, STATE), "technology": "translog"},
}
_WHITE_COLLAR_PREMIUM = 1.25


def paper(table: str) -> pd.DataFrame:
    return published(f"doraszelski-jaumandreu-{table}")


def without_overhead(frame: pd.DataFrame) -> pd.DataFrame:
    """With a variable cost that leaves out R&D and the pay of white-collar workers."""
    white = _WHITE_COLLAR_PREMIUM * frame["white_collar_share"]
    wages = frame["labor_share"] * np.exp(frame["log_revenue"])
    overhead = wages * white / (white + 1 - frame["white_collar_share"])
    cost = np.exp(frame["log_variable_cost"]) - overhead - np.exp(frame["log_rd"]).fillna(0)
    return frame.assign(log_variable_cost=np.log(cost.where(cost > 0)))


def robust_models() -> dict[str, jm.RobustMarkup]:
    return {
        name: dataclasses.replace(SYSTEM, variant=name, shifters=[STATE] if name == "csys" else [])
        for name in VARIANTS
    }


def with_current_inputs() -> jm.RobustMarkup:
    """For the check of J's power: labour and materials take the place of capital's powers."""
    now = [f"log_{name}" for name in ("capital", "labor", "materials")]
    lags = [f"(lag({name}) - mean({name}))" for name in now]
    cubic = (itertools.combinations_with_replacement(lags, degree) for degree in (1, 2, 3))
    instruments = [*now, *map(" * ".join, itertools.chain(*cubic))]
    return dataclasses.replace(
        SYSTEM, variant="focl", default_instruments=False, instruments=instruments
    )


def ratio_markup(frame: pd.DataFrame, fit: jm.Fit) -> pd.Series:
    """From both flexible inputs: the sum of their elasticities over the sum of their shares."""
    rows = fit.observations()
    scale = rows["elasticity[log_labor]"] + rows["elasticity[log_materials]"]
    margin = frame["log_revenue"] - frame["log_variable_cost"]
    return np.log(scale.where(scale > 0)) + margin - rows["output_shock"]


def wide(table: pd.DataFrame, values: str) -> pd.DataFrame:
    by_model = table.pivot(index="group", columns="model", values=values)
    return by_model[table["model"].unique()]


def robust_tables(panel: jm.Panel, comparison: jm.Comparison) -> None:
    summary, tidy = comparison.markups(), comparison.tidy()

    def term(name: str) -> pd.DataFrame:
        return wide(tidy[tidy["term"] == name], "estimate")

    show("Table 2. Mean log markups", wide(summary, "mean_log_markup"), paper("2"), True)
    power = with_current_inputs().fit(panel, by=INDUSTRY).groups().set_index("group")
    show(
        "Table 2. The p-values of J; current is focl with current inputs as instruments",
        wide(summary, "j_p_value").assign(current=power["j_p_value"]),
        paper("2-j"),
        True,
    )
    persistences = term("persistence").join(term("markup_persistence").add_suffix(", markup"))
    persistences = persistences.rename(columns={"foc, markup": "foc"})
    show("Table A2.1. Persistences", persistences, paper("a2-1"), True)
    show("Table A2.2. The short-run scale", term("short_run_scale"), paper("a2-2"), True)
    markups = comparison.observations()[VARIANTS]
    negative = (markups < 0).where(markups.notna()).astype(float).add_suffix(", negative")
    shares = negative.groupby(industries(panel)).mean()
    show("Table A2.2. The share of log markups below zero", shares, paper("a2-2"), True)
    effects = slopes(markups, panel.frame[STATE], panel)
    show("Table A2.3. The effect of the state of demand", effects, paper("a2-3"), True)
    show("Verdicts", wide(summary, "verdict"), None, True)


def ratio_tables(panel: jm.Panel, robust: pd.DataFrame) -> None:
    frame = panel.frame
    fits = {
        name: dataclasses.replace(RATIO, **options).fit(panel, by=INDUSTRY)
        for name, options in RATIOS.items()
    }
    markups = robust.assign(**{name: ratio_markup(frame, fit) for name, fit in fits.items()})
    by_industry = markups.groupby(industries(panel))
    show("Table 4. Mean log ratio markups", by_industry[[*RATIOS]].mean(), paper("4"), True)
    last_year = frame["exit"] * (frame["year"] == frame.groupby("firm")["year"].transform("max"))
    effects = slopes(markups[["prices", "demand"]], frame[STATE], panel).join(
        slopes(markups[["focl", "translog, demand"]], last_year, panel)
    )
    show(
        "Table 4. The effect of the state of demand, when the first stage lacks or has it, and "
        "that of a firm's last year",
        effects.set_axis(paper("4").columns[-4:], axis=1),
        paper("4"),
        True,
    )
    correlations = by_industry.corr().groupby(level=1).mean().reindex_like(paper("3-5"))
    show("Tables 3 and 5. Correlations of log markups in an industry", correlations, paper("3-5"))


def replicate(path: Path, figures: Path | None = None) -> None:
    whole = spain(path)
    broad = jm.compare(whole, robust_models(), by=INDUSTRY)
    means = wide(broad.markups(), "mean_log_markup")
    show("Table 2, if variable cost is all pay and materials", means, paper("2"), True)
    print("In all the other tables, variable cost leaves out R&D and white-collar pay.\n")
    panel = jm.Panel(without_overhead(whole.frame), id="firm", time="year")
    comparison = jm.compare(panel, robust_models(), by=INDUSTRY)
    robust_tables(panel, comparison)
    ratio_tables(panel, comparison.observations()[VARIANTS])
