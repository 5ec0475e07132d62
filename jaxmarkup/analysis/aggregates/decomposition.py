"""What an aggregate, or its change, is made of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.aggregates.table import Line, Quantiles, Statistics, tabulate
from jaxmarkup.analysis.cells import Cells, Key
from jaxmarkup.analysis.disclosure.aggregates import Disclosed, Sums, mean_terms
from jaxmarkup.analysis.disclosure.rules import DOMINANCE, Rules
from jaxmarkup.analysis.variables import Variable
from jaxmarkup.data.panels.rows import Positions, later_rows
from jaxmarkup.declared import as_declared
from jaxmarkup.economics import aggregation
from jaxmarkup.economics.aggregation import Firms
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.options import require_choice
from jaxmarkup.results.fit import Result
from jaxmarkup.results.redrawing import Rows

Method = Literal["olley-pakes", "fhk", "reallocation", "griliches-regev", "melitz-polanec"]
Gaps = Literal["omit", "turnover"]
_OF_CHANGE = {
    "fhk": aggregation.foster_haltiwanger_krizan,
    "reallocation": aggregation.within_and_reallocation,
    "griliches-regev": aggregation.griliches_regev,
    "melitz-polanec": aggregation.melitz_polanec,
}
_PARTS = "within", "between", "cross", "reallocation", "mean", "covariance", "entry", "exit"
_NO_ROWS: Positions = np.zeros(0, np.int64)


@as_declared
def decompose(
    result: Result,
    of: str = "productivity",
    *,
    size: str,
    method: Method = "fhk",
    horizon: int = 1,
    gaps: Gaps = "omit",
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    trim: float = 0.0,
    verdicts: str | Sequence[str] | None = None,
    level: float = 0.95,
    min_cell: int | None = None,
    dominance: float = DOMINANCE,
) -> pd.DataFrame:
    """The parts of the size-weighted mean or of its change, by group and period. They add up.

    Parameters
    ----------
    of
        productivity, markup, or a formula of the rows' values.
    method
        olley-pakes splits the level. fhk (Foster, Haltiwanger and Krizan), griliches-regev and
        melitz-polanec split the change. reallocation is fhk with between and cross as one part.
    horizon
        The change is over this many periods.
    gaps
        For a firm that has no value in one of the two periods, but has neither entered nor left
        the data: omit it from both, or count it as turnover, that is as an entry or an exit. Only
        then is the total the change in the aggregate.
    result, size, by, weights, trim, verdicts, level, min_cell, dominance
        As in `aggregate`.
    """
    require_choice("method", method, get_args(Method))
    require_count("horizon", horizon, 1, 1000)
    admitted = Admitted(result, verdicts)
    variable = Variable.required(of, admitted.fit)
    cells = Cells(
        admitted,
        size,
        admitted.trimmed(variable.possible(admitted.values), weights, trim),
        by or admitted.fit.by,
        weights=weights,
        one_technology=variable.is_productivity,
    )
    if method == "olley-pakes":
        parts: Statistics = _Level(cells, variable)
    else:
        parts = _Change(cells, variable, method, horizon, gaps)
    return tabulate(parts, level, min_cell, dominance).rename(columns={"statistic": "part"})


def decompose_markups(
    result: Result,
    sales: str,
    *,
    by: str | None = None,
    gaps: Gaps = "omit",
    verdicts: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each period's change in the sales-weighted markup: within, reallocation, entry and exit.

    These are the parts of `decompose` by the method `reallocation`, whose `total` is `change` here.
    `gaps` is as in `decompose`, and the other arguments as in `aggregate_markups`.
    """
    admitted = Admitted(result, verdicts)
    variable = Variable.required("markup", admitted.fit)
    cells = Cells(
        admitted, sales, np.isfinite(variable.possible(admitted.values)), by, totals=False
    )
    table = tabulate(_Change(cells, variable, "reallocation", 1, gaps), level).infer_objects()
    # Each cell's total is its last line, and goes first.
    totals_first = np.roll(np.arange(len(table)).reshape(-1, table["statistic"].nunique()), 1, 1)
    table = table.iloc[totals_first.ravel()].reset_index(drop=True)
    return table.assign(statistic=table["statistic"].replace("total", "change"))


def _firms(cells: Cells, values: Floats, weights: Floats, rows: Positions) -> Firms:
    """The row -1 stands for a firm that is absent.

    A firm keeps its value where a draw gives it no weight, since it may have one in the other
    period if it has changed between the fit's groups.
    """
    number = np.where(rows >= 0, weights[rows], 0.0)
    sales = np.where(number > 0, number * cells.size[rows], 0.0)
    has_value = (number > 0) | ((rows >= 0) & np.isfinite(values[rows]))
    return Firms(np.where(has_value, values[rows], 0.0), sales / sales.sum(), number)


class _Level(Statistics):
    def __init__(self, cells: Cells, variable: Variable) -> None:
        self.cells, self.variable, self.needed = cells, variable, variable.estimated
        self.levels, self.subject = ("mean", "total"), variable.text
        self.markups = self.levels if variable.is_markup else ()

    def lines(self, draw: Rows, wanted: Mapping[Key, Quantiles]) -> Iterator[Line]:
        values = self.variable(draw.values)
        for key in wanted:
            firms = _firms(self.cells, values, draw.weights, self.cells.rows[key])
            yield {**aggregation.olley_pakes(firms), "total": firms.share @ firms.value}

    def disclosed(self, rules: Rules) -> Disclosed:
        cells, values = self.cells, self.variable(self.cells.admitted.values)
        return Disclosed(
            Sums(["total"], mean_terms(cells, values, cells.size)),
            further=[Sums(["mean", "covariance"], mean_terms(cells, values))],
        )


class _Pair(NamedTuple):
    """The rows of one cell's two periods. A survivor has the same place in the first two."""

    stayed: Positions = _NO_ROWS
    stays: Positions = _NO_ROWS
    leaves: Positions = _NO_ROWS
    enters: Positions = _NO_ROWS
    n_gaps: int = 0
    n_switchers: int = 0

    @property
    def blocks(self) -> list[Positions]:
        return [self.stayed, self.stays, self.leaves, self.enters]


class _Change(Statistics):
    """It keeps only the cells with a past, whose rows become those of both periods."""

    def __init__(
        self, cells: Cells, variable: Variable, method: str, horizon: int, gaps: Gaps
    ) -> None:
        require_choice("gaps", gaps, get_args(Gaps))
        self.subject = variable.text
        before = "the period before" if horizon == 1 else f"{horizon} periods before"
        self.notes = [f"The parts add up to the change in the size-weighted mean since {before}."]
        self.cells, self.variable, self.needed = cells, variable, variable.estimated
        self.split = _OF_CHANGE[method]
        self.past = {
            key: past
            for key in cells.rows
            if key.period is not None
            and (past := Key(key.group, key.period - horizon)) in cells.rows
        }
        self.pairs = dict(_pairs(cells, self.past, horizon, gaps))
        cells.rows = {key: np.concatenate(pair.blocks) for key, pair in self.pairs.items()}
        cells.left_out = {
            key: np.append(cells.left_out[past], cells.left_out[key])
            for key, past in self.past.items()
        }
        if not any(len(rows) for key, rows in cells.rows.items() if key.group is not None):
            raise InputError(
                f"No group has two periods that lie {horizon} apart. Shorten the horizon."
            )

    def lines(self, draw: Rows, wanted: Mapping[Key, Quantiles]) -> Iterator[Line]:
        values = self.variable(draw.values)
        for key in wanted:
            stayed, stays, leaves, enters = self.pairs[key].blocks
            rows_before = np.concatenate([stayed, leaves, np.full(len(enters), -1)])
            rows_after = np.concatenate([stays, np.full(len(leaves), -1), enters])
            before = _firms(self.cells, values, draw.weights, rows_before)
            after = _firms(self.cells, values, draw.weights, rows_after)
            survives = (np.arange(len(rows_after)) < len(stays)).astype(float)
            parts = self.split(before, after, survives)
            # A group whose parts are undefined must not enter the mean of the groups' totals.
            if np.isfinite([*parts.values()]).all():
                yield {**parts, "total": after.share @ after.value - before.share @ before.value}
            else:
                yield {**parts, "total": np.nan}

    def completed(self, table: pd.DataFrame) -> pd.DataFrame:
        pairs = [self.pairs[key] for key in table["key"]]
        return table.assign(
            n_gaps=[pair.n_gaps for pair in pairs], n_switchers=[pair.n_switchers for pair in pairs]
        )

    def disclosed(self, rules: Rules) -> Disclosed:
        """The parts add up, so they are shown only if survivors, entrants and leavers each pass."""
        cells, pairs, values = self.cells, self.pairs, self.variable(self.cells.admitted.values)

        def periods(key: Key) -> list[Positions]:
            pair = pairs[key]
            return [np.append(pair.stayed, pair.leaves), np.append(pair.stays, pair.enters)]

        def blocks(key: Key) -> list[Positions]:
            """Last period's entry and this one's exit are of the same rows, and may cancel."""
            pair, entered = pairs[key], pairs.get(self.past[key], _Pair()).enters
            odd = np.setxor1d(entered, pair.leaves)
            if len(np.intersect1d(entered, pair.leaves)) and rules.count(odd) < rules.min_cell:
                return [*pair.blocks, odd]
            return [*pair.blocks, _NO_ROWS]

        by_size = mean_terms(cells, values, cells.size)
        return Disclosed(
            Sums(["total"], by_size, periods),
            [Sums(_PARTS, by_size, blocks)],
            [Sums(_PARTS, mean_terms(cells, values), lambda key: pairs[key].blocks[:2])],
            of_changes=True,
        )


def _pairs(
    cells: Cells, past: Mapping[Key, Key], horizon: int, gaps: Gaps
) -> Iterator[tuple[Key, _Pair]]:
    """A firm that changes group leaves the old and enters the new."""
    panel, known = cells.panel, np.append(cells.known, False)  # the row -1 is not known
    earlier = panel._earlier_rows(horizon)
    later = later_rows(earlier)
    alive = panel._order[(~panel._empty | cells.known)[panel._order]]
    spans = pd.Series(panel._period[alive]).groupby(panel._unit[alive]).agg(["min", "max"])
    first, last = spans.reindex(panel._unit).to_numpy().T
    for key, past_key in past.items():
        before, now = cells.rows[past_key], cells.rows[key]
        if not (len(before) and len(now)):
            yield key, _Pair()
            continue
        came, went = known[earlier[now]], known[later[before]]
        new, gone = ~came & (first[now] > past_key.period), ~went & (last[before] < key.period)
        n_gaps = (~came & ~new).sum() + (~went & ~gone).sum()
        if gaps == "turnover":
            new, gone = ~came, ~went
        moved_in = came & (cells.code[earlier[now]] != cells.code[now])
        moved_out = went & (cells.code[later[before]] != cells.code[before])
        n_switchers = moved_in.sum()
        if key.group is not None:
            n_switchers += moved_out.sum()
        if key.group is not None or cells.one_technology:
            came, new, gone = came & ~moved_in, new | moved_in, gone | moved_out
        stays = now[came]
        yield key, _Pair(earlier[stays], stays, before[gone], now[new], n_gaps, int(n_switchers))
