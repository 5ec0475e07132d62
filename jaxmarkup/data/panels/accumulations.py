"""Variables that are built up over a firm's periods or a market's firms."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.rows import (
    Floats,
    Located,
    Mask,
    Positions,
    in_input_order,
    require_indicator,
)
from jaxmarkup.errors import InputError

Named = tuple[str, Floats]  # a formula, and its values
# Each from how often the firm's status changes, whether it began as an exporter, and is one now.
HISTORIES: dict[str, Callable[[Floats, Mask, Mask], Mask]] = {
    "starter_before": lambda changes, began, now: (changes == 1) & ~began & ~now,
    "starter_after": lambda changes, began, now: (changes == 1) & ~began & now,
    "always": lambda changes, began, now: (changes == 0) & began,
    "quitter_before": lambda changes, began, now: (changes == 1) & began & now,
    "quitter_after": lambda changes, began, now: (changes == 1) & began & ~now,
    "switcher": lambda changes, began, now: changes > 1,
    # One markup for both states of a switcher would bias the other categories' too.
    "switcher_exporting": lambda changes, began, now: (changes > 1) & now,
}


def price_index(panel: Located, changes: Sequence[Named], shares: Sequence[Named]) -> Floats:
    by_market = np.array([values for _, values in changes])
    weights = np.nan_to_num([values for _, values in shares]) if shares else np.ones_like(by_market)
    for (name, _), weight in zip(shares, weights, strict=False):
        _refuse(panel, name, weight < 0, "is negative. A share of sales cannot be")
    for (name, values), weight in zip(changes, weights, strict=True):
        why = "is a fall of 100% or more. Give changes as fractions, dividing percentages by 100"
        _refuse(panel, name, (values <= -1) & (weight > 0), why)
    with np.errstate(all="ignore"):
        deflated = np.where(weights > 0, weights / (1 + by_market), 0).sum(0)
        growth = np.log(weights.sum(0) / deflated)[panel._order]
    firsts = panel._earlier_rows(1)[panel._order] < 0
    restarts = firsts | np.isnan(growth)
    runs = restarts.cumsum()
    index = np.exp(pd.Series(np.where(restarts, 0, growth)).groupby(runs).cumsum())
    index[restarts & ~firsts] = np.nan
    index /= pd.Series(index).groupby(runs).transform("mean")
    return in_input_order(panel, index)


def capital_stock(
    panel: Located,
    investment: Named,
    initial: Named,
    depreciation: Named,
    price: Named | None = None,
) -> Floats:
    spending, book, rates = investment[1], initial[1], depreciation[1]
    _refuse(panel, "depreciation", (rates < 0) | (rates > 1), "is outside 0 to 1. Give a fraction")
    if price is not None:
        _refuse(panel, price[0], price[1] <= 0, "is not positive. Give an index in levels")
        spending, book = spending / price[1], book / price[1]
    stock, previous = np.full(len(panel), np.nan), panel._earlier_rows(1)
    for _, of_period in pd.Series(panel._order).groupby(panel._period[panel._order]):
        rows = of_period.to_numpy()
        before = previous[rows]
        carried = (1 - rates[rows]) * stock[before] + spending[before]
        stock[rows] = np.where((before >= 0) & np.isfinite(carried), carried, book[rows])
    return stock


def export_history(panel: Located, status: Named) -> pd.DataFrame:
    exports, values = status
    require_indicator(panel, exports, values)
    rows = panel._order[np.isfinite(values[panel._order])]
    now = values[rows] == 1
    firms = pd.Series(values[rows]).groupby(panel._unit[rows])
    began = firms.transform("first").to_numpy() == 1
    changes = firms.diff().abs().groupby(panel._unit[rows]).transform("sum").to_numpy()
    table = pd.DataFrame(
        {name: rule(changes, began, now) for name, rule in HISTORIES.items()}, rows
    )
    return table.astype(float).reindex(range(len(panel)))


def unit_values(revenue: Floats, quantity: Floats) -> Floats:
    return revenue / np.where((revenue > 0) & (quantity > 0), quantity, np.nan)


def market_shares(panel: Located, revenue: Named, market: Positions | None) -> Floats:
    if market is None:
        raise InputError("The panel has no products. Name the column that defines the market.")
    name, values = revenue
    for row in np.flatnonzero(values < 0)[:1]:
        raise InputError(f"{name} is negative in {panel._describe(row)}. Give revenue in levels.")
    rows = panel._order
    sales = pd.Series(np.where(market >= 0, values, np.nan)[rows])
    totals = sales.groupby([market[rows], panel._period[rows]]).transform("sum")
    return in_input_order(panel, sales / totals)


def _refuse(panel: Located, name: str, wrong: Mask, why: str) -> None:
    for row in np.flatnonzero(wrong)[:1]:
        raise InputError(f"In {panel._describe(row)}, {name} {why}.")
