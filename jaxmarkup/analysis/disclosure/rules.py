"""Which numbers may leave a secure room, given all the others that one run releases."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmarkup.analysis.weighted import quantiles
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.options import is_number

DOMINANCE = 0.85
FEW = "too few firms"
DOMINATED = "two firms dominate"
SECONDARY = "others could be worked out from it"

# From some rows of the panel to what each adds to the sums that a statistic is made of.
Terms = Callable[[Positions], Sequence[Floats]]


@dataclass(frozen=True)
class Rules:
    min_cell: int
    dominance: float
    firm: Positions  # by row of the panel
    size: Floats

    def __post_init__(self) -> None:
        require_rules(self.min_cell, self.dominance)

    def count(self, rows: Positions) -> int:
        return len(pd.unique(self.firm[rows]))

    def fault(self, rows: Positions, terms: Sequence[Floats] = (), cancelled: int = 0) -> str:
        """Why sums over these rows may not be shown, or nothing.

        A firm that adds nothing to a sum hides no other. Nor do the firms of the `cancelled` rows
        that a reader could take out of it with other numbers.
        """
        firms = pd.factorize(self.firm[rows])[0]
        sums = [np.abs(np.nan_to_num(each)) for each in (self.size[rows], *terms)]
        for each in (np.ones(len(rows)), *sums):
            lengths = np.sort(np.bincount(firms, each > 0))
            if each.any() and (lengths.cumsum() > cancelled).sum() < self.min_cell:
                return FEW
        for each in sums:
            parts = np.sort(np.bincount(firms, each))
            if parts[-2:].sum() > self.dominance * parts.sum():
                return DOMINATED
        return ""

    def rounded_quantiles(
        self, rows: Positions, values: Floats, weights: Floats, levels: Sequence[float]
    ) -> Floats:
        """Each is rounded until enough firms round to the same number, or else is missing.

        A mean of neighbouring firms would be one more equation in their values. This is none.
        """
        rows, values, weights = rows[weights > 0], values[weights > 0], weights[weights > 0]
        lower, upper, *exact = quantiles(values, weights, [0.25, 0.75, *levels])

        def rounded(value: float) -> float:
            if min(map(self.count, (rows[values <= value], rows[values >= value]))) < self.min_cell:
                return np.nan
            # A coarser step would say little, or give zero for a positive amount.
            coarsest = min(upper - lower, value / 2) if values.min() > 0 else upper - lower
            finest = int(np.floor(np.log10(abs(value) or 1e-6))) - 3
            steps = (
                digit * 10.0**power for power in itertools.count(finest) for digit in (1, 2, 5)
            )
            for step in steps:
                place = np.round(value / step)
                if self.count(rows[np.round(values / step) == place]) >= self.min_cell:
                    return float(f"{place * step:.12g}")
                if step >= coarsest:
                    break
            return np.nan

        return np.array([rounded(value) for value in exact])


def require_rules(min_cell: int, dominance: float) -> None:
    require_count("min_cell", min_cell, 3)
    if not (is_number(dominance) and 0 < dominance <= 1):
        raise InputError(f"dominance must be a share such as 0.85, not {dominance}.")


class ReleasedSums:
    """The sets of rows over which a run has released sums.

    Those sets cut the rows into pieces, and any combination of the sums weights all of a piece
    alike. So none rests on less than a piece, and a set is admitted only if every piece passes.
    """

    def __init__(self, rules: Rules) -> None:
        self._rules, self._last_piece = rules, 0
        self._pieces = np.zeros(len(rules.firm), np.int64)  # zero for a row in no released set
        self._earlier: list[Positions] = []

    def next_statistic(self) -> None:
        """Each sum so far can cancel one row from those that follow, which weight them anew."""
        self._earlier.append(self._pieces)
        self._pieces = np.zeros_like(self._pieces)

    def admit(self, cells: Sequence[Sequence[Positions]], terms: Terms = lambda _: ()) -> list[str]:
        """Why each cell is blanked, or nothing. A cell is one or more sets; the first go first."""
        faults = [first_fault(self._fault(rows, terms) for rows in sets) for sets in cells]

        def settle(places: list[int]) -> None:
            """All at once if that passes, since most cells do."""
            if self._cut([rows for place in places for rows in cells[place] if len(rows)], terms):
                return
            if len(places) == 1:
                faults[places[0]] = SECONDARY
                return
            settle(places[: len(places) // 2])
            settle(places[len(places) // 2 :])

        settle([place for place, fault in enumerate(faults) if not fault])
        return faults

    def _fault(self, rows: Positions, terms: Terms) -> str:
        if not len(rows):
            return ""
        cancelled = sum(np.count_nonzero(pd.unique(pieces[rows])) for pieces in self._earlier)
        return self._rules.fault(rows, terms(rows), int(cancelled))

    def _cut(self, sets: list[Positions], terms: Terms) -> bool:
        """Cuts the pieces by these sets, unless one would then fail."""
        pieces = self._pieces.copy()
        for rows in sets:
            codes = pd.factorize(pieces[rows])[0]
            pieces[rows] = self._last_piece + 1 + codes
            self._last_piece += 1 + codes.max()
        inside = pieces != self._pieces
        changed = np.flatnonzero(np.isin(self._pieces, self._pieces[inside]) & (pieces > 0))
        by_piece = changed[np.argsort(pieces[changed], kind="stable")]
        starts = np.flatnonzero(np.diff(pieces[by_piece])) + 1
        if any(self._fault(rows, terms) for rows in np.split(by_piece, starts)):
            return False
        self._pieces = pieces
        return True


def first_fault(faults: Iterable[str]) -> str:
    return next(filter(None, faults), "")


def with_normal_intervals(
    table: pd.DataFrame, level: float, moved: Floats | float = 0.0
) -> pd.DataFrame:
    """In place of percentiles, since the draw at one end may hold a single firm of the cell.

    The errors include how far rounding has `moved` each estimate. They keep two digits, so that
    they are no further equations. For the same reason, an interval that spans another answer is
    widened by a whole factor.
    """
    if "std_error" not in table:
        return table
    errors = {
        name: [float(f"{error:.2g}") for error in np.hypot(table[name], moved)]
        for name in ("std_error", "std_error_iqr")
        if name in table
    }
    margin = critical_value(level) * np.array(errors["std_error"])
    if "widened" in table:
        reach = np.maximum(
            table["estimate"] - table["ci_low"], table["ci_high"] - table["estimate"]
        )
        margin *= np.where(table["widened"] != "", np.maximum(np.ceil(reach / margin), 1), 1)
        table = table.drop(columns=["textbook_low", "textbook_high"])
    ends = {"ci_low": table["estimate"] - margin, "ci_high": table["estimate"] + margin}
    return table.assign(**errors, **ends)


def blanked(table: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """With no number in a row that has a reason in `blanked`, and no small count in any."""
    table = table.reset_index(drop=True)
    hidden = table["blanked"] != ""
    if "widened" in table:
        table["widened"] = table["widened"].mask(hidden, "")
    for name in table.select_dtypes("number").columns.difference(["group", "period"]):
        column = table[name]
        if name.startswith("n_"):
            table[name] = column.astype("Int64").mask(
                hidden | column.between(1, rules.min_cell - 1)
            )
        else:
            table[name] = column.astype("Int64" if column.dtype.kind == "i" else float).mask(hidden)
    return table


def withheld(labels: "pd.Series[str]", firms: "pd.Series[int]") -> "pd.Series[str]":
    """The label of a group that never has more than two `firms` may be a firm's name."""
    hidden = labels.notna() & (firms.groupby(labels, dropna=False).transform("max") < 3)
    numbers = pd.Series(pd.factorize(labels.where(hidden))[0] + 1, labels.index)
    return labels.astype(object).mask(hidden, "withheld " + numbers.astype(str))
