"""Labour-augmenting productivity: the elasticity of substitution, and false trends in markups."""

import dataclasses

import jaxmarkup as jm
from benchmarks.common import accuracy, run_named, show
from benchmarks.specimens import SPECIMENS, with_firms
from benchmarks.survey_monte_carlo import ACF, PLAIN_ROLES

ECONOMY, MODEL = SPECIMENS["labor-augmenting"]
ECONOMY = with_firms(ECONOMY, 500)
COSTS = "log(wage_bill)", "log(materials_cost)", "log(0.18 * capital_stock)"
BINNED = jm.CostShare(**PLAIN_ROLES, costs=COSTS, bins=5)


def substitution(replications: int = 300) -> None:
    grid = {"substitution_elasticity": [0.5, 0.8, 1.0, 1.3]}
    study = jm.monte_carlo(ECONOMY, MODEL, replications, grid=grid)
    show("500 firms, 8 periods", accuracy(study, *grid))
    print(*study.warnings, sep="\n")


def trends(replications: int = 100) -> None:
    models = {"LaborAugmenting": MODEL, "ACF": ACF, "CostShare, five bins": BINNED}
    models["CostShare"] = dataclasses.replace(BINNED, bins=1)
    draws = jm.monte_carlo(
        dataclasses.replace(ECONOMY, markup_sd=0.0), models, replications
    ).draws()
    draws["found"] = draws["markup_trend"].abs() > 1.96 * draws["markup_trend_std_error"]
    means = draws.groupby("model", sort=False)[["markup_trend", "found"]].mean()
    show("The trend in constant markups, in percent a period", means.reset_index())


if __name__ == "__main__":
    run_named(substitution, trends)
