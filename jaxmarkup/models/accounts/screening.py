"""Which rows of a file of accounts cannot be used, and which are only unusual."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Floats, Mask, Positions
from jaxmarkup.data.panels.steps import Step
from jaxmarkup.data.panels.weights import row_weights
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.ledger import period_length
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.accounts.units import require_units

# An error of units is evident if a ratio to sales is this far from both the firm's and the
# industry's, if all amounts leap this far together, or if costs and sales are this far apart.
_SLIP, _LEAP, _APART = 50, 100, 30
# A ratio is extreme beyond both of these from its industry's: robust deviations, and a factor.
_DEVIATIONS, _FACTOR = 5, 5
_TINY = 300  # an industry whose ratio is this far below the usual one may have another unit
_FEW_ROWS = 30  # a smaller industry is compared with all rows
# A period is a stray if it has fewer firms than this, and than this share of the usual number.
_FEW_FIRMS, _THIN = 10, 0.05


class Screened(NamedTuple):
    panel: Panel  # with each row that is set aside, under its first reason
    extremes: Positions  # these stay in
    warnings: list[str]


def screened(model: Accounts, panel: Panel, group: Positions, weights: str | None) -> Screened:
    values = {text: panel._read(text) for text in model.amounts}
    for text, column in values.items():
        if not (column > 0).any():
            raise InputError(
                f"No row has a positive {text}. Give it in levels, as a positive amount."
            )
    reasons = _invalid(model, values, weights, row_weights(panel, weights))
    complete = np.isfinite([*values.values()]).all(0) & panel._selected
    rows = panel._order[(complete & ~np.any([*reasons.values()], 0))[panel._order]]
    steps = [Step(why, np.flatnonzero(found), asked=False) for why, found in reasons.items()]
    if not len(rows):
        return Screened(panel._after(steps), rows, [])
    values |= {model.employees: panel._read(model.employees)} if model.employees else {}
    logs = np.log(pd.DataFrame(values).iloc[rows].where(lambda amounts: amounts > 0))
    warnings = require_units(model, panel, logs)
    usual = _Usual(panel._firm[rows], panel._period[rows], group[rows])
    warnings += _odd_industries(model, panel, logs, usual)
    faults = _unreported(model, logs, usual)
    faults |= {} if model.keep_extremes else _slips(model, logs, usual, period_length(panel))
    firms = np.bincount(usual.period)
    thin = firms < min(_FEW_FIRMS, _THIN * np.median(firms[firms > 0]))
    faults["hardly any other firm is seen in its period"] = thin[usual.period]
    steps += [Step(why, rows[found], asked=False) for why, found in faults.items()]
    extreme = _extreme(model, logs, usual) & ~np.any([*faults.values()], 0)
    return Screened(panel._after(steps), rows[extreme], warnings)


def _invalid(
    model: Accounts, values: dict[str, Floats], weights: str | None, counts: Floats
) -> dict[str, Mask]:
    """A cost may be zero, as for a firm with no employees."""
    bills = np.sum([values[text] for text in model.bills], 0)
    return {
        f"{model.sales} is zero or negative": values[model.sales] <= 0,
        **{f"{text} is negative": values[text] < 0 for text in model.amounts[1:]},
        f"{' + '.join(model.bills)} is zero": bills == 0,
        f"missing {weights}": np.isnan(counts),
        f"{weights} is zero": counts == 0,
    }


class _Usual(NamedTuple):
    """What a row is judged against. The rows are by firm and period."""

    firm: Positions
    period: Positions
    group: Positions

    def apart(self, values: "pd.Series[float]") -> tuple["pd.Series[float]", "pd.Series[float]"]:
        """From what is usual in the industry and in the firm, after the period's own level."""
        values = values - values.groupby(self.period).transform("median")
        industry = values.groupby(self.group)
        gap = values - industry.transform("median").where(self.many(values), 0.0)
        # Between a firm's two middle rows, as of only two, the industry decides which is usual.
        firm = gap.groupby(self.firm)
        middle = (
            firm.quantile(0.5, interpolation=side).reindex(self.firm).to_numpy()
            for side in ("lower", "higher")
        )
        return gap, gap - np.clip(0.0, *middle)

    def many(self, values: "pd.Series[float]") -> "pd.Series[bool]":
        return values.groupby(self.group).transform("count") >= _FEW_ROWS


def _odd_industries(model: Accounts, panel: Panel, logs: pd.DataFrame, usual: _Usual) -> list[str]:
    """Only a warning, since some industries truly use hardly any materials or capital."""
    warnings = []
    for text in (*model.bills, model.capital_stock):
        ratio = logs[text] - logs[model.sales]
        gap = ratio.groupby(usual.group).transform("median") - ratio.median()
        if (odd := gap[usual.many(ratio) & (gap < -np.log(_TINY))]).any():
            warnings.append(
                f"In the industry of {panel._describe(int(odd.index[0]))}, {text} over "
                f"{model.sales} is typically {np.exp(-odd.iloc[0]):,.0f} times smaller than in all "
                "rows. If its unit differs there, convert it."
            )
    return warnings


def _unreported(model: Accounts, logs: pd.DataFrame, usual: _Usual) -> dict[str, Mask]:
    """Surveys write a zero for an answer that is missing."""
    found = {}
    for text in (*model.bills, model.capital_stock):
        zero = logs[text].isna()
        rare = zero.groupby(usual.firm).transform("mean") <= 0.5
        found[f"{text} is zero, unlike in the firm's other periods"] = (zero & rare).to_numpy()
    return found


def _slips(model: Accounts, logs: pd.DataFrame, usual: _Usual, length: float) -> dict[str, Mask]:
    sales, sizes = logs[model.sales], []
    for text in (model.sales, *model.bills):
        gap, from_firm = usual.apart(logs[text])
        # A firm that grows a hundredfold over decades has made no error.
        abrupt = gap.groupby(usual.firm).diff().abs().groupby(usual.firm).transform("max")
        sizes.append((from_firm.abs() > np.log(_LEAP)) & (abrupt > np.log(_LEAP)) | gap.isna())
    found = {"all its amounts leap a hundredfold, as in another unit": np.all(sizes, 0)}
    ratios = {text: logs[text] - sales for text in model.amounts[1:]}
    ratios[model.capital_stock] += np.log(model.user_cost * length)
    for text, ratio in ratios.items():
        gap, from_firm = usual.apart(ratio)
        slip = np.minimum(gap.abs(), from_firm.abs()) > np.log(_SLIP)
        slip &= ratio > 0 if text in model.other_costs else True  # a small one may well be lumpy
        reason = f"{text} and {model.sales} are evidently in different units"
        found[reason] = np.asarray(slip | (ratio > np.log(_APART)))
    costs = np.exp(pd.DataFrame(ratios)).sum(axis=1)
    reason = f"{model.sales} and the costs are evidently in different units"
    return found | {reason: np.asarray(costs < 1 / _LEAP)}


def _extreme(model: Accounts, logs: pd.DataFrame, usual: _Usual) -> Mask:
    extreme = np.zeros(len(logs), bool)
    for text in (*model.bills, model.capital_stock):
        gap = usual.apart(logs[text] - logs[model.sales])[0].abs()
        spread = gap.groupby(usual.group).transform("median").where(usual.many(gap), gap.median())
        extreme |= ~(gap <= np.maximum(_DEVIATIONS * spread / 0.6745, np.log(_FACTOR))).to_numpy()
    return extreme
