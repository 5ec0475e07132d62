"""Jaumandreu and Mairesse (2010): production and demand together, and the gains from innovation."""

import dataclasses
from pathlib import Path

import pandas as pd
from jax import Array

import jaxmarkup as jm
from replications.tables import INDUSTRY, estimates, logs, published, show, spain


def growth(formula: str) -> str:
    return f"{formula} - lag({formula})"


MODEL = jm.JointDemand(
    **logs("output capital wage materials_price"),
    average_cost="log_variable_cost - log_output",
    process="process",
    product="product",
    demand_shifters="market_dynamism",
    output_instruments=growth("(log_labor - log_workers)"),
)
TERMS = {
    "capital": "elasticity[log_capital]",
    "labor": "elasticity[labor]",
    "materials": "elasticity[materials]",
    "demand": "demand_elasticity",
}
SHIFTERS = {
    "process": "cost_shifter[process]",
    "product": "demand_shifter[product]",
    "market": "demand_shifter[market_dynamism]",
}
GAINS = {
    f"{kind}: {who}": f"{gain}[{kind}]"
    for kind in ("process", "product")
    for who, gain in (("buyers", "consumer_surplus"), ("firm", "profit"))
}
REGRESSORS = "process", "capital", "labor", "materials"


def paper(table: object) -> pd.DataFrame:
    return published(f"jaumandreu-mairesse-{table}")


def elasticities(fit: jm.Fit, terms: dict[str, str] = TERMS) -> pd.DataFrame:
    """The model estimates one over the demand elasticity, which may pass through zero."""
    table = estimates(fit, terms)
    return table.assign(demand=table["demand"].where(table["demand"] > 0, float("inf")))


def description(panel: jm.Panel) -> None:
    years = panel.frame.groupby("firm").size().value_counts().sort_index()
    show("Table A1. Firms by their number of years", years.to_frame("firms"), paper("a1"))
    levels = logs("output capital labor materials materials_price price wage") | {
        "average cost": "log_variable_cost - log_output",
        "hours per worker": "log_labor - log_workers",
    }
    columns = {name: panel.evaluate(f"diff({text})") for name, text in levels.items()}
    table = pd.DataFrame(columns).join(panel.frame[["market_dynamism", "process", "product"]])
    show("Table A2. Growth rates and shifters", table.agg(["mean", "std"]).T, paper("a2"))


def serial_correlation(panel: jm.Panel, residual: pd.Series, order: int) -> float:
    """Arellano and Bond's statistic, with the coefficients taken as known."""
    rows = jm.Panel(panel.frame.assign(residual=residual), id="firm", time="year")
    by_firm = rows.evaluate(f"residual * lag(residual, {order})").groupby(panel.frame["firm"]).sum()
    return by_firm.sum() / (by_firm**2).sum() ** 0.5


def conventional(panel: jm.Panel) -> pd.DataFrame:
    """The production function alone in growth rates, by least squares and with older levels."""
    frame = panel.frame
    change = panel.evaluate(growth("log_price"))
    common = change.groupby([frame["industry"], frame["year"]]).transform("mean")
    quantity = panel.evaluate(growth("log_output"))
    deflated = {"own prices": quantity, "industry's": quantity + change - common}
    years = sorted(frame["year"].unique())[2:]
    columns = {name: growth(f"log_{name}") for name in REGRESSORS[1:]} | {
        "output": "output_growth",
        "process": "process",
        "year": "year",
        "capital_before": f"lag({growth('log_capital')})",
        **{f"{name}_before": f"lag(log_{name}, 2)" for name in REGRESSORS[2:]},
    }

    def model(instrumented: bool) -> jm.CustomModel:
        def moments(
            parameters: dict[str, Array], data: dict[str, Array]
        ) -> tuple[Array, list[Array]]:
            periods = {f"year {year}": (data["year"] == year) * 1.0 for year in years}
            regressors = {name: data[name] for name in REGRESSORS} | periods
            residual = data["output"] - sum(
                parameters[name] * column for name, column in regressors.items()
            )
            older = [
                data[f"{name}_before"] * one for name in REGRESSORS[2:] for one in periods.values()
            ]
            instruments = [data["process"], data["capital_before"], *older, *periods.values()]
            return residual, instruments if instrumented else list(regressors.values())

        ranges = dict.fromkeys([*REGRESSORS, *(f"year {year}" for year in years)], (-1, 1))
        return jm.CustomModel(
            moments=moments, parameters=ranges, columns=columns, weighting="first-step", n_starts=2
        )

    rows = {}
    for method, fitted in (("OLS", model(False)), ("IV", model(True))):
        for prices, output in deflated.items():
            fit = fitted.fit(jm.Panel(frame.assign(output_growth=output), id="firm", time="year"))
            test = fit.groups()["j_statistic"].iloc[0]
            found = fit.coef()
            residual = output - sum(found[x] * panel.evaluate(columns[x]) for x in REGRESSORS)
            residual -= frame["year"].map({year: found[f"year {year}"] for year in years})
            orders = (serial_correlation(panel, residual, order) for order in (1, 2))
            rows[f"{method}, {prices}"] = [*found[list(REGRESSORS)], test, *orders]
    return pd.DataFrame.from_dict(rows, "index", columns=paper("b1").columns)


def replicate(path: Path, figures: Path | None = None) -> None:
    panel = spain(path)
    description(panel)
    fit = MODEL.fit(panel, by=INDUSTRY)
    show("Table 1. Output and average cost", elasticities(fit), paper(1), True)
    show("Table 1. The shifters", estimates(fit, SHIFTERS), paper(1), True)
    share = "labor_share / (labor_share + materials_share)"
    bills = dataclasses.replace(MODEL, labor_cost_share=share).fit(panel, by=INDUSTRY)
    show("Table 1, with the ratio of the bills", elasticities(bills), paper(1), True)
    prices = dataclasses.replace(
        MODEL, average_cost=None, price="log_price", margin_shifters="product"
    ).fit(panel, by=INDUSTRY)
    terms = TERMS | SHIFTERS | {"product on margin": "margin_shifter[product]"}
    show(
        "Table 2. Output and the price",
        elasticities(prices, terms).loc[paper(2).index],
        paper(2),
        True,
    )
    gains = estimates(fit, GAINS).loc[paper(3).index]
    # The formulas mean nothing without a demand curve that slopes down.
    gains = gains.drop(columns="verdict").where(estimates(fit, TERMS)["demand"] > 1, axis=0)
    show("Table 3. The gains from an innovation, as shares of sales", gains, paper(3), True)
    show("Table B1. Conventional production functions", conventional(panel), paper("b1"))
