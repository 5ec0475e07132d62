"""Making the variables of trade studies: export histories, unit values, market shares, tariffs."""

import pandas as pd

from jaxmarkup.data.panels import accumulations
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.errors import InputError


def export_history(panel: Panel, exports: str) -> pd.DataFrame:
    """Dummies for what a firm does over all its periods, to use as `Hall`'s histories.

    A starter or quitter changes status once, and a `switcher` more often; `switcher_exporting`
    marks the periods in which that one exports. Firms that never export have all zeros, and a row
    with a missing status has none. A category with no firm is left out.
    """
    table = accumulations.export_history(panel, (exports, panel._read(exports)))
    return table.loc[:, table.any()].set_axis(panel._frame.index)


def unit_values(panel: Panel, revenue: str, quantity: str) -> "pd.Series[float]":
    """Revenue over quantity, both in levels; missing unless both are positive."""
    values = accumulations.unit_values(panel._read(revenue), panel._read(quantity))
    return pd.Series(values, panel._frame.index, name="unit_value")


def market_shares(panel: Panel, revenue: str, market: str | None = None) -> "pd.Series[float]":
    """A row's part of the period's revenue, in levels, in its `market`: by default its product."""
    name = market or panel.product
    codes = None if name is None else panel._categories(name)[0]
    shares = accumulations.market_shares(panel, (revenue, panel._read(revenue)), codes)
    return pd.Series(shares, panel._frame.index, name="market_share")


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
