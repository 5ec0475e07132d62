"""Doraszelski and Jaumandreu (2020): robust markups, and the ratio markup beside them."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmarkup as jm
from replications.tables import INDUSTRY, estimates, logs, published, show, spain

STATE = "market_dynamism"
VARIANTS = "pf", "focl", "foc", "sys", "csys", "sysmc"
SYSTEM = jm.RobustMarkup(
    **logs("revenue variable_cost capital labor materials output wage materials_price price")
)
RATIO = jm.ACF(
    output="log_output",
    free=["log_labor", "log_materials"],
    state="log_capital",
    proxy="log_materials",
    share="materials_share",
    time_effects=True,
)
REAL_PRICES = "log_wage - log_price", "log_materials_price - log_price"

TABLE_2 = published(
    ["pf", "sys", "csys", "sysmc"],
    {
        1: (0.116, 0.172, 0.171, 0.102),
        2: (0.235, 0.211, 0.208, 0.170),
        3: (0.213, 0.305, 0.281, 0.285),
        4: (0.214, 0.215, 0.214, 0.258),
        5: (0.312, 0.270, 0.259, 0.301),
        6: (0.161, 0.296, 0.166, 0.179),
        7: (0.228, 0.173, 0.077, 0.221),
        8: (0.123, 0.168, 0.168, 0.175),
        9: (0.034, 0.189, 0.184, 0.166),
        10: (0.224, 0.303, 0.299, 0.230),
    },
)
# The paper prints the scale of industry 5 as 0.0993.
TABLE_A2 = published(
    ["persistence", "of markup", "scale"],
    {
        1: (0.563, 0.651, 0.962),
        2: (0.797, 0.512, 0.984),
        3: (0.780, 0.779, 1.020),
        4: (0.709, 0.718, 0.973),
        5: (0.524, 0.754, 0.993),
        6: (0.963, 0.936, 1.009),
        7: (1.008, 0.855, 0.930),
        8: (0.659, 0.611, 0.991),
        9: (0.476, 0.594, 1.009),
        10: (0.636, 0.762, 1.021),
    },
)
RATIOS = "no prices", "prices", "prices, demand"
TABLE_4 = published(
    [*RATIOS, "effect, left out", "effect, included"],
    {
        1: (0.175, 0.297, 0.285, -0.017, 0.036),
        2: (0.206, 0.242, 0.244, -0.004, 0.067),
        3: (0.406, 0.280, 0.295, 0.014, 0.060),
        4: (0.408, 0.252, 0.261, -0.007, 0.024),
        5: (-0.042, 0.169, 0.164, -0.005, 0.035),
        6: (0.143, 0.258, 0.252, 0.012, 0.061),
        7: (0.152, 0.131, 0.218, -0.066, -0.040),
        8: (0.025, 0.009, 0.022, -0.002, 0.049),
        9: (0.249, 0.102, 0.103, -0.012, 0.045),
        10: (0.380, 0.282, 0.242, -0.032, 0.024),
    },
)
TABLES_3_AND_5 = published(
    ["pf", "focl", "sys"],
    {
        "focl": (0.481, None, 0.896),
        "foc": (0.348, 0.647, 0.578),
        "sys": (0.501, 0.896, None),
        "csys": (0.515, 0.833, 0.952),
        "sysmc": (0.556, 0.670, 0.699),
        "prices": (0.401, 0.519, 0.593),
        "prices, demand": (0.409, 0.546, 0.614),
    },
)


def ratio_markup(frame: pd.DataFrame, fit: jm.Fit) -> pd.Series:
    """From both flexible inputs: the sum of their elasticities over the sum of their shares."""
    rows = fit.observations()
    scale = rows["elasticity[log_labor]"] + rows["elasticity[log_materials]"]
    return np.log(scale) + frame["log_revenue"] - frame["log_variable_cost"] - rows["output_shock"]


def effect(rows: pd.DataFrame) -> pd.Series:
    """Of the state of demand on each log markup, with period effects."""
    rows = rows[[STATE, *RATIOS[1:]]] - rows.groupby("year").transform("mean")
    return rows.cov()[STATE][list(RATIOS[1:])] / rows[STATE].var()


def replicate(path: Path) -> None:
    panel = spain(path)
    models: dict[str, jm.RobustMarkup | jm.ACF] = {
        name: dataclasses.replace(SYSTEM, variant=name, shifters=[STATE] if name == "csys" else [])
        for name in VARIANTS
    }
    for name, shifters in zip(RATIOS, ((), REAL_PRICES, (*REAL_PRICES, STATE)), strict=True):
        models[name] = dataclasses.replace(RATIO, demand_shifters=shifters)
    comparison = jm.compare(panel, models, by=INDUSTRY)
    markups = comparison.observations().assign(
        **{name: ratio_markup(panel.frame, comparison.fits[name]) for name in RATIOS}
    )
    industries = markups.join(panel.frame[[STATE, "year"]]).groupby(
        panel.frame[INDUSTRY].astype("Int64")
    )

    def wide(table: pd.DataFrame, values: str) -> pd.DataFrame:
        return table.pivot(index="group", columns="model", values=values)

    means = wide(comparison.markups(), "mean_log_markup")
    show(
        "Table 2. Mean log markups; focl and foc take theirs from pf",
        means[list(TABLE_2)],
        TABLE_2,
        True,
    )
    terms = dict(
        zip(TABLE_A2, ("persistence", "markup_persistence", "short_run_scale"), strict=True)
    )
    show("Table A2. The system, sys", estimates(comparison.fits["sys"], terms), TABLE_A2, True)
    effects = industries.apply(effect).set_axis(list(TABLE_4)[3:], axis=1)
    show(
        "Table 4. Mean log ratio markups by what the first stage holds, and the effect on them of "
        "the state of demand when it is left out of that stage or included",
        industries[list(RATIOS)].mean().join(effects),
        TABLE_4,
        True,
    )
    correlations = industries.corr().groupby(level=1).mean().reindex_like(TABLES_3_AND_5)
    show(
        "Tables 3 and 5. Correlations of log markups within industries",
        correlations,
        TABLES_3_AND_5,
    )
    show(
        "Verdicts",
        wide(comparison.markups(), "verdict")[["pf", "foc", "sys", "csys", "sysmc", "prices"]],
        None,
        True,
    )
