"""From the totals of each industry and period to the estimates, in every draw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmarkup.batch.progress import Advance
from jaxmarkup.models.accounts.ledger import Ledger, Roles, period_length, years_of
from jaxmarkup.results.contract.group import Floats

OVER_COST = "over_cost"
TOTAL, VARIABLE, MATERIALS = "total cost", "variable cost", "materials"
READINGS = TOTAL, VARIABLE, MATERIALS
# The totals that `Drawn.means` divides: sales and the four costs, and then these.
_COUNT, _MARGIN, _SALES_MARGIN, _LOG_MARGIN = range(5, 9)


class Drawn(NamedTuple):
    """The first axis has the estimate, and then the draws."""

    estimates: Floats  # by industry (all together come last) and name
    readings: Floats  # by period and each of `READINGS`
    relative: Floats  # by period: the mean, the sales-weighted and the harmonic mean markup
    margins: Floats  # the same of sales over variable cost


def names_of(roles: Roles) -> list[str]:
    """Of the estimates. One whose input is absent is empty."""
    ends = "[low user cost]", "[high user cost]"
    return [
        OVER_COST,
        *(OVER_COST + end for end in ends),
        f"growth[{TOTAL}]",
        *(f"growth[{TOTAL}, {end[1:]}" for end in ends),
        f"growth[{VARIABLE}]" if roles.inputs[0] else "",
        f"growth[{MATERIALS}]",
        "mean_log_markup",
        *(f"elasticity[{text}]" if text else "" for text in roles.inputs),
    ]


def drawn(ledger: Ledger, seed: int, draws: Sequence[int], advance: Advance) -> Drawn:
    sales, margin = ledger.amounts[:, 0], ledger.margin
    more = np.ones(len(sales)), margin, sales * margin, np.log(margin)
    values = np.column_stack([ledger.amounts, *more])
    parts = [_of_totals(ledger, ledger.totals(values, ledger.equal_weights))]
    for weights in ledger.batches(seed, draws):
        parts.append(_of_totals(ledger, ledger.totals(values, weights)))
        advance(weights.shape[1])
    return Drawn(*map(np.concatenate, zip(*parts, strict=True)))


def cost_shares(totals: Floats) -> Floats:
    """By input, draw and industry. Periods are scaled by their sales, so money's value is moot."""
    costs = np.nansum(ratio(totals[1:5], totals[0]), -1)
    return ratio(costs, costs.sum(0))


def variable_share(totals: Floats) -> Floats:
    """By draw, industry and period. It turns sales over variable cost into the relative markup."""
    return ratio(totals[1] + totals[2], totals[1:5].sum(0))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Missing where there are no rows to sum."""
    quotient: Floats = top / np.where(bottom > 0, bottom, np.nan)
    return quotient


def mean_over_periods(paths: Floats) -> Floats:
    return ratio(np.nansum(paths, -1), np.isfinite(paths).sum(-1))


def growth(paths: Floats, years: Floats, length: float) -> Floats:
    """The log-linear slope over the last axis, in % a year. Each season has its own level."""
    known = np.isfinite(paths)
    season = np.round(years / length) % round(1 / length)
    time = np.zeros(paths.shape)
    for alike in (season == value for value in np.unique(season)):
        middle = mean_over_periods(np.where(known & alike, years, np.nan))
        time = np.where(known & alike, years - middle[..., None], time)
    return 100 * ratio(np.nansum(time * np.log(paths), -1), (time**2).sum(-1))


def _of_totals(ledger: Ledger, totals: Floats) -> Drawn:
    _, wages, materials, _, capital = totals[:5]
    total, shares = totals[1:5].sum(0), cost_shares(totals)[..., None]
    low, central, high = ledger.roles.user_costs
    # Over its industry's share of total cost, a bill does not turn growing industries into a trend.
    bills = ratio(wages + materials, shares[0] + shares[1]), ratio(materials, shares[1])
    costs = np.stack(
        [
            *(total + (cost / central - 1) * capital for cost in (central, low, high)),
            *(np.where(np.isnan(bill), total, bill) for bill in bills),
        ]
    )
    factor = variable_share(totals)
    relative = np.nan_to_num(
        [
            factor * totals[_MARGIN],
            factor * totals[_SALES_MARGIN],
            totals[_LOG_MARGIN] + np.log(factor) * totals[_COUNT],
        ]
    )
    totals, costs, relative = (
        np.concatenate([part, part.sum(2, keepdims=True)], 2) for part in (totals, costs, relative)
    )
    paths = ratio(totals[0], costs)
    estimates = [
        *mean_over_periods(paths[:3]),
        *growth(paths, years_of(ledger.panel, ledger.periods), period_length(ledger.panel)),
        ratio(relative[2].sum(-1), totals[_COUNT].sum(-1)),
        *cost_shares(totals),
    ]
    whole = totals[:, :, -1]
    sizes = np.stack([whole[_COUNT], whole[0]])
    margins = *ratio(whole[_MARGIN:_LOG_MARGIN], sizes), ratio(whole[0], whole[1] + whole[2])
    return Drawn(
        np.stack(estimates, -1),
        np.stack(list(paths[[0, 3, 4], :, -1]), -1),
        np.stack([*ratio(relative[:2, :, -1], sizes), paths[0, :, -1]], -1),
        np.stack(margins, -1),
    )
