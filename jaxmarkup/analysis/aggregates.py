"""Aggregate markups by period, and what their change is made of."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted, share_of
from jaxmarkup.analysis.intervals import with_intervals
from jaxmarkup.analysis.variables import quantiles, require_categories, sizes_of
from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.options import given
from jaxmarkup.errors import InputError
from jaxmarkup.results.fit import Result
from jaxmarkup.results.redrawing import survey_weights
from jaxmarkup.results.tables import require_level

_PARTS = ("change", "within", "reallocation", "entry", "exit")
_ACCOUNT = ("n_obs", "n_missing", "n_left_out", "not_sound_share", "left_out_share")


def aggregate_markups(
    result: Result,
    sales: str,
    *,
    cost: str | None = None,
    by: str | None = None,
    percentiles: Sequence[float] = (10, 50, 90),
    verdicts: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Mean markups and percentiles for each period. A bootstrap or a posterior adds bands.

    The means are simple, sales-weighted, sales-weighted harmonic and, given `cost`, cost-weighted.
    Percentiles are sales-weighted. `n_missing` counts the rows with no positive markup or weight,
    and `not_sound_share` is the share of sales from groups whose verdict is not `sound`.

    Parameters
    ----------
    result
        A fit with markups, its bootstrap or a posterior.
    sales
        Revenue, in levels.
    cost
        Variable or total cost, in levels.
    by
        A column whose values are aggregated separately. By default all rows are pooled.
    percentiles
        Between 0 and 100.
    verdicts
        Use only the groups with one of these: by default sound, weak and rejected. A failed group
        never enters. `n_left_out` and `left_out_share` are the others' rows and share of sales.
    level
        The confidence level.
    """
    if not all(0 <= percentile <= 100 for percentile in percentiles):
        raise InputError(f"percentiles must lie between 0 and 100, not {percentiles}.")
    cells = _Cells(result, [sales] if cost is None else [sales, cost], by, verdicts)
    names = ["mean", "sales_weighted", "harmonic", *["cost_weighted"] * (cost is not None)]
    names += [f"p{percentile:g}" for percentile in percentiles]

    def statistics(key: Any, markup: Floats, weights: Floats) -> Any:
        rows = cells.known(key, markup, weights)
        if not len(rows):
            return np.full(len(names), np.nan)
        own = markup[rows]
        by_sales, *by_cost = weights[rows] * cells.sizes[:, rows]
        return [
            np.average(own, weights=weights[rows]),
            np.average(own, weights=by_sales),
            1 / np.average(1 / own, weights=by_sales),
            *(np.average(own, weights=costs) for costs in by_cost),
            *quantiles(own, by_sales, [percentile / 100 for percentile in percentiles]),
        ]

    return cells.table(list(cells.rows), names, statistics, level)


def decompose_markups(
    result: Result,
    sales: str,
    *,
    by: str | None = None,
    verdicts: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each period's change in the sales-weighted markup: within, reallocation, entry and exit.

    `within` holds last period's sales shares fixed. The other parts value a firm by its markup's
    distance from last period's aggregate. A firm enters or exits when its markup appears in the
    data or vanishes from them. The arguments are as in `aggregate_markups`.
    """
    cells = _Cells(result, [sales], by, verdicts)
    unit = cells.fit._panel._unit

    def parts(key: Any, markup: Floats, weights: Floats) -> Any:
        now, before = (cells.known(own, markup, weights) for own in (key, (key[0], key[1] - 1)))
        if not (len(now) and len(before)):
            return np.full(len(_PARTS), np.nan)
        share, past_share = (
            size / size.sum()
            for size in (weights[rows] * cells.sizes[0, rows] for rows in (now, before))
        )
        aggregate = past_share @ markup[before]
        gap, past_gap = markup[now] - aggregate, markup[before] - aggregate
        _, stay, stayed = np.intersect1d(
            unit[now], unit[before], assume_unique=True, return_indices=True
        )
        return [
            share @ gap,
            past_share[stayed] @ (gap[stay] - past_gap[stayed]),
            (share[stay] - past_share[stayed]) @ gap[stay],
            np.delete(share * gap, stay).sum(),
            -np.delete(past_share * past_gap, stayed).sum(),
        ]

    keys = [(group, period) for group, period in cells.rows if (group, period - 1) in cells.rows]
    return cells.table(keys, _PARTS, parts, level)


class _Cells:
    """The rows of a fit's groups, by group and period."""

    def __init__(self, result: Result, sizes: list[str], by: str | None, verdicts: Any) -> None:
        self.admitted = Admitted(result, verdicts)
        self.fit, self.kept, panel = self.admitted.fit, self.admitted.rows, self.admitted.fit._panel
        self.sizes = np.array([sizes_of(self.fit, text) for text in sizes])
        require_categories(self.fit, given(by))
        codes, labels = (np.zeros(len(panel), int), [None]) if by is None else panel._labelled(by)
        self.labels = [*labels, None]  # the code -1 is a missing label
        rows = np.concatenate([group.rows for group in self.fit._groups])
        cells = pd.Series(rows).groupby([codes[rows], panel._period[rows]])
        self.rows: dict[Any, Any] = {key: own.to_numpy() for key, own in cells}

    def known(self, key: Any, markup: Floats, weights: Floats) -> Any:
        rows = self.rows[key][self.kept[self.rows[key]]]
        return rows[(markup[rows] > 0) & (weights[rows] > 0) & (self.sizes[:, rows] > 0).all(0)]

    def table(
        self, keys: list[Any], names: Sequence[str], statistics: Callable[..., Any], level: float
    ) -> pd.DataFrame:
        require_level(level)
        estimates, draws = self.admitted.evaluate(
            ["markup"],
            lambda rows: np.array(
                [statistics(key, rows.values["markup"], rows.weights) for key in keys]
            ),
        )
        markup, counts = self.admitted.values["markup"], survey_weights(self.fit)
        sales = self.sizes[0] * counts

        def account(key: Any) -> tuple[int, int, int, float, float]:
            used, kept = self.known(key, markup, counts), self.kept[self.rows[key]]
            doubtful, left_out = self.admitted.doubtful[used], self.rows[key][~kept]
            return (
                len(used),
                kept.sum() - len(used),
                len(left_out),
                share_of(sales[used[doubtful]], sales[used[~doubtful]]),
                share_of(sales[left_out], sales[used]),
            )

        period, accounts = self.fit._panel._calendar.label, map(account, keys)
        rows = [
            (self.labels[key[0]], period(key[1]), name, *own)
            for key, own in zip(keys, accounts, strict=True)
            for name in names
        ]
        labels = pd.DataFrame(rows, columns=["group", "period", "statistic", *_ACCOUNT])
        table = with_intervals(labels, estimates, draws, level)
        return table[[*table.columns.drop(list(_ACCOUNT[2:])), *_ACCOUNT[2:]]]
