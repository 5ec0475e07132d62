"""A result's rows by group and period, and a table of statistics over those cells."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.intervals import with_intervals
from jaxmarkup.analysis.published.disclosure import (
    SECONDARY,
    Rules,
    blanked,
    smoothed_quantiles,
    withheld,
)
from jaxmarkup.analysis.variables import quantiles
from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.options import as_tuple
from jaxmarkup.errors import InputError
from jaxmarkup.results import redrawing
from jaxmarkup.results.fit import Result, split_result
from jaxmarkup.results.redrawing import Rows
from jaxmarkup.results.tables import require_level

ALL = "all"  # the label of all groups together, or of all periods
Key = tuple[Any, Any]  # a group's code and a period, of which either may be ALL
# From a draw to a function that gives one cell's statistics by name.
Statistics = Callable[[Rows], Callable[[Key], Mapping[str, Any]]]


class Cells:
    """`rows` holds each cell's rows that have a value, a positive size and a positive weight.

    Under `one_technology` no cell mixes the fit's groups, and all groups together get the mean of
    the groups' statistics, weighted by size.
    """

    def __init__(
        self,
        result: Result,
        size: str,
        known: Any,
        *,
        one_technology: bool,
        by: Any,
        weights: str | None,
        verdicts: Any,
        min_cell: int | None,
        dominance: float,
    ) -> None:
        self.result, self.weights, self.averaged = result, weights, one_technology
        self.fit = fit = split_result(result)[0]
        panel = fit._panel
        if one_technology and fit._window:
            raise InputError(
                "Each window has its own technology, so its productivity cannot be compared with "
                "another's. Fit without windows."
            )
        self.size, self.counts = sizes_of(panel, size), redrawing.survey_weights(fit, weights)
        names = as_tuple(by) or as_tuple(fit.by)
        if one_technology:
            names = tuple(dict.fromkeys((*as_tuple(fit.by), *names)))
        name = panel._category(names)
        self.code: Any
        self.code, labels = (
            (np.zeros(len(panel), int), [None]) if name is None else panel._labelled(name)
        )
        self.labels: dict[Any, Any] = {**dict(enumerate(labels)), -1: None, ALL: ALL}
        kept = redrawing.rows_with(fit, verdicts)
        self.known = kept & known & (self.size > 0) & (self.counts > 0)
        if not self.known.any():
            raise InputError(f"No row has both a value and a positive {size}. Check that formula.")
        rows = np.sort(np.concatenate([group.rows for group in fit._groups]))
        cells = pd.Series(rows).groupby([self.code[rows], panel._period[rows]])
        self.members: dict[Key, Any] = {key: own.to_numpy() for key, own in cells}
        if len({code for code, _ in self.members}) > 1:
            periods = pd.Series(rows).groupby(panel._period[rows])
            self.members |= {(ALL, period): own.to_numpy() for period, own in periods}
        self.rows = {key: own[self.known[own]] for key, own in self.members.items()}
        self.rules = (
            None if min_cell is None else Rules(min_cell, dominance, panel._firm, self.size)
        )

    def over_all_periods(self) -> None:
        """Adds a cell for each group."""
        for code in dict.fromkeys(code for code, _ in self.members):
            for table in (self.members, self.rows):
                table[code, ALL] = np.concatenate(
                    [own for key, own in table.items() if key[0] == code]
                )

    def quantiles(self, values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
        if not (weights.sum() > 0 and np.isfinite(values).all()):
            return np.full(len(levels), np.nan)
        return (smoothed_quantiles if self.rules else quantiles)(values, weights, levels)

    def table(
        self,
        needed: Sequence[str],
        statistics: Statistics,
        level: float,
        levels: Sequence[str] = (),
    ) -> pd.DataFrame:
        """`levels` names the statistics that have no meaning across technologies."""
        require_level(level)
        direct = [
            key
            for key, own in self.rows.items()
            if len(own) and not (self.averaged and key[0] == ALL)
        ]
        overall = [
            key for key in self.rows if self.averaged and key[0] == ALL and len(self.rows[key])
        ]
        parts = [[at for at, key in enumerate(direct) if key[1] == period] for _, period in overall]
        names: list[str] = []

        def values(draw: Rows) -> Floats:
            with np.errstate(all="ignore"):
                found = list(map(statistics(draw), direct))
                names[:] = found[0]
                table = np.array([[*own.values()] for own in found], float)
                sizes = np.array(
                    [draw.weights[self.rows[key]] @ self.size[self.rows[key]] for key in direct]
                )
                means = [_mean_of_known(table[own], sizes[own]) for own in parts]
            return np.vstack([table, *means])

        estimates, draws = redrawing.evaluate(self.result, needed, values, self.weights)
        keys, doubtful = direct + overall, redrawing.not_sound(self.fit)
        period = self.fit._panel._calendar.label
        frame = pd.DataFrame(
            {
                "group": pd.Series([self.labels[code] for code, _ in keys], dtype=object),
                "period": [own if own == ALL else period(own) for _, own in keys],
                "n_obs": [len(self.rows[key]) for key in keys],
                "n_missing": [(~self.known[self.members[key]]).sum() for key in keys],
                "not_sound_share": [
                    np.average(doubtful[own], weights=self.size[own] * self.counts[own])
                    for own in map(self.rows.__getitem__, keys)
                ],
                "key": keys,
            }
        ).merge(pd.DataFrame({"statistic": names}), how="cross")
        table = with_intervals(frame[["group", "period", "statistic"]], estimates, draws, level)
        table = table.join(frame.drop(columns=["group", "period", "statistic"]))
        void = frame["key"].isin(overall) & table["statistic"].isin(levels)
        return table[~void].reset_index(drop=True)

    def faults(self, own_faults: Mapping[Key, str] | None = None) -> dict[Key, str]:
        """For each cell, why it is blanked. Groups add up to a period, and periods to a group."""
        assert self.rules is not None, "the callers ask first"
        faults = {
            key: (own_faults or {}).get(key) or self.rules.fault(own)
            for key, own in self.rows.items()
        }
        totals = [(key, axis) for key in self.rows for axis in (0, 1) if key[axis] == ALL]
        changed = True
        while changed:
            changed = False
            for total, axis in totals:
                parts = [
                    key for key in self.rows if key[1 - axis] == total[1 - axis] and key != total
                ]
                if faults[total]:  # the parts shown would add up to it
                    if all(not faults[key] for key in parts):
                        faults[min(parts, key=lambda key: len(self.rows[key]))], changed = (
                            SECONDARY,
                            True,
                        )
                else:
                    changed |= self.rules.protect(faults, self.rows, parts)
        return faults

    def finished(self, table: pd.DataFrame, faults: Any = None) -> pd.DataFrame:
        """Under disclosure rules, with each cell's firms, and blanked where there is a fault."""
        if self.rules is not None:
            reasons = table["key"].map(self.faults().get) if faults is None else faults
            counts = {key: self.rules.count(own) for key, own in self.rows.items()}
            table = blanked(table.assign(n_firms=table["key"].map(counts.get), blanked=reasons))
            firms = table.groupby("group", dropna=False)["n_firms"].transform("max")
            table["group"] = withheld(table["group"], firms)
        return table.drop(columns="key")


def sizes_of(panel: Any, text: str) -> Floats:
    values: Floats = panel._read(text)
    for row in np.flatnonzero((values < 0) & panel._selected)[:1]:
        raise InputError(
            f"{text} is negative in {panel._describe(row)}. Give it in levels, not logs."
        )
    return values


def _mean_of_known(table: Floats, sizes: Floats) -> Floats:
    means: Floats = sizes @ np.nan_to_num(table) / (sizes @ np.isfinite(table))
    return means
