"""De Loecker and Warzynski's working paper: Hall's markup under each control, and exporters'."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmarkup as jm
from replications.tables import estimates, logs, published, show

CONTROLS = {
    "none": {"control": "none"},
    "difference": {"control": "difference"},
    "difference, by period": {"control": "difference", "varying_control": True, "degree": 2},
    "markov": {"control": "markov"},
    "selection": {"control": "selection"},
    "labor-state": {"control": "labor-state"},
}
BASE = jm.Hall(
    **logs("output capital labor materials investment"),
    labor_share="labor_share",
    materials_share="materials_share",
    zero_investment=True,
)
_DEPRECIATION = 0.1


def paper(table: int) -> pd.DataFrame:
    return published(f"deloecker-warzynski-{table}")


def ghana(frame: pd.DataFrame) -> pd.DataFrame:
    levels = frame[["routput", "rcapn", "worker", "rmata", "rinv"]].astype(float)
    names = list(logs("output capital labor materials investment").values())
    return (
        np.log(levels.where(levels > 0))
        .set_axis(names, axis=1)
        .assign(
            firm=frame["firm"],
            year=frame["year"],
            industry=frame["secname"],
            labor_share=frame["wages"] / frame["output"],
            materials_share=frame["mata"] / frame["output"],
            # In these years every firm is recorded as exporting.
            exporter=frame["exports"].mask(frame["year"].isin([1994, 1995])),
        )
    )


def colombia(frame: pd.DataFrame) -> pd.DataFrame:
    """The file has no investment, which follows from capital, and no wage bill."""
    frame = frame.rename(columns={"id": "firm", "export": "exporter"})
    following = frame[["firm", "year", "log_capital"]].assign(year=frame["year"] - 1)
    later = frame[["firm", "year"]].merge(following, how="left")["log_capital"].to_numpy()
    investment = np.exp(later) - (1 - _DEPRECIATION) * np.exp(frame["log_capital"])
    return frame.assign(
        log_investment=np.log(investment.where(investment > 0)),
        materials_share=np.exp(frame["log_materials_share"]),
        labor_share=1e-6,
    )


def panel_of(frame: pd.DataFrame) -> jm.Panel:
    return jm.Panel(frame, id="firm", time="year")


def turnover(frame: pd.DataFrame) -> None:
    years = frame.groupby("firm")["year"]
    rates = {
        "exit rate": (frame["year"] == years.transform("max")).mask(
            frame["year"] == frame["year"].max()
        ),
        "entry rate": (frame["year"] == years.transform("min")).mask(
            frame["year"] == frame["year"].min()
        ),
    }
    rows = (
        frame.filter(["exporter"]).assign(**rates).astype(float).groupby(frame["year"].astype(int))
    )
    show("Table 1. Turnover in the sample", rows.mean().assign(firms=rows.size()))


def markups_by_control(panel: jm.Panel, models: dict[str, jm.Hall]) -> None:
    rows = {}
    for name, model in models.items():
        fit = model.fit(panel)
        rows[name] = {"markup": fit.coef()["markup"], "s.e.": fit.se()["markup"]}
        rows[name] |= fit.groups()[["n_obs", "verdict"]].iloc[0].to_dict()
        if "exporter" in panel.frame and name in ("none", "difference", "labor-state"):
            fit = dataclasses.replace(model, interactions="exporter").fit(panel)
            term = "markup_premium[exporter]"
            rows[name] |= {"exporter's premium": fit.coef()[term], "its s.e.": fit.se()[term]}
    table = pd.DataFrame.from_dict(rows, "index")
    show("Table 2. Markups by control, beside Slovenia's", table, paper(2))


def noise_check(panel: jm.Panel, base: jm.Hall) -> None:
    """Noise in the growth of inputs lowers least squares, raises its inverse, and spares IV."""
    demand = {"instruments": "market_dynamism"}
    forms = {
        "least squares": {},
        "inputs on output": {"inverse": True},
        "instrumented by demand": demand,
        "the same, with the control": demand | {"control": "difference"},
    }
    fits = {name: dataclasses.replace(base, **form).fit(panel) for name, form in forms.items()}
    rows = {name: (fit.coef()["markup"], fit.se()["markup"]) for name, fit in fits.items()}
    show("Why the markup is low", pd.DataFrame(rows, index=["markup", "s.e."]).T)


def productivity_growth(panel: jm.Panel, plain: jm.Hall, control: jm.Hall, histories: list) -> None:
    """With the paper's share of capital, in percent a year."""
    frame, columns = panel.frame, {}
    for scale, (name, model) in itertools.product(
        (1, 1.1, 0.9), {"none": plain, "control": control}.items()
    ):
        model = dataclasses.replace(model, returns_to_scale=scale, capital_share="residual")
        growth = model.fit(panel, by="industry").observations()["productivity_growth"].dropna()
        sales = np.exp(frame["log_output"][growth.index])
        weighted = (growth * sales).groupby(frame["industry"]).sum() / sales.groupby(
            frame["industry"]
        ).sum()
        column = {
            "all firms": model.fit(panel).coef()["productivity_growth"],
            "industries, by sales": weighted.mean(),
        }
        if histories:
            by_status = dataclasses.replace(model, histories=histories).fit(panel)
            column["with histories"] = by_status.coef()["productivity_growth"]
        columns[f"{name}, {float(scale):g}"] = column
    show("Table 4. Productivity growth, by returns to scale", 100 * pd.DataFrame(columns), paper(4))


def markups_by_market() -> None:
    """No file has exports' share of sales, and here it does not change the premium of 0.1."""
    frame = jm.ExportEconomy().frame(0)
    abroad = frame["exporter"] * np.random.default_rng(0).uniform(size=len(frame))
    panel = panel_of(frame.assign(abroad=abroad, home=frame["exporter"] - abroad))
    model = dataclasses.replace(BASE, control="difference", interactions=["home", "abroad"])
    table = model.fit(panel).tidy().set_index("term").filter(like="premium", axis=0)
    show(
        "Section 5.4, simulated. Exporters' premium at home and abroad",
        table[["estimate", "std_error"]].set_axis(["home", "abroad"]),
        pd.DataFrame({"estimate": {"home": 0.126, "abroad": 0.132}}),
    )


def replicate(path: Path, figures: Path | None = None) -> None:
    frame = pd.read_stata(path) if path.suffix == ".dta" else pd.read_csv(path)
    controls = CONTROLS
    if "routput" in frame:
        frame = ghana(frame)
    elif "log_materials_share" in frame:
        frame = colombia(frame)
        print("With no wage bill in the file, only the control that needs none is run.\n")
        controls = {"labor-state": CONTROLS["labor-state"]}
    panel = panel_of(frame)
    base = dataclasses.replace(BASE, fixed_effects=["industry"] if "industry" in frame else [])
    models = {name: dataclasses.replace(base, **options) for name, options in controls.items()}
    turnover(frame)
    markups_by_control(panel, models)
    if "market_dynamism" in frame:
        noise_check(panel, base)
    control, histories = models.get("difference", models["labor-state"]), []
    if "exporter" in frame:
        dummies = jm.export_history(panel, "exporter")
        panel, histories = panel_of(frame.join(dummies)), list(dummies)
        table = dataclasses.replace(control, histories=histories).fit(panel).tidy()
        table.index = table["term"].str.removeprefix("markup_premium[").str.removesuffix("]")
        table = table.reindex(paper(3).index)[["estimate", "std_error"]]
        show("Table 3. Markups and export histories", table, paper(3))
    if "industry" in frame:
        productivity_growth(panel, base, control, histories)
        table = estimates(control.fit(panel, by="industry"), {"markup": "markup"})
        show("Table 5. Markups by industry, which in Slovenia run from 0.99 to 1.25", table)
        markups_by_market()
