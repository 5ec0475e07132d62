"""Jaumandreu and Lin's description of the survey: their tables 1 to 3, and figures 1 to 3."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxmarkup as jm
from replications.tables import INDUSTRY, industries, published, save, show

KINDS = ["none", "process", "product", "both"]
MARGIN = "log_revenue - log_variable_cost"
LEVELS = {
    "price": "log_price",
    "wage": "log_wage",
    "materials price": "log_materials_price",
    "average cost": "log_variable_cost - log_output",
}


def growth_rates(panel: jm.Panel) -> pd.DataFrame:
    return pd.DataFrame({name: panel.evaluate(f"diff({text})") for name, text in LEVELS.items()})


def price_tables(panel: jm.Panel) -> None:
    growth, industry, margin = growth_rates(panel), industries(panel), panel.evaluate(MARGIN)
    means = growth.assign(margin=margin, negative=margin < 0).groupby(industry).mean()
    show("Table 1. Mean growth rates, and the margin", means, published("jaumandreu-lin-1"), True)
    costs = growth["average cost"].dropna()
    table = costs.groupby(industry).quantile([0.25, 0.5, 0.75]).unstack()
    table = table.set_axis(["cost p25", "cost p50", "cost p75"], axis=1)
    table.insert(0, "cost falls", (costs < 0).groupby(industry).mean())
    paper = published("jaumandreu-lin-2")
    show("Table 2. Changes in average cost", table, paper, True)
    prices = jm.price_rigidity(panel, "diff(log_price)", INDUSTRY).set_index("group")
    show("Table 2. Changes in the price", prices[paper.columns[4:]], paper, True)


def innovation_table(panel: jm.Panel) -> None:
    """Over the rows whose innovations the next year's can follow."""
    rows = panel.frame.assign(industry=industries(panel))[panel.evaluate("lead(year)").notna()]
    firms = rows.groupby(["industry", "firm"])[["process", "product"]].mean().reset_index()

    def shares(table: pd.DataFrame) -> pd.DataFrame:
        kind = (table["process"] > 0) + 2 * (table["product"] > 0)
        return pd.crosstab(table["industry"], kind, normalize="index").set_axis(KINDS, axis=1)

    frequencies = firms[["process", "product"]].replace(0, np.nan).groupby(firms["industry"])
    parts = [shares(firms).add_prefix("firms: "), frequencies.median().add_suffix(" frequency")]
    paper = published("jaumandreu-lin-3")
    show("Table 3. Firms by their innovations", pd.concat(parts, axis=1), paper, True)
    show("Table 3. Observations by their innovations", shares(rows), paper, True)


def price_figures(panel: jm.Panel, folder: Path | None) -> None:
    growth, year = growth_rates(panel), panel.frame["year"]
    yearly = growth.groupby(year).mean().dropna()

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.plot(yearly["price"], label="firms' prices")
    axes.plot(panel.frame["log_cpi"].groupby(year).mean().diff(), "--", label="consumer prices")
    axes.set(ylabel="yearly growth")
    axes.legend()
    save(figure, folder, "jaumandreu-lin-1")

    indices = np.exp(yearly.reindex(sorted(year.unique()), fill_value=0).cumsum())
    indices["price"] *= 1 + panel.evaluate(MARGIN)[year == year.min()].mean()
    figure = Figure(layout="constrained")
    indices.plot(ax=figure.subplots(), style=["-", "--", ":", "-."], ylabel="index")
    save(figure, folder, "jaumandreu-lin-2")

    pairs = pd.DataFrame(
        {
            "margin": panel.evaluate(f"lag({MARGIN})"),
            "catching up": growth["price"] - growth["average cost"],
        }
    ).dropna()
    means = pairs.groupby(pd.qcut(pairs["margin"], 20), observed=True).mean()
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.plot(means["margin"], means["catching up"], "o-")
    axes.set(xlabel="last year's margin", ylabel="growth of price less that of average cost")
    save(figure, folder, "jaumandreu-lin-3")
    slope = pairs.cov().iloc[0, 1] / pairs["margin"].var()
    print(f"Figure 3. Price less cost grows by {slope:.3f} for each unit of last year's margin.\n")
