"""Jaumandreu and Lin: dynamic and static pricing, and what moves prices."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxmarkup as jm
from replications import spanish_prices
from replications.tables import INDUSTRY, estimates, industries, logs, published, save, show, spain

SHIFTERS = {"process": "process", "product": "product", "market_state": "market_dynamism"}
MODEL = jm.DynamicPricing(
    **logs("price revenue variable_cost capital labor materials wage materials_price"),
    **SHIFTERS,
    instruments="lag(log_research)",
    margin_instruments="lag(log_research)",
)
AUTHORS_FORM = {
    "laws": "cubic",
    "margin_lag": 1,
    "bill_ratio": False,
    "usual_ratio": "firm",
}
TECHNOLOGY = {name: f"elasticity[log_{name}]" for name in ("capital", "labor", "materials")} | {
    "adjustment": "labor_adjustment"
}
MARKUPS = {
    "negative": "negative_log_markup_share",
    "mean positive": "mean_positive_log_markup",
    "markup persists": "markup_persistence",
    "productivity": "persistence",
}
VALUE_ADDED = dict(enumerate((132, 82, 139, 71, 75, 116, 145, 76, 70, 89), 1))
# The survey has 70% of the firms with 200 workers or more, and 5% of the others.
SAMPLING_WEIGHTS = "where(exp(log_workers) < 199.5, 14, 1)"
_INFINITE = 100  # a demand elasticity that has run off, and whose shifters mean nothing


def paper(table: object) -> pd.DataFrame:
    return published(f"jaumandreu-lin-{table}")


def with_research(panel: jm.Panel) -> jm.Panel:
    """In a year with an innovation, the firm's R&D since its last one."""
    frame = panel.frame.sort_values(["firm", "year"])
    innovates = (frame["process"] + frame["product"]) > 0
    earlier = innovates.groupby(frame["firm"]).cumsum() - innovates
    spent = np.exp(frame["log_rd"]).fillna(0).groupby([frame["firm"], earlier]).cumsum()
    frame["log_research"] = np.log1p(spent * innovates)
    return jm.Panel(frame, id="firm", time="year")


def with_j(fit: jm.Fit) -> pd.DataFrame:
    return estimates(fit, TECHNOLOGY).assign(J=fit.groups().set_index("group")["j_p_value"])


def reduced_form(panel: jm.Panel) -> None:
    model = jm.PriceRegression(**logs("price capital wage materials_price"), **SHIFTERS)
    terms = {role.removesuffix("_state"): f"coefficient[{text}]" for role, text in SHIFTERS.items()}
    table = estimates(model.fit(panel, by=INDUSTRY), terms).drop(columns="verdict")
    show("Table 4. Price growth by least squares", table, paper(4), True)


def static_tables(panel: jm.Panel, dynamic: jm.Fit) -> None:
    static = dataclasses.replace(MODEL, pricing="static").fit(panel, by=INDUSTRY)
    show("Table 6. The technology under static pricing", with_j(static), paper(6), True)
    quartiles = [
        fit.observations()["expected_log_markup"]
        .groupby(industries(panel))
        .quantile([0.25, 0.5, 0.75])
        .unstack()
        .set_axis([f"{name} p{share}" for share in (25, 50, 75)], axis=1)
        for name, fit in {"dynamic": dynamic, "static": static}.items()
    ]
    test = jm.rivers_vuong(dynamic, static).set_index("group")["statistic"]
    table = pd.concat(quartiles, axis=1).assign(**{"Rivers-Vuong": test})
    show("Table 6. Dynamic against static pricing", table, paper(6), True)

    scale = {"scale": "short_run_scale"}
    terms = {role.removesuffix("_state"): f"markup_shifter[{x}]" for role, x in SHIFTERS.items()}
    found = estimates(static, scale | terms | {"demand": "demand_elasticity"})
    # The log markup falls by 1/η for each unit of the paper's index of the demand elasticity.
    table = found[[*terms]].mul(-found["demand"].where(found["demand"] < _INFINITE), axis=0)
    table.insert(0, "static scale", found["scale"])
    table.insert(0, "dynamic scale", estimates(dynamic, scale)["scale"])
    show("Table A2. The scale, and effects on the demand elasticity", table, paper("a2"), True)


def innovation_tables(dynamic: jm.Fit, figures: Path | None) -> None:
    split = jm.decompose_prices(
        dynamic.bootstrap(199), weights=SAMPLING_WEIGHTS, group_weights=VALUE_ADDED
    )

    def by(rows: pd.DataFrame, key: str) -> pd.DataFrame:
        names = rows["component"] + ", " + rows[key]
        return rows.assign(name=names).pivot(index="group", columns="name", values="estimate")

    none = split.growth().query("innovation == 'none'")
    table = none.pivot(index="group", columns="component", values="estimate")
    cycle = by(split.by_market_state(), "market_state")
    # The paper's cycle columns have the growth of productivity, and not its part in the price.
    cycle.loc[:, cycle.columns.str.startswith("productivity")] *= -1
    table = table.join(cycle)[paper(7).columns]
    show(
        "Table 7. Price growth with no innovation, and by the market's state", table, paper(7), True
    )
    table = by(split.effects(), "innovation")[paper(8).columns]
    show("Table 8. What each kind of innovation adds to it", table, paper(8), True)
    aggregate = 100 * split.aggregate().set_index("term")[["estimate", "std_error"]]
    for row, term in {"cash-in's markups": "", "the same, shuffled": "_placebo"}.items():
        without = aggregate["estimate"][f"growth_without_cash_in{term}"]
        aggregate.loc[row, "estimate"] = aggregate["estimate"]["price_growth"] - without
    show("Table 9. The aggregate price", aggregate.set_axis(["percent", "s.e."], axis=1), paper(9))

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for (strategy, cells), marker in zip(
        split.strategies().groupby("strategy"), "osv^", strict=False
    ):
        axes.plot(100 * cells["productivity"], 100 * cells["markup"], marker, label=strategy)
    axes.set(xlabel="change in cost, percent", ylabel="change in the markup, percent")
    axes.legend()
    save(figure, figures, "jaumandreu-lin-4")


def replicate(path: Path, figures: Path | None = None) -> None:
    panel = spain(path)
    spanish_prices.price_tables(panel)
    panel = with_research(panel)
    spanish_prices.innovation_table(panel)
    spanish_prices.price_figures(panel, figures)
    reduced_form(panel)
    authors = dataclasses.replace(MODEL, **AUTHORS_FORM).fit(panel, by=INDUSTRY)
    show("Table 5. The technology, in the authors' own form", with_j(authors), paper(5), True)
    dynamic = MODEL.fit(panel, by=INDUSTRY)
    show("Table 5. The same with our defaults, as in all below", with_j(dynamic), paper(5), True)
    show("Table 5. Log markups and persistences", estimates(dynamic, MARKUPS), paper(5), True)
    static_tables(panel, dynamic)
    innovation_tables(dynamic, figures)
