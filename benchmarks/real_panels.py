"""Robust markups and exporters' premia on two real panels."""

import dataclasses

import pandas as pd

import jaxmarkup as jm
from benchmarks.common import data_file, run_named, show

GHANA = {
    "capital": "log(rcapn)",
    "labor": "log(worker)",
    "materials": "log(rmata)",
    "wage": "log(wages / worker)",
    "materials_price": "log(mata / rmata)",
    "price": "log(output / routput)",
    "revenue": "log(output)",
    "variable_cost": "log(wages + mata)",
}
GHANA_ROBUST = jm.RobustMarkup(**GHANA, output="log(routput)", fixed_effects="secname")


def ghana() -> jm.Panel:
    return jm.read_panel(data_file("ghana.dta"), id="firm", time="year")


def robust() -> None:
    variants = "pf", "focl", "foc", "sys", "csys", "sysmc"
    models = {name: dataclasses.replace(GHANA_ROBUST, variant=name) for name in variants}
    comparison = jm.compare(ghana(), models)
    print(comparison, end="\n\n")
    show("Exporters", comparison.effects("exports").drop(columns="group"))


def exporters() -> None:
    def premium(
        panel: jm.Panel, logs: list[str], share: str, status: str, effects: list[str]
    ) -> pd.DataFrame:
        output, labor, materials, capital = logs
        fit = jm.ACF(
            output=output,
            free=[labor, materials],
            state=capital,
            proxy=materials,
            demand_shifters=status,
            fixed_effects=effects,
            share=share,
            first_stage_degree=2,
            markov_degree=1,
        ).fit(panel)
        step = jm.SecondStep(fit.bootstrap(199), fixed_effects=["year", *effects])
        return step.regress("log_markup", [status, labor, capital])[:1]

    colombia = jm.read_panel(data_file("colombia.csv"), id="id", time="year")
    logs = ["log_output", "log_labor", "log_materials", "log_capital"]
    show("Colombia", premium(colombia, logs, "exp(log_materials_share)", "export", []))
    # In these years every firm is recorded as exporting.
    usable = jm.Panel(ghana().frame.query("year not in (1994, 1995)"), id="firm", time="year")
    logs = ["log(routput)", "log(worker)", "log(rmata)", "log(rcapn)"]
    show("Ghana", premium(usable, logs, "mata / output", "exports", ["secname"]))


if __name__ == "__main__":
    run_named(robust, exporters)
