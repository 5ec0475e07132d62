"""`jaxmarkup demo`."""

from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.accounts.run import markups
from jaxmarkup.cli import terminal
from jaxmarkup.results.formats.text import paragraph
from jaxmarkup.simulation.economies.survey import SurveyEconomy

ECONOMY = SurveyEconomy(n_industries=12, fewest_firms=100, most_firms=800)
# Only what accounts hold: no price and no quantity.
COLUMNS: dict[str, Any] = {
    "id": "firm",
    "time": "year",
    "by": "industry",
    "sales": "sales",
    "wage_bill": "wage_bill",
    "materials_cost": "materials_cost",
    "capital_stock": "capital_stock",
    "employees": "employees",
}


def demo(*, seed: int = 0, device: str | None = None) -> None:
    """Estimate markups from a simulated survey's accounts, and show them beside the truth.

    Parameters
    ----------
    seed
        The seed of the simulated data.
    device
        cpu or gpu, for the simulation.
    """
    frame = ECONOMY.frame(seed)
    result, path = markups(frame, **COLUMNS), true_aggregate(frame)
    truths = pd.Series(
        {label: true_aggregate(rows).mean() for label, rows in frame.groupby("industry")}
    )
    table = result.industries().set_index("group")
    inside = truths.between(table["markup_low"], table["markup_high"]).sum()
    truth = (
        "These are simulated cost-minimising firms, so the truth is known. Their markup is "
        f"{path.mean():.2f}, and it grows {100 * np.polyfit(path.index, np.log(path), 1)[0]:+.2f}% "
        f"a year. The range holds the true markup in {inside} of the {len(table)} industries."
    )
    print(*result._lead_lines(0.95), "", *paragraph(truth), sep="\n")
    print("For your own data: jaxmarkup markups --help")
    terminal.warn(result._concise_warnings, wrapped=True)


def true_aggregate(frame: pd.DataFrame) -> "pd.Series[float]":
    """By year."""
    at_cost = (frame["sales"] / frame["true_markup"]).groupby(frame["year"]).sum()
    return frame.groupby("year")["sales"].sum() / at_cost
