"""`jaxmarkup demo`."""

from typing import Any

import pandas as pd

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.accounts.run import markups
from jaxmarkup.cli import terminal
from jaxmarkup.formats.text import paragraph, ruled_table
from jaxmarkup.simulation.economies import SurveyEconomy

ECONOMY = SurveyEconomy(n_industries=12, fewest_firms=100, most_firms=800)
COLUMNS: dict[str, Any] = {
    "id": "firm",
    "time": "year",
    "by": "industry",
    "sales": "sales",
    "wage_bill": "wage_bill",
    "materials_cost": "materials_cost",
    "capital_stock": "capital_stock",
    "employees": "employees",
    # A value over a quantity is the firm's own price.
    "sales_deflator": "sales / exp(log_output)",
    "materials_deflator": "materials_cost / exp(log_materials)",
}


def demo(*, seed: int = 0) -> None:
    """Estimate markups from a simulated survey's accounts, and show them beside the truth.

    Parameters
    ----------
    seed
        The seed of the simulated data.
    """
    terminal.tell("Simulating and estimating; most of the first run's wait is compilation.")
    frame = ECONOMY.frame(seed)
    result = markups(frame, **COLUMNS)
    aggregate = true_aggregate(frame).mean()
    rows = [
        [
            *(str(own[name]) for name in ("group", "n_firms")),
            f"{own['truth']:.2f}",
            f"{own['estimate']:.2f} [{own['ci_low']:.2f}, {own['ci_high']:.2f}]",
            own["verdict"],
        ]
        for own in beside_truth(frame, result).to_dict("records")
    ]
    lines = [
        *paragraph(
            f"{len(frame):,} rows of {frame['firm'].nunique():,} simulated cost-minimising firms, "
            f"whose demand is not observed. The true aggregate markup is {aggregate:.2f}."
        ),
        "",
        *result._lead_lines(0.95),
        "The median markup by industry, from the pooled model",
        *ruled_table(["Industry", "Firms", "Truth", "Estimate", "Verdict"], rows),
        "For your own data: jaxmarkup markups --help",
    ]
    print("\n".join(lines))
    terminal.warn(result._concise_warnings, wrapped=True)


def true_aggregate(frame: pd.DataFrame) -> "pd.Series[float]":
    """By year."""
    at_cost = (frame["sales"] / frame["true_markup"]).groupby(frame["year"]).sum()
    return frame.groupby("year")["sales"].sum() / at_cost


def beside_truth(frame: pd.DataFrame, result: Markups) -> pd.DataFrame:
    truth = frame.groupby("industry")["true_markup"].median().rename("truth")
    table = result.tidy().query("term == 'median_markup'").merge(result.groups(), on="group")
    return table.join(truth, on="group")
