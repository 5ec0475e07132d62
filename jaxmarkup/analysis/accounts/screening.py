"""Which rows of a file of accounts cannot be used, and which are too extreme to believe."""

from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.accounts.columns import Columns
from jaxmarkup.contract.group import Floats
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.steps import Step
from jaxmarkup.errors import InputError

# A ratio is extreme if it lies beyond both of these from its group's median: so many robust
# standard deviations of its log, and this factor.
_DEVIATIONS, _FACTOR = 5, 5
_SPIKE = 100  # a firm's sales over those of its typical period, as after a change of units
_FEW_ROWS = 30  # a smaller group is compared with all rows


def screened(panel: Panel, columns: Columns, by: str | None) -> Panel:
    """With every such row left out, under its first reason."""
    values = {text: panel._read(text) for text in columns.needed}
    reasons: dict[str, Any] = {}
    for text, own in values.items():
        if not (own > 0).any():
            raise InputError(
                f"No row has a positive {text}. Give it in levels, as a positive amount."
            )
        reasons |= {f"missing {text}": np.isnan(own), f"{text} is zero or negative": own <= 0}
    usable = ~np.any([*reasons.values()], 0) & (panel._firm >= 0) & panel._dated & panel._selected
    if usable.any():
        logs = {text: np.log(np.where(usable, own, np.nan)) for text, own in values.items()}
        _require_same_units(columns, logs)
        if not columns.keep_extremes:
            reasons |= _extreme(panel, columns, logs, by)
    return panel._after(Step(why, np.flatnonzero(own), asked=False) for why, own in reasons.items())


def _require_same_units(columns: Columns, logs: dict[str, Floats]) -> None:
    bills = columns.wage_bill, columns.materials_cost
    shares = [np.exp(np.nanmedian(logs[text] - logs[columns.sales])) for text in bills]
    if sum(shares) > 1.4 or sum(shares) < 0.05 or min(shares) < 0.002:
        raise InputError(
            f"In the typical row {bills[0]} is {shares[0]:.3g} and {bills[1]} is {shares[1]:.3g} "
            f"times {columns.sales}, which cannot be their shares of it. Give all three in levels "
            'and in the same money, with formulas such as "exp(x)" or "x * 1000" if need be.'
        )


def _extreme(
    panel: Panel, columns: Columns, logs: dict[str, Floats], by: str | None
) -> dict[str, Any]:
    group = np.zeros(len(panel), int) if by is None else panel._labelled(by)[0]
    size = _from_median(_from_median(pd.Series(logs[columns.sales]), panel._firm), panel._period)
    found = {f"a {_SPIKE}-fold jump in {columns.sales}": (size.abs() > np.log(_SPIKE)).to_numpy()}
    inputs = columns.wage_bill, columns.materials_cost, columns.capital_stock, columns.employees
    for text in filter(None, inputs):
        ratio = _from_median(pd.Series(logs[text] - logs[columns.sales]), panel._period)
        many = ratio.groupby(group).transform("count") >= _FEW_ROWS
        gap = _from_median(ratio, group).where(many, ratio).abs()
        spread = gap.groupby(group).transform("median").where(many, gap.median()) / 0.6745
        far = gap > np.maximum(_DEVIATIONS * spread, np.log(_FACTOR))
        found[f"an extreme ratio of {text} to {columns.sales}"] = far.to_numpy()
    return found


def _from_median(values: "pd.Series[float]", codes: Any) -> "pd.Series[float]":
    return values - values.groupby(codes).transform("median")
