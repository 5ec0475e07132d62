"""One model's replications at one point of a study's grid: its statistics and their text."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from jaxmarkup.errors import InputError
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.gmm.hypothesis import Floats, critical_value
from jaxmarkup.gmm.weak_sets import Lines
from jaxmarkup.results.contract.ranges import within_range
from jaxmarkup.results.formats.grids import Grid
from jaxmarkup.results.formats.text import interval, number

RANGE_LEVEL = 0.95
STATUSES = (*DRAW_STATUSES, "unidentified", "bad_panel")
_CONSEQUENCES = {
    "no_root": "reached no root; each counts at its closest point, and has no interval",
    "not_converged": "did not converge; each counts at its last point, and has no interval",
    "failed": "failed, and have no estimates",
    "unidentified": "were not identified, and have no estimates",
    "bad_panel": (
        "drew a panel with values that are not finite, or with other groups or more levels of a "
        "fixed effect than the first panel, and have no estimates"
    ),
}
_SUMMARY = {
    "failure_rate": "Not converged",
    "j_rejection_rate": "J rejects",
    "nearest_chosen": "Chose the minimum nearest the truth",
    "log_markup_correlation": "Correlation with true log markups",
    "productivity_correlation": "Correlation with true productivity",
    "short_run_scale_correlation": "Correlation with the true short-run scale",
}


@dataclass(frozen=True)
class Cell:
    """One model's replications at one point of the grid, in one group or in the whole panel."""

    point: dict[str, object]
    model: str
    status: NDArray[np.object_]
    estimates: pd.DataFrame
    std_errors: pd.DataFrame
    details: pd.DataFrame
    truth: "pd.Series[float]"
    notes: dict[str, int]
    group: int | float | None = None
    ranges: pd.DataFrame | None = None  # `_low` and `_high` by term, in place of normal intervals
    rivals: pd.DataFrame | None = None  # other answers: the `replication`, estimates and errors
    weak: pd.DataFrame | None = None  # the `Lines` of each weak `replication` and `term`, by place

    @property
    def label(self) -> str:
        named = self.point if self.group is None else self.point | {"group": self.group}
        return ", ".join([self.model, *(f"{name} {value}" for name, value in named.items())])

    @property
    def warnings(self) -> list[str]:
        counts, total = Counter(self.status), len(self.status)
        return [
            f"{counts[status]:,} of {total:,} replications {consequence}."
            for status, consequence in _CONSEQUENCES.items()
            if counts[status]
        ] + [f"In {count:,} of {total:,}: {note}" for note, count in self.notes.items()]

    @property
    def j_p_values(self) -> "pd.Series[float]":
        return pd.Series(scipy.special.chdtrc(self.details["j_df"], self.details["j_statistic"]))

    def table(self, level: float) -> pd.DataFrame:
        rows = []
        for term, values in self.estimates.items():
            truth, std_errors = self.truth.get(term, np.nan), self.std_errors[term]
            errors, (low, high) = values - truth, self._interval(str(term), level)
            widths = pd.Series(high - low).dropna()
            outside = pd.Series(np.maximum(low - truth, truth - high))
            rows.append(
                {"term": term, "truth": truth, "mean": values.mean()}
                | {"median": values.dropna().median()}
                | _mean("bias", errors)
                | _root_mean_square("rmse", errors)
                | _root_mean_square("sd", values - values.mean(), lost=1)
                | {"median_std_error": std_errors.dropna().median()}
                | _rate("coverage", outside.dropna() <= 0)
                | {"estimates": values.count(), "intervals": len(widths)}
                | {"median_width": widths.median()}
            )
        return pd.DataFrame(rows)

    def _interval(self, term: str, level: float) -> tuple[Floats, Floats]:
        if self.ranges is None:
            low, high = _normal(term, self.estimates[term], self.std_errors[term], level)
            for rows, ends in self._other_intervals(term, level):
                with np.errstate(invalid="ignore"):  # a missing interval stays missing
                    np.minimum.at(low, rows["replication"], ends[0])
                    np.maximum.at(high, rows["replication"], ends[1])
            return low, high
        if level != RANGE_LEVEL:
            raise InputError(
                f"A study keeps the ranges of markups at {RANGE_LEVEL} only. Leave out the level."
            )
        return self.ranges[f"{term}_low"].to_numpy(), self.ranges[f"{term}_high"].to_numpy()

    def _other_intervals(
        self, term: str, level: float
    ) -> Iterator[tuple[pd.DataFrame, tuple[Floats, Floats]]]:
        if self.rivals is not None:
            rows = self.rivals.dropna(subset=[term, f"{term}_std_error"])
            yield rows, _normal(term, rows[term], rows[f"{term}_std_error"], level)
        if self.weak is not None:
            rows = self.weak[self.weak["term"] == list(self.estimates).index(term)]
            lines = Lines(*(rows[name].to_numpy() for name in Lines._fields))
            yield rows, within_range([term], *lines.interval(level))

    def summary(self, level: float) -> pd.DataFrame:
        details, counts = self.details, Counter(self.status)
        row = (
            {status: counts[status] for status in STATUSES}
            | _rate("failure_rate", pd.Series(self.status != "converged"))
            | _rate("j_rejection_rate", self.j_p_values.dropna() < 1 - level)
            | {"minima": details["minima"].mean()}
            | _rate("nearest_chosen", details["nearest_chosen"].dropna())
        )
        for name in details.filter(like="_correlation"):
            row |= _mean(str(name), details[name])
        return pd.DataFrame([row])

    def draws(self) -> pd.DataFrame:
        parts = (
            pd.DataFrame({"status": self.status}),
            self.estimates,
            self.std_errors.add_suffix("_std_error") if self.ranges is None else self.ranges,
            self.details.assign(j_p_value=self.j_p_values),
        )
        return pd.concat(parts, axis=1).rename_axis("replication").reset_index()


def _normal(
    term: str, values: "pd.Series[float]", errors: "pd.Series[float]", level: float
) -> tuple[Floats, Floats]:
    margins = critical_value(level) * errors
    return within_range([term], values - margins, values + margins)


def _mean(name: str, values: "pd.Series[float]") -> dict[str, object]:
    return {name: values.mean(), f"{name}_mc_error": values.sem()}


def _root_mean_square(name: str, errors: "pd.Series[float]", lost: int = 0) -> dict[str, float]:
    """Its Monte Carlo error is by the delta method, and so does not assume normal estimates."""
    squares = errors**2 * errors.count() / max(errors.count() - lost, 1)
    root = np.sqrt(squares.mean())
    return {name: root, f"{name}_mc_error": squares.sem() / (2 * root) if root else 0.0}


def _rate(name: str, events: "pd.Series[bool] | pd.Series[float]") -> dict[str, float]:
    rate = events.astype(float).mean()
    return {name: rate, f"{name}_mc_error": np.sqrt(rate * (1 - rate) / max(len(events), 1))}


def study_grid(cells: Sequence[Cell], level: float) -> Grid:
    """A row for each cell and estimate. The notes have the range of the cells' rates."""
    body, notes = [], []
    for cell in cells:
        table = cell.table(level)
        # The economy has no true value for some estimates, such as a polynomial's coefficients.
        shown = table.dropna(subset="truth") if table["truth"].notna().any() else table
        body.append([cell.label, *[""] * 5])
        body += [
            [
                f"  {row['term']}",
                number(row["truth"], 3),
                *(_with_error(row, name, 4) for name in ("bias", "rmse", "sd")),
                _with_error(row, "coverage", 3),
            ]
            for row in shown.to_dict("records")
        ]
        if cell.ranges is not None:
            ends = cell.ranges.median()
            notes += [
                f"{cell.label}: Median range for {term}: "
                + interval(ends[f"{term}_low"], ends[f"{term}_high"])
                for term in cell.estimates
            ]
    summaries = pd.concat([cell.summary(level) for cell in cells])
    for name, label in _SUMMARY.items():
        if len(values := summaries.get(name, pd.Series()).dropna()):
            extremes = dict.fromkeys(f"{end:.3f}" for end in (values.min(), values.max()))
            notes.append(f"{label}: {' to '.join(extremes)}")
    return Grid([["", "Truth", "Bias", "RMSE", "S.d.", "Coverage"]], body, notes=notes)


def _with_error(row: Mapping[Hashable, float], name: str, digits: int) -> str:
    if not np.isfinite(row[name]):
        return "."
    return f"{row[name]:.{digits}f} ({row[f'{name}_mc_error']:.{digits}f})"
