"""Making the variables of trade studies: export histories, unit values, market shares, tariffs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.plausibility import require_indicator
from jaxmarkup.errors import InputError

# Each from how often the firm's status changes, whether it began as an exporter, and is one now.
_HISTORIES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "starter_before": lambda changes, began, now: (changes == 1) & ~began & ~now,
    "starter_after": lambda changes, began, now: (changes == 1) & ~began & now,
    "always": lambda changes, began, now: (changes == 0) & began,
    "quitter_before": lambda changes, began, now: (changes == 1) & began & now,
    "quitter_after": lambda changes, began, now: (changes == 1) & began & ~now,
    "switcher": lambda changes, began, now: changes > 1,
    # One markup for both states of a switcher would bias the other categories' too.
    "switcher_exporting": lambda changes, began, now: (changes > 1) & now,
}


def export_history(panel: Panel, exports: str) -> pd.DataFrame:
    """Dummies for what a firm does over all its periods, to use as `Hall`'s histories.

    A starter or quitter changes status once, and a `switcher` more often; `switcher_exporting`
    marks the periods in which that one exports. Firms that never export have all zeros, and a row
    with a missing status has none. A category with no firm is left out.
    """
    values = panel._read(exports)
    require_indicator(panel, exports, values)
    rows = panel._order[np.isfinite(values[panel._order])]
    now = values[rows] == 1
    firms = pd.Series(values[rows]).groupby(panel._unit[rows])
    began = firms.transform("first").to_numpy() == 1
    changes = firms.diff().abs().groupby(panel._unit[rows]).transform("sum").to_numpy()
    table = pd.DataFrame(
        {name: rule(changes, began, now) for name, rule in _HISTORIES.items()}, rows
    )
    table = table.loc[:, table.any()].astype(float)
    return table.reindex(range(len(panel))).set_axis(panel._frame.index)


def unit_values(panel: Panel, revenue: str, quantity: str) -> "pd.Series[float]":
    """Revenue over quantity, both in levels; missing unless both are positive."""
    sales, amount = panel.evaluate(revenue), panel.evaluate(quantity)
    return (sales.where(sales > 0) / amount.where(amount > 0)).rename("unit_value")


def market_shares(panel: Panel, revenue: str, market: str | None = None) -> "pd.Series[float]":
    """A row's part of the period's revenue, in levels, in its `market`: by default its product."""
    name = market or panel.product
    if name is None:
        raise InputError("The panel has no products. Name the column that defines the market.")
    codes, sales = panel._categories(name)[0], panel.evaluate(revenue)
    for row in np.flatnonzero(sales < 0)[:1]:
        raise InputError(
            f"{revenue} is negative in {panel._describe(row)}. Give revenue in levels."
        )
    sales = sales.where((codes >= 0) & panel._dated)
    return (sales / sales.groupby([codes, panel._period]).transform("sum")).rename("market_share")


def input_tariffs(uses: pd.DataFrame, tariffs: pd.DataFrame) -> pd.DataFrame:
    """The mean tariff on each industry's inputs, by industry and period.

    Parameters
    ----------
    uses
        The input-output table: how much the column's industry buys from the row's, in any unit.
    tariffs
        Output tariffs, with a row for each supplying industry and a column for each period. Give
        zero for one whose goods are not traded, or leave its row out of `uses`.
    """
    if not ((uses >= 0).all(axis=None) and (uses.sum() > 0).all()):
        raise InputError(
            "uses must have no negative or missing cell, and some purchase in each column."
        )
    if not tariffs.index.is_unique:
        raise InputError("tariffs repeats an industry. Give one row for each.")
    known = tariffs.reindex(uses.index)
    if len(missing := known.index[known.isna().any(axis=1)]):
        raise InputError(
            f"Tariffs are missing for the suppliers {', '.join(map(str, missing[:10]))}. Give "
            "them, or zero where the goods are not traded."
        )
    return (uses / uses.sum()).T @ known
