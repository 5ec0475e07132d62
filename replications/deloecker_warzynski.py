"""De Loecker and Warzynski's working paper: Hall's markup under each control, and exporters'."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmarkup as jm
from replications.tables import logs, published, show

CONTROLS = {
    "none": {"control": "none"},
    "difference": {"control": "difference"},
    "difference, by period": {"control": "difference", "varying_control": True, "degree": 2},
    "markov": {"control": "markov"},
    "selection": {"control": "selection"},
    "labor-state": {"control": "labor-state"},
}
TABLE_2 = published(
    ["markup", "exporter's premium"],
    {
        "none": (1.03, 0.0155),
        "difference": (1.11, 0.1263),
        "markov": (1.13, None),
        "selection": (1.11, None),
        "labor-state": (1.14, None),
    },
)
TABLE_3 = published(
    ["estimate"],
    {
        "markup": [1.04],
        "starter_before": [0.08],
        "starter_after": [0.15],
        "always": [0.14],
        "quitter_before": [0.03],
        "quitter_after": [-0.11],
    },
)
_DEPRECIATION = 0.1


def ghana(frame: pd.DataFrame) -> pd.DataFrame:
    levels = frame[["routput", "rcapn", "worker", "rmata", "rinv"]].astype(float)
    names = list(logs("output capital labor materials investment").values())
    return (
        np.log(levels.where(levels > 0))
        .set_axis(names, axis=1)
        .assign(
            firm=frame["firm"],
            year=frame["year"],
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


def replicate(path: Path) -> None:
    frame = pd.read_stata(path) if path.suffix == ".dta" else pd.read_csv(path)
    controls = CONTROLS
    if "routput" in frame:
        frame = ghana(frame)
    elif "log_materials_share" in frame:
        frame = colombia(frame)
        print("With no wage bill in the file, only the control that needs none is run.\n")
        controls = {"labor-state": CONTROLS["labor-state"]}
    panel = jm.Panel(frame, id="firm", time="year")
    base = jm.Hall(
        **logs("output capital labor materials investment"),
        labor_share="labor_share",
        materials_share="materials_share",
        zero_investment=True,
    )
    models = {name: dataclasses.replace(base, **options) for name, options in controls.items()}
    rows = {}
    for name, model in models.items():
        fit = model.fit(panel)
        rows[name] = {"markup": fit.coef()["markup"], "s.e.": fit.se()["markup"]}
        rows[name] |= fit.groups()[["n_obs", "verdict"]].iloc[0].to_dict()
        if "exporter" in frame and name in ("none", "difference", "labor-state"):
            fit = dataclasses.replace(model, interactions="exporter").fit(panel)
            term = "markup_premium[exporter]"
            rows[name] |= {"exporter's premium": fit.coef()[term], "its s.e.": fit.se()[term]}
    show(
        "Table 2. Markups by control, beside Slovenia's",
        pd.DataFrame.from_dict(rows, "index"),
        TABLE_2,
    )
    if "exporter" not in frame:
        return
    histories = jm.export_history(panel, "exporter")
    model = dataclasses.replace(
        models.get("difference", models["labor-state"]), histories=list(histories)
    )
    table = model.fit(jm.Panel(frame.join(histories), id="firm", time="year")).tidy()
    table.index = table["term"].str.removeprefix("markup_premium[").str.removesuffix("]")
    show(
        "Table 3. Markups and export histories",
        table.reindex(TABLE_3.index)[["estimate", "std_error"]],
        TABLE_3,
    )
