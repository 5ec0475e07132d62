"""Statistics of each cell as a table, with intervals and under any disclosure rules."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmarkup.analysis.captions import captioned
from jaxmarkup.analysis.cells import Cells, Key
from jaxmarkup.analysis.disclosure.aggregates import Disclosed, cell_faults, released_cells
from jaxmarkup.analysis.disclosure.rules import DOMINANCE, Rules, with_normal_intervals
from jaxmarkup.analysis.intervals import as_upper_bounds, with_intervals
from jaxmarkup.analysis.weighted import quantiles
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.ranges import within_range
from jaxmarkup.results.redrawing import Rows
from jaxmarkup.results.tables import require_level, without_intervals

# From values, weights and levels. Under disclosure rules each cell has one that rounds.
Quantiles = Callable[[Floats, Floats, Sequence[float]], Floats]
Line = dict[str, ArrayLike]  # one cell's statistics by name


class Statistics(ABC):
    """What a table says of each cell."""

    cells: Cells
    subject: str  # the variable
    notes: Sequence[str] = ()  # for a paper's table
    needed: Sequence[str]  # the fit's per-row values that it reads
    levels: Sequence[str] = ()  # the statistics that have no meaning across technologies
    markups: Sequence[str] = ()  # those that are markups, and so cannot be negative
    dispersions: Sequence[str] = ()  # those that any noise in the rows' values raises

    @abstractmethod
    def lines(self, draw: Rows, wanted: Mapping[Key, Quantiles]) -> Iterator[Line]:
        """The statistics of these cells, at the estimate or in one draw."""

    @abstractmethod
    def disclosed(self, rules: Rules) -> Disclosed:
        """The sums that they would tell a reader."""

    def completed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Any change to the table before cells are blanked. `key` has each line's cell."""
        return table


def tabulate(
    statistics: Statistics, level: float, min_cell: int | None = None, dominance: float = DOMINANCE
) -> pd.DataFrame:
    """A line for each cell and statistic."""
    require_level(level)
    cells, grid = statistics.cells, _Grid(statistics)
    rules = None if min_cell is None else Rules(min_cell, dominance, cells.panel._firm, cells.size)
    asked = statistics.needed, grid.values
    exact, draws = cells.admitted.evaluate(*asked, cells.weights)
    rival = cells.admitted.without_proxy(*asked, cells.weights)
    weak = cells.admitted.weak_set(*asked, draws, cells.weights)
    table = with_intervals(grid.labels(), exact, draws, level, rival, weak)
    groups = cells.admitted.fit._groups
    if draws is not None and "output_shock" in cells.admitted.values:
        table = as_upper_bounds(table, table["statistic"].isin(statistics.dispersions))
    account = cells.account(grid.keys).assign(key=pd.Series(grid.keys))
    table = table.join(account.loc[account.index.repeat(len(grid.names))].reset_index(drop=True))
    if rules is None:
        table = statistics.completed(_within_ranges(table, statistics, {}))
    else:
        table = _released(table, grid, exact, rules, level)
    if "ci_low" in table and any(group.on_revenue for group in groups):
        table = without_intervals(table, table["statistic"].isin(statistics.markups))
    void = table["key"].map(cells.is_average) & table["statistic"].isin(statistics.levels)
    table = table[~void].drop(columns="key").reset_index(drop=True)
    return captioned(table, cells.admitted.result, level, statistics.subject, statistics.notes)


class _Grid:
    """The statistics as an array, by cell and name."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics, self.cells = statistics, statistics.cells
        self.at_fit = Rows(self.cells.counts, self.cells.admitted.values)
        self.keys = self.cells.shown()
        self.place = {key: place for place, key in enumerate(self.keys)}
        filled = [key for key in self.keys if len(self.cells.rows[key])]
        self.direct = [key for key in filled if not self.cells.is_average(key)]
        self.averages = {
            key: [part for part in self.direct if part.period == key.period]
            for key in filter(self.cells.is_average, filled)
        }
        with np.errstate(all="ignore"):
            self.names = list(next(statistics.lines(self.at_fit, {self.direct[0]: _quantiles})))

    def labels(self) -> pd.DataFrame:
        groups = pd.Series([self.cells.labels[key.group] for key in self.keys], dtype=object)
        cells = pd.DataFrame(
            {"group": groups, "period": [*map(self.cells.period_label, self.keys)]}
        )
        return cells.merge(pd.DataFrame({"statistic": self.names}), how="cross")

    def values(self, draw: Rows, wanted: Mapping[Key, Quantiles] | None = None) -> Floats:
        wanted = wanted or dict.fromkeys(self.direct, _quantiles)
        values = np.full((len(self.keys), len(self.names)), np.nan)
        with np.errstate(all="ignore"):
            for key, line in zip(wanted, self.statistics.lines(draw, wanted), strict=True):
                values[self.place[key]] = [*line.values()]
            for key, parts in self.averages.items():
                of_groups = values[[self.place[part] for part in parts]]
                sizes = np.array([self._size(part, draw) for part in parts])
                total = sizes @ np.nan_to_num(of_groups)
                values[self.place[key]] = total / (sizes @ np.isfinite(of_groups))
        return values

    def _size(self, key: Key, draw: Rows) -> float:
        rows = self.cells.rows[key]
        return float(draw.weights[rows] @ self.cells.size[rows])


def _released(
    table: pd.DataFrame, grid: _Grid, exact: Floats, rules: Rules, level: float
) -> pd.DataFrame:
    """With rounded quantiles, normal intervals and blanks."""
    statistics, cells = grid.statistics, grid.cells
    disclosed = statistics.disclosed(rules)
    averages = {
        key: [part for part in parts if np.isfinite(exact[grid.place[part]]).any()]
        for key, parts in grid.averages.items()
    }
    faults = cell_faults(cells, rules, disclosed, averages)

    def rounding(key: Key) -> Quantiles:
        if faults[key, None]:
            return lambda values, weights, levels: np.full(len(levels), np.nan)
        return partial(_quantiles, find=partial(rules.rounded_quantiles, cells.rows[key]))

    rounded = grid.values(grid.at_fit, {key: rounding(key) for key in grid.direct}).ravel()
    table = with_normal_intervals(table.assign(estimate=rounded), level, rounded - exact.ravel())
    table = statistics.completed(_within_ranges(table, statistics, disclosed.ranges))
    return released_cells(table, exact.ravel(), cells, rules, faults)


def _within_ranges(
    table: pd.DataFrame, statistics: Statistics, ranges: Mapping[str, tuple[float, float]]
) -> pd.DataFrame:
    if "ci_low" not in table:
        return table
    kinds = np.where(table["statistic"].isin(statistics.markups), "markup", "")
    ranges = dict.fromkeys(statistics.dispersions, (0.0, np.inf)) | dict(ranges)
    low, high = within_range(kinds, table["ci_low"], table["ci_high"])
    least, most = np.transpose([ranges.get(name, (-np.inf, np.inf)) for name in table["statistic"]])
    return table.assign(ci_low=low.clip(least, most), ci_high=high.clip(least, most))


def _quantiles(
    values: Floats, weights: Floats, levels: Sequence[float], find: Quantiles = quantiles
) -> Floats:
    if not (weights.sum() > 0 and np.isfinite(values).all()):
        return np.full(len(levels), np.nan)
    return find(values, weights, levels)
