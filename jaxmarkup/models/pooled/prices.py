"""Refusing output that is no quantity, by the prices that the model's columns imply."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.prices import FEWEST_ROWS, from_peers, history, sign_of_index
from jaxmarkup.errors import InputError

_REMEDY = (
    "The pooled model needs quantities that compare between firms, such as tonnes. For what "
    "accounts can show, use jaxmarkup markups."
)


def require_quantities(prices: pd.DataFrame, output: str) -> None:
    """For some or all groups of `implied_prices`."""
    relative = "output" not in prices
    for name in reversed(prices.columns):
        rows = history(prices[name].dropna())
        if rows["growth"].count() < FEWEST_ROWS:
            continue
        what = f"the price of {name}" + (" relative to output" if relative else "")
        if sign := sign_of_index(rows):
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


def _signs_of_base(rows: pd.DataFrame) -> Iterator[str]:
    """Firms' prices differ by at least 0.7 times as much as their growth does, and by that little
    only if no difference lasts a period. At an index's base they do not differ at all."""
    growth = _spread(rows["growth"])

    def agree(gaps: "pd.Series[float]") -> bool:
        return _is_clearly_below(gaps, 0.5 * growth, margin=8)

    rows = rows.assign(level=from_peers(rows["price"], rows, "period"))
    if any(agree(levels) for _, levels in rows.groupby("period")["level"]):
        yield "is the same for all firms in one period"
    by_firm = rows.groupby(["group", "firm"])
    firms = by_firm["price"].agg(["first", "last", "mean", "size"])
    firms = firms.assign(start=by_firm["period"].min(), end=by_firm["period"].max()).reset_index()
    firms = firms[firms["size"] > 1]
    for which, period in {"first": "start", "last": "end"}.items():
        if agree(from_peers(firms[which], firms, period)):
            yield f"is the same in each firm's {which} period"
    if agree(from_peers(firms["mean"], firms, "start", "end") * np.sqrt(firms["size"])):
        yield "has the same mean in every firm"
    # The mean may have been over periods that the sample lacks. Dear firms then still turn cheap.
    ranks = by_firm["level"].agg(["first", "last"])[by_firm["level"].count() > 2].rank(pct=True)
    products = (ranks["first"] - ranks["first"].mean()) * (ranks["last"] - ranks["last"].mean())
    if len(products) >= FEWEST_ROWS and products.mean() < -4 * products.sem():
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
    return bool(count >= FEWEST_ROWS and _spread(gaps) < limit * np.exp(-margin / np.sqrt(count)))
