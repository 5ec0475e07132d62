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
TABLE_1 = published(
    list(TERMS),
    {
        1: (0.079, 0.235, 0.627, 6.959),
        3: (0.073, 0.147, 0.680, 2.365),
        6: (0.076, 0.235, 0.645, 6.469),
        7: (0.043, 0.086, 0.702, 3.744),
        8: (0.058, 0.186, 0.625, 3.084),
        10: (0.093, 0.167, 0.494, 1.571),
    },
)
GAINS = {
    f"{kind}: {who}": f"{gain}[{kind}]"
    for kind in ("process", "product")
    for who, gain in (("buyers", "consumer_surplus"), ("firm", "profit"))
}
TABLE_3 = published(
    list(GAINS),
    {
        1: (0.003, 0.003, 0.014, 0.014),
        3: (0.024, 0.013, None, None),
        6: (0.006, 0.005, 0.004, 0.004),
        7: (0.007, 0.005, 0.024, 0.023),
        8: (0.015, 0.010, None, None),
        10: (0.007, 0.002, 0.042, 0.041),
    },
)
REGRESSORS = "process", "capital", "labor", "materials"
TABLE_B1 = published(
    [*REGRESSORS, "J"],
    {
        "OLS, own prices": (0.016, 0.066, 0.277, 0.429, None),
        "OLS, industry's": (0.012, 0.069, 0.289, 0.430, None),
        "IV, own prices": (0.013, 0.177, 0.327, 0.577, 15.5),
        "IV, industry's": (0.007, 0.210, 0.328, 0.593, 17.2),
    },
)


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
            rows[f"{method}, {prices}"] = [*fit.coef()[list(REGRESSORS)], test]
    return published(list(TABLE_B1), rows)


def replicate(path: Path) -> None:
    panel = spain(path)
    fit = MODEL.fit(panel, by=INDUSTRY)
    show("Table 1. Output and average cost", estimates(fit, TERMS), TABLE_1, True)
    share = "labor_share / (labor_share + materials_share)"
    bills = dataclasses.replace(MODEL, labor_cost_share=share).fit(panel, by=INDUSTRY)
    show("The same with the ratio of the bills", estimates(bills, TERMS), TABLE_1, True)
    gains = estimates(fit, GAINS).loc[TABLE_3.index]
    # The formulas mean nothing without a demand curve that slopes down.
    gains.loc[gains["verdict"] == "implausible", list(GAINS)] = None
    show(
        "Table 3. The gains from an innovation, as shares of sales",
        gains.drop(columns="verdict"),
        TABLE_3,
        True,
    )
    show("Table B1. Conventional production functions", conventional(panel), TABLE_B1)
