"""What spanning the rival answers does to the coverage and the width of intervals."""

import dataclasses

import jaxmarkup as jm
from benchmarks.common import run_named, show
from benchmarks.specimens import SPECIMENS
from benchmarks.survey_monte_carlo import CALIBRATION, ROLES, SURVEY, outcomes

IN_SURVEY = {
    **{name: CALIBRATION[name][1] for name in ("ACF", "LP", "Wooldridge", "Blundell-Bond")},
    "OP": jm.OP(**ROLES, proxy="log(investment)"),
    "DynamicPanel": jm.DynamicPanel(**ROLES),
}


def unobserved_demand(panels: int = 4) -> None:
    rows = []
    for name, model in IN_SURVEY.items():
        table = outcomes(SURVEY, model, range(panels)).dropna(subset="covered")
        table["textbook"] = table["truth"].between(table["textbook_low"], table["textbook_high"])
        for term, part in table.groupby("term", sort=False):
            rows.append(
                {"model": name, "term": term, "intervals": len(part)}
                | {"textbook": part["textbook"].mean(), "covered": part["covered"].mean()}
                | {"textbook width": (part["textbook_high"] - part["textbook_low"]).median()}
                | {"width": (part["ci_high"] - part["ci_low"]).median()}
            )
    show(f"{32 * panels} industries whose demand and prices are not recorded", rows, 2)


def assumptions_hold(replications: int = 60) -> None:
    rows = []
    for name in ("acf", "op", "lp", "wooldridge", "dynamic-panel", "blundell-bond", "robust"):
        economy, model = SPECIMENS[name]
        study = jm.monte_carlo(dataclasses.replace(economy, n_firms=400), model, replications)
        table = study.tidy().dropna(subset="truth").query("term.str.contains('elasticity|scale$')")
        growth = table["median_width"] / (2 * 1.959964 * table["median_std_error"])
        rows.append(
            {"model": name, "lowest coverage": table["coverage"].min()}
            | {"largest ratio of median widths": growth.max()}
        )
    show(f"{replications} panels of 400 firms, in each model's own economy", rows, 2)


if __name__ == "__main__":
    run_named(unobserved_demand, assumptions_hold)
