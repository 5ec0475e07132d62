"""A result's rows by group and period, and a table of statistics over those cells."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted, share_of
from jaxmarkup.analysis.intervals import with_intervals
from jaxmarkup.analysis.published.disclosure import (
    FEW,
    ReleasedSums,
    Rules,
    Terms,
    beyond_usual,
    blanked,
    first_fault,
    with_normal_intervals,
    withheld,
)
from jaxmarkup.analysis.variables import quantiles, require_categories, sizes_of
from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.options import as_tuple
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.errors import InputError
from jaxmarkup.results.redrawing import Rows, survey_weights
from jaxmarkup.results.tables import require_level

ALL = "all"  # the label of all groups together, or of all periods
_LABELS_OF_ALL = re.compile(rf"{ALL}( groups)*")
_SHARES = "not_sound_share", "left_out_share"

Key = tuple[Any, Any]  # a group's code and a period, of which either may be ALL
Quantiles = Callable[[Floats, Floats, Sequence[float]], Floats]
# From a draw to a function that gives one cell's statistics by name.
Statistics = Callable[[Rows], Callable[[Key, Quantiles], Mapping[str, Any]]]


class Sums(NamedTuple):
    """What some statistics would tell a reader, for the disclosure rules to judge."""

    statistics: Sequence[str]
    terms: Terms = lambda _: ()
    sets: Callable[[Key], Sequence[Positions]] | None = None  # by default the cell's rows


class Disclosed(NamedTuple):
    """All the sums behind a table. Quantiles need none, since they are rounded."""

    whole: Sums  # if these fail, nothing of the cell is shown
    parts: Sequence[Sums] = ()  # the same kind of sum, over parts of the cell
    further: Sequence[Sums] = ()  # each weights the rows anew, and so needs one more firm
    # The least and the most that statistics can be, for their intervals.
    ranges: Mapping[str, tuple[float, float]] = {}
    of_changes: bool = False  # no period's level can be worked out, so each period stands alone


class Cells:
    """`rows` holds each cell's rows that have a value, a positive size and a positive weight.

    Under `one_technology` no cell mixes the fit's groups, and all groups together get the mean of
    the groups' statistics, weighted by size.
    """

    def __init__(
        self,
        admitted: Admitted,
        size: str,
        known: Any,
        *,
        one_technology: bool,
        by: Any,
        weights: str | None,
        min_cell: int | None,
        dominance: float,
    ) -> None:
        self.admitted, self.weights, self.averaged = admitted, weights, one_technology
        self.fit = fit = admitted.fit
        panel = fit._panel
        if one_technology and fit._window:
            raise InputError(
                "Each window has its own technology, so its productivity cannot be compared with "
                "another's. Fit without windows."
            )
        self.size, self.counts = sizes_of(fit, size), survey_weights(fit, weights)
        require_categories(fit, as_tuple(by))
        names = as_tuple(by) or as_tuple(fit.by)
        if one_technology:
            names = tuple(dict.fromkeys((*as_tuple(fit.by), *names)))
        name = panel._category(names)
        self.code: Any
        self.code, labels = (
            (np.zeros(len(panel), int), [None]) if name is None else panel._labelled(name)
        )
        taken = _label_of_all(labels)
        overall = ALL if taken is None else f"{taken} groups"
        self.labels: dict[Any, Any] = {**dict(enumerate(labels)), -1: None, ALL: overall}
        weighed = (self.size > 0) & (self.counts > 0)
        self.known = admitted.rows & known & weighed
        if not self.known.any():
            message = f"No row has both a value and a positive {size}. Check that formula."
            raise InputError(f"{message} {admitted.note()}".strip())
        rows = np.flatnonzero(admitted.rows | admitted.left_out)
        cells = pd.Series(rows).groupby([self.code[rows], panel._period[rows]])
        self.members: dict[Key, Any] = {key: cell.to_numpy() for key, cell in cells}
        self.several = len({code for code, _ in self.members}) > 1
        if self.several:
            periods = pd.Series(rows).groupby(panel._period[rows])
            self.members |= {(ALL, period): cell.to_numpy() for period, cell in periods}
        self.rows = {key: cell[self.known[cell]] for key, cell in self.members.items()}
        self.left_out = {key: cell[admitted.left_out[cell]] for key, cell in self.members.items()}
        self.rules = (
            None if min_cell is None else Rules(min_cell, dominance, panel._firm, self.size)
        )

    def over_all_periods(self) -> None:
        """Adds a cell for each group."""
        for code in dict.fromkeys(code for code, _ in self.members):
            for table in (self.members, self.rows, self.left_out):
                table[code, ALL] = np.concatenate(
                    [rows for key, rows in table.items() if key[0] == code]
                )

    def mean_terms(self, values: Floats, sizes: Floats | float = 1.0) -> Terms:
        """Of a mean of the values, weighted by these sizes."""
        weights = self.counts * sizes

        def terms(rows: Positions) -> list[Floats]:
            counted = weights[rows]
            if self.averaged:  # a firm alone in its group adds nothing to a covariance or a spread
                counted = counted * pd.Series(self.code[rows]).duplicated(keep=False).to_numpy()
            return [counted, counted * beyond_usual(values[rows])]

        return terms

    def spread_terms(self, values: Floats) -> Terms:
        """Of a variance. A row with no value adds nothing."""

        def terms(rows: Positions) -> list[Floats]:
            column = pd.Series(values[rows])
            within = self.code[rows] if self.averaged else np.zeros(len(rows))
            gaps = (column - column.groupby(within).transform("mean")).to_numpy()
            return [self.counts[rows] * gaps**2 * (np.abs(gaps) > 1e-12 * np.abs(values[rows]))]

        return terms

    def table(
        self,
        needed: Sequence[str],
        statistics: Statistics,
        disclosed: Callable[[], Disclosed],
        level: float,
        levels: Sequence[str] = (),
    ) -> pd.DataFrame:
        """`levels` names the statistics that have no meaning across technologies."""
        require_level(level)
        filled = [key for key, rows in self.rows.items() if len(rows)]
        direct = [key for key in filled if not (self.averaged and key[0] == ALL)]
        overall = [key for key in filled if self.averaged and key[0] == ALL]
        # A period that is wholly left out keeps its line, which says so.
        emptied = [
            key
            for key, rows in self.rows.items()
            if not len(rows) and len(self.left_out[key]) and (key[0] == ALL or not self.several)
        ]
        keys = direct + overall + emptied
        parts = [[at for at, key in enumerate(direct) if key[1] == period] for _, period in overall]
        names: list[str] = []

        def values(draw: Rows, of: Callable[[Key], Quantiles] = lambda _: _quantiles) -> Floats:
            with np.errstate(all="ignore"):
                of_cell = statistics(draw)
                found = [of_cell(key, of(key)) for key in direct]
                names[:] = found[0]
                table = np.array([[*cell.values()] for cell in found], float)
                sizes = np.array(
                    [draw.weights[self.rows[key]] @ self.size[self.rows[key]] for key in direct]
                )
                means = [_mean_of_known(table[places], sizes[places]) for places in parts]
            return np.vstack([table, *means, np.full((len(emptied), len(names)), np.nan)])

        estimates, draws = self.admitted.evaluate(needed, values, self.weights)
        frame = pd.DataFrame(map(self._account, keys))
        frame.insert(0, "group", pd.Series([self.labels[code] for code, _ in keys], dtype=object))
        frame = frame.assign(key=pd.Series(keys)).merge(
            pd.DataFrame({"statistic": names}), how="cross"
        )
        table = with_intervals(frame[["group", "period", "statistic"]], estimates, draws, level)
        table = table.join(frame.drop(columns=["group", "period", "statistic"]))
        if (rules := self.rules) is not None:
            defined = [np.isfinite(line).any() for line in estimates]
            averages = {
                key: [direct[at] for at in places if defined[at]]
                for key, places in zip(overall, parts, strict=True)
            }
            faults = self._faults(rules, sums := disclosed(), keys, averages)

            def rounded(key: Key) -> Quantiles:
                if faults[key, None]:
                    return lambda values, weights, levels: np.full(len(levels), np.nan)
                return partial(_quantiles, find=partial(rules.rounded_quantiles, self.rows[key]))

            released = values(Rows(self.counts, self.admitted.values), rounded).ravel()
            table = _released(table, released, faults, sums.ranges, level)
        void = table["key"].map(lambda key: self.averaged and key[0] == ALL)
        void &= table["statistic"].isin(levels)
        place = {key: at for at, key in enumerate(self.rows)}
        table = table[~void].sort_values("key", key=lambda keys: keys.map(place.get), kind="stable")
        return table.reset_index(drop=True)

    def finished(self, table: pd.DataFrame) -> pd.DataFrame:
        """Under disclosure rules, with each cell's firms, and no number where it is blanked."""
        if (rules := self.rules) is not None:
            counts = {key: rules.count(rows) for key, rows in self.rows.items()}
            reasons = table.pop("blanked")
            table = table.assign(n_firms=table["key"].map(counts.get), blanked=reasons)
            named = table["group"] != self.labels[ALL]
            table.loc[named, "group"] = withheld(table["group"][named], table["n_firms"][named])
            table = blanked(table, rules)
        return table.drop(columns="key")

    def _account(self, key: Key) -> dict[str, Any]:
        rows, left_out, members = self.rows[key], self.left_out[key], self.members[key]
        sales, doubtful = self.size[rows] * self.counts[rows], self.admitted.doubtful[rows]
        return {
            "period": key[1] if key[1] == ALL else self.fit._panel._calendar.label(key[1]),
            "n_obs": len(rows),
            "n_missing": (self.admitted.rows[members] & ~self.known[members]).sum(),
            "not_sound_share": share_of(sales[doubtful], sales[~doubtful]),
            "n_left_out": len(left_out),
            "left_out_share": share_of(self.size[left_out] * self.counts[left_out], sales),
        }

    def _faults(
        self, rules: Rules, disclosed: Disclosed, keys: list[Key], averages: dict[Key, list[Key]]
    ) -> dict[tuple[Key, str | None], str]:
        """Why a cell's statistic is blanked, with None for the whole cell."""
        faults: dict[tuple[Key, str | None], str] = {}

        def sets_of(sums: Sums, key: Key) -> Sequence[Positions]:
            if key in averages and sums is not left_out:
                of_groups = [sets_of(sums, part) for part in averages[key]]
                return [np.concatenate(same) for same in zip(*of_groups, strict=True)]
            return [self.rows[key]] if sums.sets is None else sums.sets(key)

        def judge(
            so_far: ReleasedSums, sums: Sums, names: Sequence[str | None], keys: list[Key]
        ) -> None:
            keys = [key for key in keys if not any(faults.get((key, at)) for at in (None, *names))]
            found = so_far.admit([sets_of(sums, key) for key in keys], sums.terms)
            for key, fault in zip(keys, found, strict=True):
                faults.update({(key, name): fault for name in names})

        doubtful = Sums(
            _SHARES[:1], sets=lambda key: [self.rows[key][self.admitted.doubtful[self.rows[key]]]]
        )
        left_out = Sums(_SHARES[1:], sets=lambda key: [self.left_out[key]])
        # The periods' totals come first, then the largest cells, and last what spans the periods.
        keys = sorted(keys, key=lambda key: (key[1] == ALL, key[0] != ALL, -len(self.rows[key])))
        batches = [keys]
        if disclosed.of_changes:
            batches = [[key for key in keys if key[1] == at] for at in {key[1] for key in keys}]
        for batch in batches:
            so_far = ReleasedSums(rules)
            judge(so_far, disclosed.whole, [None], batch)
            for sums in (*disclosed.parts, doubtful, left_out):
                judge(so_far, sums, sums.statistics, batch)
            for sums in disclosed.further:
                so_far.next_statistic()
                judge(so_far, sums, sums.statistics, batch)
        return faults


def is_overall(table: pd.DataFrame) -> "pd.Series[bool]":
    """The rows for all groups together, whose label gives way to a group that is named `all`."""
    label = _label_of_all(labels := table["group"].unique())
    return (table["group"] == label) & (len(labels) > 1)


def _label_of_all(labels: Iterable[object]) -> str | None:
    return max(filter(_LABELS_OF_ALL.fullmatch, map(str, labels)), key=len, default=None)


def _quantiles(
    values: Floats, weights: Floats, levels: Sequence[float], find: Quantiles = quantiles
) -> Floats:
    if not (weights.sum() > 0 and np.isfinite(values).all()):
        return np.full(len(levels), np.nan)
    return find(values, weights, levels)


def _released(
    table: pd.DataFrame,
    released: Floats,
    faults: Mapping[tuple[Key, str | None], str],
    ranges: Mapping[str, tuple[float, float]],
    level: float,
) -> pd.DataFrame:
    exact = table["estimate"].to_numpy()
    lost = np.where(np.isnan(released) & np.isfinite(exact), FEW, "").tolist()
    reasons = [
        first_fault([faults[key, None], faults.get((key, name), ""), unrounded])
        for key, name, unrounded in zip(table["key"], table["statistic"], lost, strict=True)
    ]
    table = table.assign(estimate=released, blanked=reasons)
    for name in _SHARES:
        table.loc[[bool(faults.get((key, name))) for key in table["key"]], name] = np.nan
    if "ci_low" not in table:
        return table
    table = with_normal_intervals(table, level, released - exact)
    least, most = np.transpose([ranges.get(name, (-np.inf, np.inf)) for name in table["statistic"]])
    return table.assign(**{end: table[end].clip(least, most) for end in ("ci_low", "ci_high")})


def _mean_of_known(table: Floats, sizes: Floats) -> Floats:
    means: Floats = sizes @ np.nan_to_num(table) / (sizes @ np.isfinite(table))
    return means
