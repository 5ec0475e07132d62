"""What an aggregate, or its change, is made of."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.published.cells import ALL, Cells, Disclosed, Key, Quantiles, Sums
from jaxmarkup.analysis.published.disclosure import DOMINANCE
from jaxmarkup.analysis.variables import Variable, inside_tails
from jaxmarkup.contract.options import require_choice
from jaxmarkup.data.panels.rows import Positions, later_rows
from jaxmarkup.economics import aggregation
from jaxmarkup.economics.aggregation import Firms
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.results.fit import Result
from jaxmarkup.results.redrawing import Rows, survey_weights

Method = Literal["olley-pakes", "fhk", "griliches-regev", "melitz-polanec"]
_DYNAMIC = {
    "fhk": aggregation.foster_haltiwanger_krizan,
    "griliches-regev": aggregation.griliches_regev,
    "melitz-polanec": aggregation.melitz_polanec,
}
_PARTS = "within", "between", "cross", "mean", "covariance", "entry", "exit"


class _Pair(NamedTuple):
    """The rows of one cell's two periods. A survivor has the same place in the first two."""

    stayed: Any
    stays: Any
    leaves: Any
    enters: Any
    n_gaps: int
    n_switchers: int


def decompose(
    result: Result,
    of: str = "productivity",
    *,
    size: str,
    method: Method = "fhk",
    horizon: int = 1,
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
        melitz-polanec split the change.
    horizon
        The change is over this many periods.
    result, size, by, weights, trim, verdicts, level, min_cell, dominance
        As in `aggregate`.
    """
    require_choice("method", method, ("olley-pakes", *_DYNAMIC))
    require_count("horizon", horizon, 1, 1000)
    admitted = Admitted(result, verdicts)
    variable = Variable.required(of, fit := admitted.fit)
    counts = survey_weights(fit, weights) * admitted.rows
    cells = Cells(
        admitted,
        size,
        inside_tails(variable(admitted.values), fit._panel._period, counts, trim),
        one_technology=variable.is_productivity,
        by=by,
        weights=weights,
        min_cell=min_cell,
        dominance=dominance,
    )
    pairs = {} if method == "olley-pakes" else _pairs(cells, horizon)

    def statistics(draw: Rows) -> Callable[[Key, Quantiles], dict[str, Any]]:
        values = variable(draw.values)

        def firms(*blocks: Any) -> Any:
            """A block is rows, or a count of firms that are absent."""
            own, sales, number = (
                np.concatenate(
                    [np.zeros(at) if isinstance(at, int) else column(at) for at in blocks]
                )
                for column in (
                    values.__getitem__,
                    lambda at: draw.weights[at] * cells.size[at],
                    draw.weights.__getitem__,
                )
            )
            parts: Any = np.where(number > 0, own, 0.0), sales / sales.sum(), number
            return Firms(*parts)

        def of_cell(key: Key, _: Quantiles) -> dict[str, Any]:
            if not pairs:
                now = firms(cells.rows[key])
                return aggregation.olley_pakes(now) | {"total": now.share @ now.value}
            stayed, stays, leaves, enters = pairs[key][:4]
            before, now = firms(stayed, leaves, len(enters)), firms(stays, len(leaves), enters)
            survives: Any = 1.0 * (np.arange(len(now.value)) < len(stays))
            parts = _DYNAMIC[method](before, now, survives)
            total = now.share @ now.value - before.share @ before.value
            # A group whose parts are undefined must not enter the mean of the groups' totals.
            return parts | {"total": total + 0 * sum(parts.values())}

        return of_cell

    levels = () if pairs else ("mean", "total")
    sums = partial(_sums, cells, variable, pairs, horizon)
    table = cells.table(variable.estimated, statistics, sums, level, levels)
    for name in ("n_gaps", "n_switchers") if pairs else ():
        table[name] = [getattr(pairs[key], name) for key in table["key"]]
    return cells.finished(table).rename(columns={"statistic": "part"})


def _pairs(cells: Cells, horizon: int) -> dict[Key, _Pair]:
    """Each cell with a past, whose rows become those of both periods.

    A firm with no value in one of them is left out of both, unless it was not yet or no longer in
    the data. One that changes group leaves the old and enters the new.
    """
    panel = cells.fit._panel
    earlier = panel._earlier_rows(horizon)
    later = later_rows(earlier)
    alive = panel._order[(~panel._empty | cells.known)[panel._order]]
    spans = pd.Series(panel._period[alive]).groupby(panel._unit[alive]).agg(["min", "max"])
    first, last = spans.reindex(panel._unit).to_numpy().T
    known, pairs, left_out = np.append(cells.known, False), {}, {}
    for (code, period), now in cells.rows.items():
        if (past := (code, period - horizon)) not in cells.rows:
            continue
        left_out[code, period] = np.append(cells.left_out[past], cells.left_out[code, period])
        if not (len(before := cells.rows[past]) and len(now)):
            pairs[code, period] = _Pair(now[:0], now[:0], now[:0], now[:0], 0, 0)
            continue
        came, went = known[earlier[now]], known[later[before]]
        apart = code != ALL or cells.averaged
        moved_in = came & (cells.code[earlier[now]] != cells.code[now])
        moved_out = went & (cells.code[later[before]] != cells.code[before])
        new, gone = ~came & (first[now] > period - horizon), ~went & (last[before] < period)
        stays = now[came & ~(moved_in & apart)]
        gaps = (~came & ~new).sum() + (~went & ~gone).sum()
        switchers = moved_in.sum() + moved_out.sum() * (code != ALL)
        rest = before[gone | (moved_out & apart)], now[new | (moved_in & apart)]
        pairs[code, period] = _Pair(earlier[stays], stays, *rest, int(gaps), int(switchers))
    cells.rows = {key: np.concatenate(own[:4]) for key, own in pairs.items()}
    cells.left_out = left_out
    if not any(len(rows) for key, rows in cells.rows.items() if key[0] != ALL):
        raise InputError(f"No group has two periods that lie {horizon} apart. Shorten the horizon.")
    return pairs


def _sums(cells: Cells, variable: Variable, pairs: dict[Key, _Pair], horizon: int) -> Disclosed:
    """The parts add up, so they are shown only if survivors, entrants and leavers each pass."""
    values = variable(cells.admitted.values)
    by_size = cells.mean_terms(values, cells.size)
    if not pairs:
        parts = Sums(["mean", "covariance"], cells.mean_terms(values))
        return Disclosed(Sums(["total"], by_size), further=[parts])

    def periods(key: Key) -> list[Positions]:
        pair = pairs[key]
        return [np.append(pair.stayed, pair.leaves), np.append(pair.stays, pair.enters)]

    def blocks(key: Key) -> list[Positions]:
        """Last period's entry and this one's exit are of the same rows, and may nearly cancel."""
        pair, rules = pairs[key], cells.rules
        assert rules is not None, "sums are judged only under rules"
        earlier = pairs.get((key[0], key[1] - horizon))
        odd = pair.leaves[:0]
        if earlier is not None and len(np.intersect1d(earlier.enters, pair.leaves)):
            odd = np.setxor1d(earlier.enters, pair.leaves)
        return [*pair[:4], odd if rules.count(odd) < rules.min_cell else odd[:0]]

    return Disclosed(
        Sums(["total"], by_size, periods),
        [Sums(_PARTS, by_size, blocks)],
        [Sums(_PARTS, cells.mean_terms(values), lambda key: pairs[key][:2])],
        of_changes=True,
    )
