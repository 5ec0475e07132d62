"""The prices that a model's columns imply, which show whether its output is really revenue.

Revenue over output is the firm's price. Where revenue is not known, an input's share times output
over the input is that input's price relative to the firm's.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Floats, Positions, log_or_missing

# In logs: what rounding the shares may add to a price's growth, and what it may to an index's.
_ROUNDING, _SAME_GROWTH = 0.015, 0.002
_FEWEST_MOVING, _MOST_IN_STEP = 0.2, 0.75  # shares of the rows
FEWEST_ROWS, _FEWEST_PEERS = 10, 5
_ENOUGH_ROWS = 20_000
_REVENUE = re.compile(r"(?i)(log_?|ln_?)?(sales|revenues?|turnover|value_?added)")


class PriceRoles(NamedTuple):
    output: str
    inputs: Mapping[str, tuple[str, str]]  # by name: the log input, and its share of revenue
    revenue: str | None = None  # in logs


def implied_prices(panel: Panel, groups: Sequence[Positions], roles: PriceRoles) -> pd.DataFrame:
    """By group, firm and period, the log prices of output and of the inputs.

    Where nothing names revenue, `output` is missing and the others are relative to it.
    """
    rows = np.concatenate(groups)
    output, revenue = panel._read(roles.output)[rows], _log_revenue(panel, roles)
    prices = {
        name: log_or_missing(panel._read(share)[rows]) + output - panel._read(text)[rows]
        for name, (text, share) in roles.inputs.items()
    }
    if revenue is not None:
        price = revenue[rows] - output
        prices = {"output": price} | {name: other + price for name, other in prices.items()}
    keys = {
        "group": np.repeat(np.arange(len(groups)), [*map(len, groups)]),
        "firm": panel._firm[rows],
        "period": panel._period[rows],
    }
    return pd.DataFrame(keys | prices).set_index([*keys]).sort_index()


def is_revenue(panel: Panel, groups: Sequence[Positions], roles: PriceRoles) -> bool:
    """Whether output moves as revenue does, or as revenue over an industry's index."""
    most = max(_ENOUGH_ROWS // len(groups), 20 * FEWEST_ROWS)
    prices = implied_prices(panel, [rows[:most] for rows in groups], roles)
    for name in ["output"] if "output" in prices else prices:
        rows = history(prices[name].dropna())
        if rows["growth"].count() >= FEWEST_ROWS and sign_of_index(rows):
            return True
    return False


def _log_revenue(panel: Panel, roles: PriceRoles) -> Floats | None:
    """It is a role, or the divisor of a share, or a column of the output that is named so."""
    if roles.revenue is not None:
        return panel._read(roles.revenue)
    for _, text in reversed([*roles.inputs.values()]):
        if (share := panel._parse(text)).kind == "/" and share.operands[1].columns:
            return log_or_missing(panel._values(share.operands[1]))
    for column in panel._parse(roles.output).columns:
        if named := _REVENUE.fullmatch(column):
            values = panel._numbers(column)
            return values if named[1] or column == roles.output else log_or_missing(values)
    return None


def history(prices: "pd.Series[float]") -> pd.DataFrame:
    """Each price with its two lags, and its growth beyond that of the group's median firm."""
    rows = prices.rename("price").reset_index()
    for lag in (1, 2):
        earlier = pd.MultiIndex.from_arrays([rows["group"], rows["firm"], rows["period"] - lag])
        rows[f"lag{lag}"] = prices.reindex(earlier).to_numpy()
    return rows.assign(growth=from_peers(rows["price"] - rows["lag1"], rows, "period"))


def from_peers(values: "pd.Series[float]", rows: pd.DataFrame, *keys: str) -> "pd.Series[float]":
    """Less the median of the group's rows with the same keys; missing if those are few."""
    peers = values.groupby([rows[key] for key in ("group", *keys)])
    return (values - peers.transform("median")).where(peers.transform("count") >= _FEWEST_PEERS)


def sign_of_index(rows: pd.DataFrame) -> str | None:
    """A firm's own price has news of its own, however it is rounded. An index has none."""
    rows = rows.dropna(subset="growth")
    rows = rows.assign(moves=rows["growth"].abs() > _ROUNDING)
    if rows["moves"].mean() < _FEWEST_MOVING:
        return "grows alike in nearly all of a group's firms"
    # Sorting by the past puts the firms of one index side by side. Two lags part the indices that
    # met in one period, and an irrational weight keeps their sums apart.
    for past in (rows["lag1"], rows["lag1"] + np.pi * rows["lag2"]):
        ordered = rows.assign(past=past).dropna(subset="past").sort_values("past", kind="stable")
        growth = ordered.groupby(["group", "period"])["growth"]
        gaps = pd.concat([growth.diff(1), growth.diff(-1)], axis=1).abs().min(axis=1)
        in_step = gaps[ordered["moves"]] < _SAME_GROWTH
        if len(in_step) >= FEWEST_ROWS and in_step.mean() > _MOST_IN_STEP:
            return "moves in step among the firms that had the same price before"
    return None
