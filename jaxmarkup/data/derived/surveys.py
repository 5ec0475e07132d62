"""Making price indices and capital stocks from what surveys ask, and describing price changes."""

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmarkup.data.panels import accumulations
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.errors import InputError


def price_index(
    panel: Panel, changes: str | Sequence[str], shares: str | Sequence[str] | None = None
) -> "pd.Series[float]":
    """A firm's price index, chained from the changes that it reports, with a mean of one.

    The chain starts again after a gap, and each run of periods has its own mean. A missing change
    makes its row missing too, so that no growth rate spans the break, except in a run's first row.

    Parameters
    ----------
    panel
        The data.
    changes
        The price change since the last period in each market, as a fraction: 0.05 for 5%.
    shares
        Each market's part of current sales, in any unit, for a Paasche index. A market with a
        missing or zero share is left out. Not needed for one market.
    """
    names = [changes] if isinstance(changes, str) else list(changes)
    share_names = [shares] if isinstance(shares, str) else list(shares or ())
    if (shares is not None or len(names) != 1) and (len(share_names) != len(names) or not names):
        raise InputError(f"Give one share for each of the {len(names)} changes, in that order.")
    index = accumulations.price_index(panel, _columns(panel, names), _columns(panel, share_names))
    return pd.Series(index, panel._frame.index, name="price_index")


def capital_stock(
    panel: Panel, investment: str, initial: str, depreciation: float | str, price: str | None = None
) -> "pd.Series[float]":
    """Real capital by perpetual inventory: last period's stock, depreciated, and its investment.

    Parameters
    ----------
    panel
        The data.
    investment
        Spending on capital, in levels.
    initial
        The stock at current prices, such as its book value. It is read in a firm's first period,
        and again after a gap or a missing value.
    depreciation
        The rate in each period, as a number or a column.
    price
        The price index of investment, in levels. Without it the other columns are taken as real.
    """
    constant = isinstance(depreciation, numbers.Real)
    rates = np.full(len(panel), float(depreciation)) if constant else panel._read(str(depreciation))
    columns = *_columns(panel, [investment, initial]), ("depreciation", rates)
    stock = accumulations.capital_stock(panel, *columns, *_columns(panel, [price] if price else []))
    return pd.Series(stock, panel._frame.index, name="capital_stock")


def price_rigidity(panel: Panel, change: str, by: str | None = None) -> pd.DataFrame:
    """How often a price does not change, and how long it lasts, for each group.

    `change` is its growth, such as `log(price) - lag(log(price))`. `duration` is one over the
    median firm's frequency of change; `hazard_duration` assumes a constant hazard.
    """
    codes, labels = (np.zeros(len(panel), int), [None]) if by is None else panel._labelled(by)
    table = pd.DataFrame({"change": panel._read(change), "firm": panel._firm})
    # A chained and normalised index repeats its value only up to rounding.
    table["moves"] = table["change"].abs() > 1e-9
    rows = []
    for code, label in enumerate(labels):
        members = table[(codes == code) & (panel._firm >= 0)]
        known = members.dropna()
        quartiles = known.loc[known["moves"], "change"].quantile([0.25, 0.5, 0.75])
        with np.errstate(all="ignore"):
            inaction = np.float64(1 - known["moves"].mean())
            rows.append(
                {
                    "group": label,
                    "n_obs": len(known),
                    "n_missing": len(members) - len(known),
                    "inaction": inaction,
                    "decreases": (known["moves"] & (known["change"] < 0)).mean(),
                    "increases": (known["moves"] & (known["change"] > 0)).mean(),
                    "duration": 1 / np.float64(known.groupby("firm")["moves"].mean().median()),
                    "hazard_duration": 1 / abs(np.log(inaction)),
                    **dict(zip(("change_p25", "change_p50", "change_p75"), quartiles, strict=True)),
                }
            )
    return pd.DataFrame(rows)


def _columns(panel: Panel, texts: Sequence[str]) -> list[accumulations.Named]:
    return [(text, panel._read(text)) for text in texts]
