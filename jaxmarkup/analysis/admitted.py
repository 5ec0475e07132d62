"""Which of a result's groups enter what is computed after the fit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from jaxmarkup.analysis.weighted import trimmed
from jaxmarkup.data.panels.rows import Mask, Positions
from jaxmarkup.errors import EstimationError
from jaxmarkup.results import redrawing
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.joint import Rival
from jaxmarkup.results.contract.verdict import GRADES, chosen_grades
from jaxmarkup.results.fit import Result, fit_of
from jaxmarkup.results.other_answers import weak_set, without_proxy
from jaxmarkup.results.redrawing import Rows, Statistic


class Admitted:
    """The groups with one of the verdicts. No other's values reach a formula, a trim or a draw.

    `rows`, `left_out` and `doubtful` mark the panel's rows: those of these groups, those of the
    other groups, and those among the first that are not sound.
    """

    def __init__(self, result: Result, verdicts: str | Sequence[str] | None) -> None:
        self.result, self.fit = result, fit_of(result)
        self.grades = chosen_grades(verdicts)
        by_row = self.fit._verdicts()
        self.rows: Mask = np.asarray(by_row.isin(self.grades))
        self.left_out: Mask = np.asarray(by_row.notna()) & ~self.rows
        self.doubtful: Mask = np.asarray(by_row != "sound") & self.rows
        found = (group.verdict.grade for group in self.fit._groups)
        self._others = Counter(grade for grade in found if grade not in self.grades)
        if not self.rows.any():
            raise EstimationError(f"No group remains. {self.note()}")
        self.values = self._masked(self.fit._by_row())

    @cached_property
    def group(self) -> Positions:
        """Each row's place among all the fit's groups, or -1."""
        places = np.full(len(self.rows), -1)
        for place, group in enumerate(self.fit._groups):
            places[group.rows] = place
        return places

    def trimmed(self, values: Floats, weights: str | None, trim: float | None) -> Mask:
        """The rows with a value that lies in neither tail of its period."""
        counts = np.where(self.rows, redrawing.survey_weights(self.fit, weights), 0)
        return trimmed(values, self.fit._panel._period, counts, trim or 0.0)

    def shares(self, weights: Floats, used: Positions, left_out: Positions) -> tuple[float, float]:
        """Of the weight: that of the used rows that are not sound, and that which is left out."""
        doubtful = self.doubtful[used]
        not_sound = share_of(weights[used[doubtful]], weights[used[~doubtful]])
        return not_sound, share_of(weights[left_out], weights[used])

    def evaluate(
        self, names: Sequence[str], statistic: Statistic, weights: str | None = None
    ) -> tuple[Floats, Floats | None]:
        """A statistic of the named per-row values at the estimate, and in any draws."""
        return redrawing.evaluate(self.result, names, self._of_admitted(statistic), weights)

    def without_proxy(
        self, names: Sequence[str], statistic: Statistic, weights: str | None = None
    ) -> Floats | None:
        """Its draws under the estimator that needs no proxy, if any group's intervals span that."""
        return without_proxy(self.result, names, self._of_admitted(statistic), weights)

    def weak_set(
        self,
        names: Sequence[str],
        statistic: Statistic,
        draws: Floats | None,
        weights: str | None = None,
    ) -> Rival | None:
        """What weak instruments leave open of it, if any group has those."""
        return weak_set(self.result, names, self._of_admitted(statistic), draws, weights)

    def _of_admitted(self, statistic: Statistic) -> Statistic:
        return lambda draw: statistic(Rows(draw.weights, self._masked(draw.values)))

    def note(self, weight: str = "") -> str:
        """The groups that are left out, with their `weight` in words, and what to do about it."""
        grades = [grade for grade in GRADES if grade in self._others]
        if not grades:
            return ""
        counts = " and ".join(f"{self._others[grade]:,} {grade}" for grade in grades)
        sentences = [f"Left out of {len(self.fit._groups):,} groups: {counts}{weight}."]
        if usable := [grade for grade in grades if grade != "failed"]:
            wanted = [grade for grade in GRADES if grade in (*self.grades, *usable)]
            flags = " ".join(f"--verdicts {grade}" for grade in wanted)
            sentences.append(
                f"To include the {' and '.join(usable)}, give {flags} (a list for verdicts= in "
                "Python)."
            )
        if "failed" in grades:
            sentences.append("A failed group never enters: fit it again, as its next_step says.")
        return " ".join(sentences)

    def _masked(self, values: Mapping[str, Floats]) -> Mapping[str, Floats]:
        if not self.left_out.any():
            return values
        return {name: np.where(self.left_out, np.nan, column) for name, column in values.items()}


def share_of(part: Floats, rest: Floats) -> float:
    """From two sets of weights, of which some may be missing."""
    first, second = np.nansum(part), np.nansum(rest)
    return float(first / (first + second)) if first + second > 0 else np.nan
