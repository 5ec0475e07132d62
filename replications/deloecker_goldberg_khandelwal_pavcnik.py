"""De Loecker, Goldberg, Khandelwal and Pavcnik (2012), on a simulated panel of firms' products."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmarkup as jm
from replications.tables import logs, published, show

ECONOMY = jm.MultiProductEconomy(n_firms=2000, substitution_elasticity=0.6, pass_through=0.8)
MODEL = jm.MultiProduct(
    **logs("output price labor capital materials materials_cost"),
    product="product",
    technology="translog",
    shifters="core_tariff",
)
INPUTS = "labor", "materials", "capital"
TRIM = 0.03
# Table 3 is for textiles, the second largest of the paper's sectors, and table 5 for all of them.
TABLE_3 = published(
    ["mean", "s.d."],
    {
        "labor": (0.31, 0.01),
        "materials": (0.57, 0.02),
        "capital": (0.11, 0.03),
        "sum": (0.98, 0.04),
    },
)
TABLE_5 = published(["mean", "median"], {"markup": (2.13, 1.10)})
REGRESSIONS = published(
    ["estimate"],
    {
        "table 7: pass-through, instrumented": [0.603],
        "table 10: tariff, given marginal cost": [0.119],
        "table 10: tariff, more in the top tenth": [0.317],
        "table 11: adding a product": [0.055],
        "table 11: growth in products": [0.045],
    },
)


def product_scope(rows: pd.DataFrame) -> list[tuple[float, float]]:
    """Adding products, on the growth of the firm's mean log markup, with firm and year effects."""
    import pyfixest

    low, high = rows["log_markup"].quantile([TRIM, 1 - TRIM])
    kept = rows["log_markup"].where(rows["log_markup"].between(low, high))
    firms = kept.groupby([rows["firm"], rows["year"]]).agg(markup="mean", products="size")
    firms["products"] = np.log(firms["products"])
    before = firms.rename(index=lambda year: year + 1, level="year")
    change = (
        (firms - before)
        .dropna()
        .reset_index()
        .assign(adds=lambda rows: 1.0 * (rows["products"] > 0))
    )
    fits = (
        pyfixest.feols(
            f"{outcome} ~ markup | firm + year", change, {"CRV1": "firm"}, fixef_rm="none"
        )
        for outcome in ("adds", "products")
    )
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # pyfixest's own
        return [(fit.coef()["markup"], fit.se()["markup"]) for fit in fits]


def replicate(path: Path | None) -> None:
    keys = {"id": "firm", "time": "year", "product": "product"}
    frame = ECONOMY.frame(0) if path is None else jm.read_panel(path, **keys).frame
    fit = MODEL.fit(jm.Panel(frame, **keys))
    rows = frame[list(keys.values())].join(fit.observations().filter(regex="markup|elasticity"))
    verdict, known = fit.groups()["verdict"].iloc[0], rows["markup"].notna().mean()
    print(f"Verdict: {verdict}. {known:.1%} of the rows have a markup.\n")
    elasticities = rows[[f"elasticity[log_{name}]" for name in INPUTS]].set_axis(INPUTS, axis=1)
    table = elasticities.assign(sum=elasticities.sum(axis=1, skipna=False)).agg(["mean", "std"]).T
    truth = frame.reindex(columns=[f"true_elasticity[log_{name}]" for name in INPUTS[:2]]).set_axis(
        INPUTS[:2], axis=1
    )
    table = table.set_axis(list(TABLE_3), axis=1).assign(
        **{"true mean": truth.mean(), "true s.d.": truth.std()}
    )
    show("Table 3. Output elasticities", table, TABLE_3)

    markups = {"markup": rows["markup"]}
    if "true_log_markup" in frame:
        markups["true markup"] = np.exp(frame["true_log_markup"])
    trimmed = {
        name: values[values.between(*values.quantile([TRIM, 1 - TRIM]))]
        for name, values in markups.items()
    }
    show("Table 5. Markups, trimmed", pd.DataFrame(trimmed).agg(["mean", "median"]).T, TABLE_5)

    first = rows.sort_values("year").groupby(["firm", "product"])["markup"].transform("first")
    # A second step reads its columns from the fit's panel, so the fit is repeated with this one.
    top = (first > rows["markup"].quantile(0.9)) * 1.0
    top = MODEL.fit(jm.Panel(frame.assign(top=top), **keys))
    step = jm.SecondStep(top, fixed_effects=["firm^product", "year"], trim=TRIM)
    found = [
        step.pass_through("tariff", instruments="lag(productivity)").iloc[0],
        step.pro_competitive("tariff").iloc[0],
        step.pro_competitive(["tariff", "tariff * top"]).iloc[1],
    ]
    pairs = [(row["estimate"], row["naive_std_error"]) for row in found] + product_scope(rows)
    show(
        "Tables 7, 10 and 11. Regressions, with errors that take the markups as data",
        pd.DataFrame(pairs, REGRESSIONS.index, ["estimate", "s.e."]),
        REGRESSIONS,
    )
