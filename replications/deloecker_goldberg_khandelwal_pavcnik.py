"""De Loecker, Goldberg, Khandelwal and Pavcnik (2012), on a simulated panel of firms' products."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxmarkup as jm
from replications.tables import logs, published, save, show

KEYS = {"id": "firm", "time": "year", "product": "product"}
ECONOMY = jm.MultiProductEconomy(
    n_firms=1200, n_products=12, substitution_elasticity=0.6, pass_through=0.8
)
MODEL = jm.MultiProduct(
    **logs("output price labor capital materials materials_cost"),
    product="product",
    technology="translog",
    shifters="core_tariff",
    instruments="older_tariff",
)
AUTHORS_FORM = {
    "quality_controls": "log_market_share",
    "method": "two-stages",
    "quality_within": "product",
    "min_spell": 3,
}
INPUTS = ["labor", "materials", "capital"]
TRIM, DRAWS = 0.03, 49


def paper(table: object) -> pd.DataFrame:
    return published(f"deloecker-goldberg-khandelwal-pavcnik-{table}")


def fitted(model: jm.MultiProduct, frame: pd.DataFrame) -> jm.Fit:
    return model.fit(jm.Panel(frame, **KEYS))


def with_older_tariff(frame: pd.DataFrame) -> pd.DataFrame:
    """Twice lagged, as an instrument. A row without one takes its own, and so stays in use."""
    older = jm.Panel(frame, **KEYS).evaluate("lag(core_tariff, 2)")
    return frame.assign(older_tariff=older.fillna(frame["core_tariff"]))


def trimmed(values: pd.Series) -> pd.Series:
    return values.where(values.between(*values.quantile([TRIM, 1 - TRIM])))


def technology_tables(frame: pd.DataFrame, fit: jm.Fit) -> None:
    names = [f"elasticity[log_{name}]" for name in INPUTS]
    elasticities = fit.observations()[names].set_axis(INPUTS, axis=1)
    table = elasticities.assign(sum=elasticities.sum(axis=1, skipna=False)).agg(["mean", "std"]).T
    truth = frame.reindex(columns=[f"true_{name}" for name in names]).set_axis(INPUTS, axis=1)
    table = table.set_axis(["mean", "s.d."], axis=1)
    table = table.assign(**{"true mean": truth.mean(), "true s.d.": truth.std()})
    show("Table 3. Output elasticities, beside the paper's for textiles", table, paper(3))

    rows = frame.groupby("firm")["year"]
    years = frame["year"].nunique()
    always_single = (rows.transform("size") == years) & (rows.transform("nunique") == years)
    plain = dataclasses.replace(MODEL, technology="cobb-douglas", method="dynamic-panel")
    cases = {
        "with both corrections": (plain, frame),
        "no input-price control": (dataclasses.replace(plain, input_price_control=False), frame),
        "balanced panel": (dataclasses.replace(plain, selection=False), frame[always_single]),
        "the authors' two stages": (dataclasses.replace(plain, **AUTHORS_FORM), frame),
    }
    table = pd.DataFrame({name: fitted(*case).coef()[names] for name, case in cases.items()})
    show(
        "Table 4. Cobb-Douglas elasticities from lagged values", table.set_axis(INPUTS).T, paper(4)
    )


def markup_tables(frame: pd.DataFrame, rows: pd.DataFrame) -> None:
    markups = pd.DataFrame({"markup": np.exp(rows["markup"])})
    if "true_log_markup" in frame:
        markups["true markup"] = trimmed(np.exp(frame["true_log_markup"]))
    show("Table 5. Markups, trimmed", markups.agg(["mean", "median"]).T, paper(5))
    show("Table 6. Correlations of logs", rows.dropna().corr().reindex_like(paper(6)), paper(6))


def distributions(frame: pd.DataFrame, rows: pd.DataFrame, folder: Path | None) -> None:
    """Of the products that are made in both the first and the last year, less their own means."""
    ends = frame["year"].agg(["min", "max"]).tolist()
    rows = rows[frame["year"].isin(ends)].dropna()
    lines = rows.groupby([frame["firm"], frame["product"]])
    rows = (rows - lines.transform("mean"))[lines["price"].transform("size") == 2]
    for number, names in {1: ["price"], 2: ["marginal cost", "markup"]}.items():
        figure = Figure(layout="constrained")
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            for year, style in zip(ends, ("-", "--"), strict=True):
                values = trimmed(rows[name])[frame["year"][rows.index] == year].dropna()
                axes.hist(values, 30, density=True, histtype="step", ls=style, label=f"year {year}")
            axes.set(xlabel=f"log {name}")
        axes.legend()
        save(figure, folder, f"deloecker-goldberg-khandelwal-pavcnik-{number}")


def regressions(frame: pd.DataFrame, markup: pd.Series) -> None:
    first = markup[frame.sort_values("year").index].groupby([frame["firm"], frame["product"]])
    counts = frame.groupby(["firm", "year"])["product"].size()
    growth = np.log(counts / counts.rename(index=lambda year: year + 1, level="year"))
    frame = frame.join(growth.rename("more_products"), on=["firm", "year"]).assign(
        top=1.0 * (first.transform("first") > markup.quantile(0.9))
    )
    # A second step reads its columns from the fit's panel, so the fit is repeated with these.
    draws = fitted(MODEL, frame).bootstrap(DRAWS)
    step = jm.SecondStep(draws, fixed_effects=["firm^product", "year"], trim=TRIM)
    # A firm's products that go on from last year share its one vote.
    weights = "1 / count(lag(log_output), firm, year)"
    by_firm = jm.SecondStep(draws, fixed_effects=["firm", "year"], weights=weights, trim=TRIM)
    change = "diff(mean(log_markup, firm, year))"
    policy = step.policy_effects("tariff")
    found = [
        step.pass_through(),
        step.pass_through("tariff", instruments="lag(productivity)")[:1],
        policy[:1],
        policy,
        step.pro_competitive("tariff")[:1],
        step.pro_competitive(["tariff", "tariff * top"])[1:2],
        by_firm.regress("more_products > 0", change),
        by_firm.regress("more_products", change),
    ]
    table = pd.concat(map(pd.DataFrame, found)).set_axis(paper("7-11").index)
    show(
        f"Tables 7 to 11. Regressions, whose {DRAWS} draws redo the production function",
        table[["estimate", "ci_low", "ci_high", "std_error", "naive_std_error"]],
        paper("7-11"),
    )


def replicate(path: Path | None, figures: Path | None = None) -> None:
    frame = with_older_tariff(
        ECONOMY.frame(0) if path is None else jm.read_panel(path, **KEYS).frame
    )
    fit = fitted(MODEL, frame)
    found, verdict = fit.observations(), fit.groups()["verdict"].iloc[0]
    print(f"A translog by the method {MODEL.method}. Verdict: {verdict}.")
    print(f"{found['markup'].notna().mean():.1%} of the rows have a markup.\n")
    technology_tables(frame, fit)
    rows = pd.DataFrame(
        {
            "price": frame["log_price"],
            "markup": trimmed(found["log_markup"]),
            "marginal cost": np.log(found["marginal_cost"]),
            "productivity": found["productivity"],
        }
    )
    markup_tables(frame, rows)
    distributions(frame, rows, figures)
    regressions(frame, found["markup"])
