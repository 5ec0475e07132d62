"""ACF in the three designs of Ackerberg, Caves and Frazer (2015), and in the market economy."""

import dataclasses
from functools import partial

import jaxmarkup as jm
from benchmarks.common import accuracy, run_named, show, timed

REPLICATIONS = 1000
LABOR, CAPITAL = "elasticity[log_labor]", "elasticity[log_capital]"
ROLES = {"output": "log_output", "state": ["log_capital"], "proxy": "log_materials"}
VALUE_ADDED = jm.ACF(**ROLES, free=["log_labor"], first_stage_degree=2, markov_degree=1)
GROSS_OUTPUT = jm.ACF(
    **ROLES,
    free=["log_labor", "log_materials"],
    demand_shifters=["log_wage", "log_materials_price", "demand_state", "acquired"],
    share="materials_share",
    first_stage_degree=2,
    markov_degree=1,
)
EXIT_CORRECTED = dataclasses.replace(GROSS_OUTPUT, exit="exit", investment="log_investment")
ONE_MARKUP = jm.MarketEconomy(demand_effect=0.0, acquisition_effect=0.0)
SELECTIVE = dataclasses.replace(ONE_MARKUP, exit_quantile=0.15)


def design_row(design: int) -> dict[str, object]:
    run = partial(jm.monte_carlo, jm.ACFEconomy(design=design), VALUE_ADDED, REPLICATIONS)
    study, seconds = timed(run)
    table, draws = study.tidy().set_index("term"), study.draws()
    row: dict[str, object] = {"design": design}
    for name, term in (("labour", LABOR), ("capital", CAPITAL)):
        row[f"{name} (s.d.)"] = f"{table.at[term, 'mean']:.3f} ({table.at[term, 'sd']:.3f})"
        row[f"{name} coverage"] = table.at[term, "coverage"]
    return row | {
        "false roots": int((draws[LABOR] > 0.8).sum()),
        "not converged": int((draws["status"] != "converged").sum()),
        "seconds": f"{seconds:.0f}",
    }


def value_added() -> None:
    show(f"Value added, {REPLICATIONS} panels", [design_row(design) for design in (1, 2, 3)])


def gross_output() -> None:
    study = jm.monte_carlo(ONE_MARKUP, GROSS_OUTPUT, 500)
    show("Gross output, one markup for all, 500 panels", accuracy(study), 4)
    show("Failures", study.summary()[["converged", "nearest_chosen"]])


def exit_correction() -> None:
    models = {
        "no correction": GROSS_OUTPUT,
        "without investment": dataclasses.replace(GROSS_OUTPUT, exit="exit"),
        "with investment": EXIT_CORRECTED,
    }
    show("Exit, 300 panels", accuracy(jm.monte_carlo(SELECTIVE, models, 300)), 4)


if __name__ == "__main__":
    run_named(value_added, gross_output, exit_correction)
