"""Refusing output that is no quantity, by the prices that the model's columns imply.

Revenue over output is the firm's price. Where revenue is not known, an input's share times output
over the input is that input's price relative to the firm's.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.selection import GroupData
from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.group import Floats

# In logs: what rounding the shares may add to a price's growth, and what it may to an index's.
_ROUNDING, _SAME_GROWTH = 0.015, 0.002
_FEWEST_MOVING, _MOST_IN_STEP = 0.2, 0.75  # shares of the rows
_FEWEST_ROWS, _FEWEST_PEERS = 10, 5
_REMEDY = (
    "The pooled model needs quantities that compare between firms, such as tonnes. For what "
    "accounts can show, use jaxmarkup markups."
)


def implied_prices(
    panel: Panel, groups: Sequence[GroupData], logs: Sequence[str], shares: Sequence[str]
) -> pd.DataFrame:
    """By group, firm and period, the log prices of output and of the flexible inputs.

    A share that is written as a ratio names revenue. Otherwise `output` is missing, and the others
    are relative to it.
    """
    written = (panel._parse(share) for share in reversed(shares))
    divisors = (share.operands[1] for share in written if share.kind == "/")
    revenue = next((panel._values(divisor) for divisor in divisors if divisor.columns), None)

    def table(position: int, group: GroupData) -> pd.DataFrame:
        values = group.sample.values
        prices = {
            name: _log(values[share]) + values[logs[0]] - values[text]
            for name, text, share in zip(("labor", "materials"), logs[1:], shares, strict=False)
        }
        if revenue is not None:
            output = _log(revenue[group.rows]) - values[logs[0]]
            prices = {"output": output} | {name: price + output for name, price in prices.items()}
        keys = {"group": position, "firm": group.sample.firm, "period": panel._period[group.rows]}
        return pd.DataFrame(keys | prices)

    tables = [table(position, group) for position, group in enumerate(groups)]
    return pd.concat(tables).set_index(["group", "firm", "period"]).sort_index()


def require_quantities(prices: pd.DataFrame, output: str) -> None:
    """For some or all groups of `implied_prices`."""
    relative = "output" not in prices
    for name in reversed(prices.columns):
        rows = _history(prices[name].dropna())
        if rows["growth"].count() < _FEWEST_ROWS:
            continue
        what = f"the price of {name}" + (" relative to output" if relative else "")
        if sign := _sign_of_index(rows):
            if relative or name == "output":
                raise InputError(
                    f"{output} moves as revenue does, or as revenue over an industry's price "
                    f"index: {what} that the columns imply {sign}. {_REMEDY}"
                )
        elif sign := next(_signs_of_base(rows), None):
            raise InputError(
                f"The prices are normalised by firm: {what} that the columns imply {sign}, so "
                f"the differences between firms' prices pass for quantities. {_REMEDY}"
            )


def _log(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan))


def _history(prices: "pd.Series[float]") -> pd.DataFrame:
    """Each price with its two lags, and its growth beyond that of the group's median firm."""
    rows = prices.rename("price").reset_index()
    for lag in (1, 2):
        earlier = pd.MultiIndex.from_arrays([rows["group"], rows["firm"], rows["period"] - lag])
        rows[f"lag{lag}"] = prices.reindex(earlier).to_numpy()
    return rows.assign(growth=_from_peers(rows["price"] - rows["lag1"], rows, "period"))


def _from_peers(values: "pd.Series[float]", rows: pd.DataFrame, *keys: str) -> "pd.Series[float]":
    """Less the median of the group's rows with the same keys; missing if those are few."""
    peers = values.groupby([rows[key] for key in ("group", *keys)])
    return (values - peers.transform("median")).where(peers.transform("count") >= _FEWEST_PEERS)


def _sign_of_index(rows: pd.DataFrame) -> str | None:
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
        if len(in_step) >= _FEWEST_ROWS and in_step.mean() > _MOST_IN_STEP:
            return "moves in step among the firms that had the same price before"
    return None


def _signs_of_base(rows: pd.DataFrame) -> Iterator[str]:
    """Firms' prices differ by at least 0.7 times as much as their growth does, and by that little
    only if no difference lasts a period. At an index's base they do not differ at all."""
    growth = _spread(rows["growth"])

    def agree(gaps: "pd.Series[float]") -> bool:
        return _is_clearly_below(gaps, 0.5 * growth, margin=8)

    rows = rows.assign(level=_from_peers(rows["price"], rows, "period"))
    if any(agree(levels) for _, levels in rows.groupby("period")["level"]):
        yield "is the same for all firms in one period"
    by_firm = rows.groupby(["group", "firm"])
    firms = by_firm["price"].agg(["first", "last", "mean", "size"])
    firms = firms.assign(start=by_firm["period"].min(), end=by_firm["period"].max()).reset_index()
    firms = firms[firms["size"] > 1]
    for which, period in {"first": "start", "last": "end"}.items():
        if agree(_from_peers(firms[which], firms, period)):
            yield f"is the same in each firm's {which} period"
    if agree(_from_peers(firms["mean"], firms, "start", "end") * np.sqrt(firms["size"])):
        yield "has the same mean in every firm"
    # The mean may have been over periods that the sample lacks. Dear firms then still turn cheap.
    ranks = by_firm["level"].agg(["first", "last"])[by_firm["level"].count() > 2].rank(pct=True)
    products = (ranks["first"] - ranks["first"].mean()) * (ranks["last"] - ranks["last"].mean())
    if len(products) >= _FEWEST_ROWS and products.mean() < -4 * products.sem():
        yield "starts high in the firms where it ends low, as an index around a firm's mean does"
    levels = rows.pivot(index=["group", "firm"], columns="period", values="level")
    ends = levels.iloc[:, [0, -1]].dropna()
    for near, far in ((0, 1), (1, 0)):
        widest = min(0.75 * _spread(ends.iloc[:, far]), 1.5 * growth)
        if _is_clearly_below(ends.iloc[:, near], widest, margin=5):
            yield "fans out from a base period just outside the sample"


def _spread(gaps: "pd.Series[float]") -> float:
    """A winsorised mean, since a quantile would jump with the rounding of prices."""
    sizes = gaps.abs()
    return float(sizes.clip(upper=float(sizes.quantile(0.95))).mean())


def _is_clearly_below(gaps: "pd.Series[float]", limit: float, margin: float) -> bool:
    """The log of the spread has a standard error of about one over the root of the count."""
    count = gaps.count()
    return bool(count >= _FEWEST_ROWS and _spread(gaps) < limit * np.exp(-margin / np.sqrt(count)))
