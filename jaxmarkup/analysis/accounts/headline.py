"""What the accounts of all industries together show, and the reasons to doubt it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.data.panels.weights import row_weights
from jaxmarkup.models.accounts.fitting import Fitted
from jaxmarkup.models.accounts.industry import Reweighted, Statements
from jaxmarkup.models.accounts.ledger import Ledger, period_length, years_of
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.accounts.scale import measured_scale
from jaxmarkup.models.accounts.statistics import TOTAL, growth, ratio
from jaxmarkup.results.contract.group import Floats

# If the missing firms' ratio differs by a fifth, this change of coverage moves the total by 1%.
_COVERAGE_CHANGE = 0.05


class Headline(NamedTuple):
    whole: Reweighted
    n_extremes: int
    without_extremes: Reweighted | None
    scale_profile: Floats | None  # the p-value of each scale on the grid
    readings: Floats  # by period and reading
    sales_covered: float
    coverage: Floats  # by period
    sales_shares: Floats  # by industry

    def measured_scale(self, level: float) -> tuple[float, float] | None:
        return measured_scale(self.scale_profile, level)

    def scale(self, model: Accounts, level: float) -> tuple[float, float]:
        return self.measured_scale(level) or model.assumed_scale

    def statements(self, model: Accounts, level: float) -> Statements:
        return self.whole.statements(level, self.scale(model, level))

    def otherwise(self, model: Accounts, level: float) -> Statements | None:
        """Without the extreme ratios, if that changes the finding or leaves the interval."""
        if self.without_extremes is None:
            return None
        main = self.statements(model, level)
        other = self.without_extremes.statements(level, self.scale(model, level))
        _, low, high = main.over_cost
        moved = other.over_cost.estimate < low or other.over_cost.estimate > high
        return other if moved or other.finding != main.finding else None


def headline_of(model: Accounts, fitted: Fitted) -> Headline:
    ledger = fitted.ledger
    panel = ledger.panel._untrimmed()
    used = ledger.totals(ledger.amounts[:, :1], ledger.equal_weights)[0, 0]
    counts = row_weights(panel, fitted.grouped._weights)
    sales = np.where(np.isnan(counts), ledger.counts.mean(), counts) * panel._read(model.sales)
    sales = np.where((sales > 0) & panel._selected, sales, 0)
    missed = sales.copy()
    missed[ledger.rows] = 0
    by_period = np.bincount(panel._period, missed * panel._dated)[
        np.unique(panel._period[ledger.rows])
    ]
    return Headline(
        whole=fitted.whole,
        n_extremes=len(fitted.extremes),
        without_extremes=fitted.without_extremes,
        scale_profile=fitted.scale_profile,
        readings=fitted.drawn.readings[0],
        sales_covered=float(1 - missed.sum() / sales.sum()),
        coverage=used.sum(0) / (used.sum(0) + by_period),
        sales_shares=(used / used.sum(0)).mean(1),
    )


def doubts(model: Accounts, headline: Headline, ledger: Ledger) -> Iterator[str]:
    panel, said = ledger.panel, headline.statements(model, 0.95)
    low, high = headline.coverage.argmin(), headline.coverage.argmax()
    if headline.coverage[high] - headline.coverage[low] > _COVERAGE_CHANGE:
        least, most = (
            f"{headline.coverage[at]:.0%} in {panel._calendar.label(ledger.periods[at])}"
            for at in (low, high)
        )
        yield (
            f"The coverage of sales changes over time, from {least} to {most}, which is enough to "
            "make a trend. Complete the rows that are left out, or drop such periods with --where."
        )
    overall = said.readings[TOTAL].estimate if said.readings else np.nan
    if said.finding != "unclear" and (staying := _growth_of_stayers(ledger)) / overall < 0.5:
        yield (
            f"Most of the {said.finding} comes from firms that join or leave the file: among those "
            f"seen in two periods running, sales over total cost grows {staying:+.2f}% a year. If "
            "the file's coverage changes, keep the same kind of firm throughout with --where."
        )
    if said.markup[1] < 1:
        yield (
            "Costs exceed sales by more than the range of the scale can explain, since no firm "
            "prices below marginal cost. Check that no cost is counted twice and that sales hold "
            "all output, or change --scale or --user-cost."
        )


def _growth_of_stayers(ledger: Ledger) -> float:
    """Chained from each period to the next, over the firms that are in both."""
    firm = ledger.panel._firm[ledger.rows]
    order = np.lexsort((ledger.period, firm))
    stays = (np.diff(firm[order]) == 0) & (np.diff(ledger.period[order]) == 1)
    sales, costs = ledger.amounts[:, 0], ledger.amounts[:, 1:].sum(1)
    period = ledger.period[order[1:][stays]]

    def over_cost(rows: Positions) -> Floats:
        sums = (
            np.bincount(period, (values * ledger.counts)[rows], len(ledger.periods)).astype(float)
            for values in (sales, costs)
        )
        return ratio(*sums)[1:]

    path = np.cumprod([1, *over_cost(order[1:][stays]) / over_cost(order[:-1][stays])])
    if not np.isfinite(path).all():
        return np.nan
    return float(growth(path, years_of(ledger.panel, ledger.periods), period_length(ledger.panel)))
