"""Every production-function estimator under every threat of `jaxmarkup audit`."""

import dataclasses

import numpy as np
import pandas as pd

import jaxmarkup as jm
from benchmarks.common import run_named, show
from benchmarks.robust_monte_carlo import ROLES as MARGIN
from benchmarks.specimens import SPECIMENS
from benchmarks.survey_monte_carlo import ACF, BLUNDELL_BOND, PLAIN_ROLES, PRICED, ROLES
from jaxmarkup.auditing.look_alike import LookAlike
from jaxmarkup.auditing.matching import starts_of
from jaxmarkup.auditing.threats import THREATS

COSTS = "log(wage_bill)", "log(materials_cost)", "log(capital_cost)"
MODELS = {
    "OLS": jm.OLS(**ROLES),
    "Within": jm.Within(**ROLES),
    "OP": jm.OP(**ROLES, proxy="log(investment)"),
    "LP": jm.LP(**ROLES, proxy="log_materials"),
    "ACF": ACF,
    "ACF with prices": PRICED,
    "Wooldridge": jm.Wooldridge(**ROLES, proxy="log_materials"),
    "DynamicPanel": jm.DynamicPanel(**ROLES),
    "BlundellBond": BLUNDELL_BOND,
    "GNR": dataclasses.replace(SPECIMENS["gnr"][1], share="materials_share", time_effects=True),
    "RobustMarkup": jm.RobustMarkup(**MARGIN, output="log_output", degree=1),
    "LaborAugmenting": SPECIMENS["labor-augmenting"][1],
    "CostShare": jm.CostShare(**PLAIN_ROLES, costs=COSTS),
}
# Input prices pass sooner than productivity, which is what lets lags identify anything.
TRUTH = {"labor_elasticity": 0.27, "materials_elasticity": 0.6, "capital_elasticity": 0.13}
TRUTH |= {"markup": 1.3, "wage_persistence": 0.6, "materials_price_persistence": 0.5}


def estimators(replications: int = 100) -> None:
    survey = jm.SurveyEconomy(n_industries=1, fewest_firms=500, most_firms=500, n_periods=6).frame(
        0
    )
    pattern = pd.crosstab(survey["firm"], survey["year"]).to_numpy(bool)
    cases = pd.DataFrame(starts_of(one, TRUTH, [], False, False)[0] for one in THREATS.values())
    cases["substitution_elasticity"] = cases["substitution_elasticity"].replace(0.8, 1.0)
    economy = LookAlike((*cases,), cases.to_numpy(), np.zeros(len(cases), int), pattern[None], ())
    study = jm.monte_carlo(economy, MODELS, replications, grid={"case": cases.index * 1.0})
    table = study.tidy().query("term == 'elasticity[log_materials]'")
    cells = table["bias"].map("{:.2f}".format) + table["coverage"].map(" ({:.2f})".format)
    wide = table.assign(cell=cells).pivot(index="model", columns="case", values="cell")
    widths = table.query("case == 0").set_index("model")["median_width"].rename("width")
    wide = wide.loc[[*MODELS]].set_axis([*THREATS], axis=1).join(widths)
    show("The materials elasticity's bias, and its coverage", wide.reset_index(), 2)


if __name__ == "__main__":
    run_named(estimators)
