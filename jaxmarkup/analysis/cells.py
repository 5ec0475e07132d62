"""A result's rows by group and period."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.variables import require_categories, sizes_of
from jaxmarkup.analysis.weighted import split_by
from jaxmarkup.data.panels.rows import Mask, Positions
from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.group import Label
from jaxmarkup.results.contract.options import as_tuple
from jaxmarkup.results.redrawing import survey_weights

ALL = "all"  # the label of all groups together, or of all periods
_LABELS_OF_ALL = re.compile(rf"{ALL}( groups)*")


class Key(NamedTuple):
    """A cell. None stands for all groups, or all periods."""

    group: int | None
    period: int | None


class Cells:
    """`rows` holds each cell's rows that have a value, a positive size and a positive weight.

    With `totals`, several groups also have a cell for all of them together. Under `one_technology`
    no other cell mixes the fit's groups, and that one is the mean of the groups' statistics.
    """

    def __init__(
        self,
        admitted: Admitted,
        size: str,
        has_value: Mask,
        by: str | Sequence[str] | None,
        *,
        weights: str | None = None,
        one_technology: bool = False,
        totals: bool = True,
    ) -> None:
        self.admitted, self.weights = admitted, weights
        self.one_technology, self.totals = one_technology, totals
        fit = admitted.fit
        self.panel = panel = fit._panel
        if one_technology and fit._window:
            raise InputError(
                "Each window has its own technology, so its productivity cannot be compared with "
                "another's. Fit without windows."
            )
        self.size, self.counts = sizes_of(fit, size), survey_weights(fit, weights)
        require_categories(fit, names := as_tuple(by))
        if one_technology:
            names = tuple(dict.fromkeys((*as_tuple(fit.by), *names)))
        self.code: Positions = np.zeros(len(panel), int)
        labels: list[Label] = [None]
        if (column := panel._category(names)) is not None:
            self.code, labels = panel._labelled(column)
        taken = _label_of_all(labels)
        self.labels: dict[int | None, Label] = {**dict(enumerate(labels)), -1: None}
        self.labels[None] = ALL if taken is None else f"{taken} groups"

        self.known = admitted.rows & has_value & (self.size > 0) & (self.counts > 0)
        if not self.known.any():
            message = f"No row has both a value and a positive {size}. Check that formula."
            if not (admitted.rows & has_value).any():
                message = (
                    "No row has a value of that variable. Check its formula, and the fit's "
                    "estimates: a negative elasticity gives no markup."
                )
            raise InputError(f"{message} {admitted.note()}".strip())
        estimated = np.flatnonzero(admitted.rows | admitted.left_out)
        groups: dict[int | None, Positions] = dict(split_by(estimated, self.code).items())
        if totals and len(groups) > 1:
            groups[None] = estimated
        self.members = {
            Key(code, period): rows
            for code, of_group in groups.items()
            for period, rows in split_by(of_group, panel._period).items()
        }
        self.rows = {key: rows[self.known[rows]] for key, rows in self.members.items()}
        self.left_out = {key: rows[admitted.left_out[rows]] for key, rows in self.members.items()}

    def add_all_periods(self) -> None:
        """One more cell for each group."""
        for code in dict.fromkeys(key.group for key in self.members):
            for cells in (self.members, self.rows, self.left_out):
                cells[Key(code, None)] = np.concatenate(
                    [rows for key, rows in cells.items() if key.group == code]
                )

    def shown(self) -> list[Key]:
        """An empty cell has a line only if no total accounts for its rows."""
        if not self.totals:
            return list(self.rows)
        several = any(key.group is None for key in self.members)
        return [
            key
            for key, rows in self.rows.items()
            if len(rows) or (len(self.left_out[key]) and (key.group is None or not several))
        ]

    def is_average(self, key: Key) -> bool:
        return self.one_technology and key.group is None

    def period_label(self, key: Key) -> Label:
        return ALL if key.period is None else self.panel._calendar.label(key.period)

    def account(self, keys: Sequence[Key]) -> pd.DataFrame:
        """For each cell, how many rows it has and lacks, and the weight of the doubtful ones."""
        admitted, sales, lines = self.admitted, self.size * self.counts, []
        for key in keys:
            rows, left_out, members = self.rows[key], self.left_out[key], self.members[key]
            not_sound_share, left_out_share = admitted.shares(sales, rows, left_out)
            lines.append(
                {
                    "n_obs": len(rows),
                    "n_missing": (admitted.rows[members] & ~self.known[members]).sum(),
                    "not_sound_share": not_sound_share,
                    "n_left_out": len(left_out),
                    "left_out_share": left_out_share,
                }
            )
        return pd.DataFrame(lines)


def is_overall(table: pd.DataFrame) -> "pd.Series[bool]":
    """The rows for all groups together, whose label gives way to a group that is named `all`."""
    label = _label_of_all(labels := table["group"].unique())
    return (table["group"] == label) & (len(labels) > 1)


def _label_of_all(labels: Iterable[object]) -> str | None:
    return max(filter(_LABELS_OF_ALL.fullmatch, map(str, labels)), key=len, default=None)
