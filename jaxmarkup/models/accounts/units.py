"""Faults of a whole column or period, which no choice of rows could mend."""

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.ledger import period_length
from jaxmarkup.models.accounts.model import Accounts

# What the typical row of a real file can have, over its sales: the costs, and capital for a year.
_COSTS, _LEAST_BILL, _CAPITAL = (0.05, 3.0), 0.002, (0.004, 30.0)
_LARGEST_LOG = 50
# No economy moves the typical firm's ratios by this factor from one period to the next.
_LEAP = 5
_FEW_FIRMS = 3
_RESCALE = 'with a formula such as "x * 1000"'


def require_units(model: Accounts, panel: Panel, logs: pd.DataFrame) -> list[str]:
    """`logs` has the usable rows' amounts, by firm and period. It returns any warnings."""
    firm, period = panel._firm[logs.index], panel._period[logs.index]
    position = pd.Series(np.searchsorted(np.unique(period), period), logs.index)
    follows = (pd.Series(firm, logs.index).diff() == 0) & (position.diff() == 1)
    changes = logs.diff()[follows]
    _refuse_cumulated(model, panel, changes, len(np.unique(period)))

    def by_period(values: "pd.Series[float]") -> "pd.Series[float]":
        """The typical firm's change into each period."""
        changed = values.diff()[follows].groupby(panel._period[changes.index])
        return changed.median().where(changed.count() >= _FEW_FIRMS)

    def of_ratio(text: str) -> "pd.Series[float]":
        values = logs[text] - logs[model.sales]
        levels = values.groupby(period)
        others = levels.median().where(levels.count() >= _FEW_FIRMS).dropna().diff()
        return by_period(values).combine_first(others)

    steps = {text: of_ratio(text) for text in model.amounts[1:]}
    leaping = [text for text, step in steps.items() if (step.abs() > np.log(_LEAP)).any()]
    if len(leaping) == len(steps):
        _refuse_leap(panel, model.sales, -steps[model.materials_cost], period, "the costs")
    for text in leaping:
        _refuse_leap(panel, text, steps[text], period, model.sales)
    if model.employees and model.wage_bill:
        workers = by_period(logs[model.employees])
        _refuse_leap(panel, model.employees, workers, period, "the firm's other periods")
    _require_typical_ratios(model, panel, logs)
    money = by_period(logs[model.sales])
    return [
        f"All amounts change by a factor of about {_rounded(np.exp(step))} in "
        f"{panel._calendar.label(when)}, as with a new currency. That moves no markup. Compare "
        "productivity across that date only if the deflators change too."
        for when, step in zip(money.index, money, strict=True)
        if abs(step) > np.log(_LEAP)
    ][:1]


def _refuse_cumulated(model: Accounts, panel: Panel, changes: pd.DataFrame, span: int) -> None:
    """Such a flow doubles, grows by a half, by a third and so on, wherever its year starts."""
    parts = round(1 / period_length(panel))
    if parts == 1 or panel._calendar.every > 1:
        return
    usual_rise = np.median(np.diff(np.log(np.arange(1, parts + 1))))
    for text in model.flows:
        change = changes[text].dropna()
        restarts = span <= parts or change[change < 0].median() < -0.6 * np.log(parts)
        rising = (change > 0).mean() > 1 - 1 / parts - 0.08
        if rising and restarts and change[change > 0].median() > 0.7 * usual_rise:
            raise InputError(
                f"{text} looks cumulated within the year: it rises in every "
                f"{panel._calendar.frequency} of a firm's year. Give each period's own amount, or "
                "keep only the last period of each year and set --frequency year."
            )


def _refuse_leap(
    panel: Panel, text: str, steps: "pd.Series[float]", periods: Positions, against: str
) -> None:
    leaps = steps.where(steps.abs() > np.log(_LEAP), 0.0)
    if not leaps.any():
        return
    levels = leaps.reindex(np.unique(periods), fill_value=0.0).cumsum()
    gaps = levels - float(levels.quantile(0.5, interpolation="lower"))
    odd = gaps[gaps.abs() > np.log(_LEAP) / 2]
    labels = [str(panel._calendar.label(period)) for period in odd.index]
    named = ", ".join(labels) if len(labels) <= 4 else f"{labels[0]} and {len(labels) - 1} others"
    raise InputError(
        f"The unit of {text} changes: in {named} it is about {_rounded(np.exp(abs(odd.iloc[0])))} "
        f"times {'larger' if odd.iloc[0] > 0 else 'smaller'} than elsewhere, measured against "
        f"{against}. Convert those rows, or leave them out with --where."
    )


def _require_typical_ratios(model: Accounts, panel: Panel, logs: pd.DataFrame) -> None:
    typical = np.exp(logs.sub(logs[model.sales], axis=0).median())
    costs = typical[list(model.flows[1:])]
    are_logs = costs.sum() > 1.4 and logs[model.sales].max() < np.log(_LARGEST_LOG)
    small = typical[list(model.bills)].min() < _LEAST_BILL
    if are_logs or small or not _COSTS[0] < costs.sum() < _COSTS[1]:
        listed = " and ".join(f"{text} is {share:.3g}" for text, share in costs.items())
        raise InputError(
            f"In the typical row {listed} times {model.sales}, which cannot be shares of it. Give "
            f'all in levels and in the same money, {_RESCALE} or "exp(x)" if need be.'
        )
    capital = typical[model.capital_stock] * period_length(panel)
    if not _CAPITAL[0] < capital < _CAPITAL[1]:
        raise InputError(
            f"In the typical row {model.capital_stock} is {capital:.3g} times a year's "
            f"{model.sales}, so the two are in different units. Give the capital stock in levels "
            f"and in the same money as sales, {_RESCALE}."
        )


def _rounded(factor: float) -> str:
    """A power of ten, if it is near one."""
    power = np.log10(factor)
    near = abs(power - round(power)) < 0.1
    return f"{10.0 ** round(power) if near else float(f'{factor:.2g}'):,g}"
