"""The accounts' totals by industry and period, as a function of the firms' weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.data.panels.spellings import MONTHS_IN
from jaxmarkup.results.contract.group import Floats, GroupFit

INPUTS = "labour", "materials", "other costs", "capital"
# So many numbers, in the weights or in the totals, are held for one batch of draws.
_NUMBERS = 10_000_000
_WIDEST_BATCH = 250


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController  # here, so that a study can do without it

    return ThreadpoolController()


class Roles(NamedTuple):
    """Formulas, of which a cost that the accounts lack has none."""

    amounts: tuple[str | None, ...]  # sales, and then those of `INPUTS`
    output: str
    inputs: tuple[str | None, ...]  # as their elasticities are named
    logs: tuple[str | None, ...]  # what each input's share multiplies in productivity
    user_costs: tuple[float, float, float]


def period_length(panel: Panel) -> float:
    """In years. A column that only counts periods is taken to count years."""
    return MONTHS_IN[panel._calendar.frequency or "year"] / 12


def years_of(panel: Panel, periods: Positions) -> Floats:
    return np.asarray(periods * panel._calendar.every * period_length(panel), float)


def cluster_weights(seed: int, draws: Sequence[int], count: int) -> Floats:
    """By cluster and draw: the Bayesian bootstrap. A firm has one weight in all its industries."""
    weights = [np.random.default_rng([seed, draw]).standard_exponential(count) for draw in draws]
    return np.stack(weights, 1)


@dataclass(frozen=True, eq=False)
class Ledger:
    """The rows that are used, in the order of their industries and then their periods."""

    roles: Roles
    panel: Panel
    rows: Positions
    group: Positions
    cluster: Positions  # counted over all industries
    counts: Floats  # the survey's weights
    periods: Positions  # the distinct ones
    n_groups: int

    @classmethod
    def of(cls, roles: Roles, panel: Panel, groups: Sequence[GroupFit], counts: Floats) -> "Ledger":
        rows = np.concatenate([group.rows for group in groups])
        cluster = np.concatenate([group.cluster for group in groups])
        codes = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
        order = np.lexsort((panel._period[rows], codes))
        rows, periods = rows[order], np.unique(panel._period[rows])
        return cls(roles, panel, rows, codes, cluster[order], counts[rows], periods, len(groups))

    def without(self, rows: Positions) -> "Ledger":
        """The other rows keep their weights in every draw."""
        kept = ~np.isin(self.rows, rows)
        by_row = {
            name: getattr(self, name)[kept] for name in ("rows", "group", "cluster", "counts")
        }
        return replace(self, **by_row)

    def read(self, formulas: Sequence[str | None]) -> Floats:
        """By row and formula, with zeros for one that is absent."""
        values = np.zeros((len(self.rows), len(formulas)))
        for column, text in zip(values.T, formulas, strict=True):
            if text is not None:
                column[:] = self.panel._read(text)[self.rows]
        return values

    @cached_property
    def period(self) -> Positions:
        """Each row's position among `periods`."""
        return np.searchsorted(self.periods, self.panel._period[self.rows])

    @cached_property
    def amounts(self) -> Floats:
        """By row: sales and the costs, with the central user cost of capital for one period."""
        amounts = self.read(self.roles.amounts)
        amounts[:, -1] *= self.roles.user_costs[1] * period_length(self.panel)
        return amounts

    @cached_property
    def margin(self) -> Floats:
        """Each row's sales over variable cost."""
        margin: Floats = self.amounts[:, 0] / (self.amounts[:, 1] + self.amounts[:, 2])
        return margin

    @cached_property
    def _cells(self) -> list[tuple[int, int, slice]]:
        starts = np.flatnonzero(np.diff(self.group * len(self.periods) + self.period, prepend=-1))
        spans = map(slice, starts, [*starts[1:], len(self.rows)])
        return list(zip(self.group[starts], self.period[starts], spans, strict=True))

    @property
    def equal_weights(self) -> Floats:
        return np.ones((self.cluster.max() + 1, 1))

    def totals(self, values: Floats, weights: Floats) -> Floats:
        """By column of `values`, column of `weights`, industry and period."""
        totals = np.zeros((values.shape[1], weights.shape[1], self.n_groups, len(self.periods)))
        # Threads would spin between these small products, for many times their work on a busy host.
        with _thread_pools().limit(limits=1):
            for group, period, span in self._cells:
                counted = values[span].T * self.counts[span]
                totals[:, :, group, period] = counted @ weights[self.cluster[span]]
        return totals

    def batches(self, seed: int, draws: Sequence[int]) -> Iterator[Floats]:
        """The clusters' weights in those draws, as many at a time as memory allows."""
        count = int(self.cluster.max()) + 1
        each = max(count, 10 * self.n_groups * len(self.periods))
        size = min(max(_NUMBERS // each, 1), _WIDEST_BATCH)
        for first in range(0, len(draws), size):
            yield cluster_weights(seed, draws[first : first + size], count)

    def effective_clusters(self, group: Positions) -> Floats:
        """For each code, how many clusters of one size would give totals as precise as its own."""
        sales = pd.Series(self.amounts[:, 0] * self.counts)
        shares = sales / sales.groupby([group, self.period]).transform("sum")
        sizes = shares.groupby([group, self.cluster]).sum()
        effective = sizes.groupby(level=0).sum() ** 2 / (sizes**2).groupby(level=0).sum()
        return effective.to_numpy(float)
