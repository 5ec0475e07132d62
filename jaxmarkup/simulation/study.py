"""The result of a Monte Carlo study."""

import dataclasses
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from jaxmarkup.batch.draws import draw_key, require_count, stream_of
from jaxmarkup.estimation.model import Model
from jaxmarkup.estimation.result import Saved, versions
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.estimation.tables import require_level
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.simulation.economies.base import Economy

STREAM = "monte carlo"
STATUSES = (*DRAW_STATUSES, "unidentified", "bad_panel")
_CONSEQUENCES = {
    "no_root": "reached no root; each counts at its closest point, and has no interval",
    "not_converged": "did not converge; each counts at its last point, and has no interval",
    "failed": "failed, and have no estimates",
    "unidentified": "were not identified, and have no estimates",
    "bad_panel": (
        "drew a panel with values that are not finite, or with more levels of a fixed effect "
        "than the first panel, and have no estimates"
    ),
}


@dataclass(frozen=True)
class Cell:
    """One model's replications at one point of the grid."""

    point: dict[str, Any]
    model: str
    status: NDArray[Any]
    estimates: pd.DataFrame
    std_errors: pd.DataFrame
    details: pd.DataFrame
    truth: "pd.Series[float]"
    notes: dict[str, int]

    @property
    def label(self) -> str:
        return ", ".join([self.model, *(f"{name} {value}" for name, value in self.point.items())])

    @property
    def warnings(self) -> list[str]:
        counts, total = Counter(self.status), len(self.status)
        return [
            f"{counts[status]:,} of {total:,} replications {consequence}."
            for status, consequence in _CONSEQUENCES.items()
            if counts[status]
        ] + [f"In {count:,} of {total:,}: {note}" for note, count in self.notes.items()]

    @property
    def j_p_values(self) -> Any:
        return special.chdtrc(self.details["j_df"], self.details["j_statistic"])

    def table(self, level: float) -> pd.DataFrame:
        rows = []
        for term, values in self.estimates.items():
            truth, std_errors = self.truth.get(term, np.nan), self.std_errors[term]
            errors = values - truth
            outside = errors.abs() - critical_value(level) * std_errors
            rows.append(
                {"term": term, "truth": truth, "mean": values.mean(), "median": values.median()}
                | _mean("bias", errors)
                | _root_mean_square("rmse", errors)
                | _root_mean_square("sd", values - values.mean(), lost=1)
                | {"median_std_error": std_errors.median()}
                | _rate("coverage", outside.dropna() <= 0)
                | {"estimates": values.count(), "intervals": std_errors.count()}
            )
        return pd.DataFrame(rows)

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
            self.std_errors.add_suffix("_std_error"),
            self.details.assign(j_p_value=self.j_p_values),
        )
        return pd.concat(parts, axis=1).rename_axis("replication").reset_index()


def _mean(name: str, values: Any) -> dict[str, float]:
    return {name: values.mean(), f"{name}_mc_error": values.sem()}


def _root_mean_square(name: str, errors: Any, lost: int = 0) -> dict[str, float]:
    """Its Monte Carlo error is by the delta method, and so does not assume normal estimates."""
    squares = errors**2 * errors.count() / max(errors.count() - lost, 1)
    root = np.sqrt(squares.mean())
    return {name: root, f"{name}_mc_error": squares.sem() / (2 * root) if root else 0.0}


def _rate(name: str, events: Any) -> dict[str, float]:
    rate = events.astype(float).mean()
    return {name: rate, f"{name}_mc_error": np.sqrt(rate * (1 - rate) / max(len(events), 1))}


@dataclass(frozen=True, repr=False, eq=False)
class Study(Saved):
    """The replications of `monte_carlo`. Every table starts with the grid's settings and `model`.

    A column that ends in `_mc_error` is the Monte Carlo standard error of the one before it.
    """

    economy: Economy
    models: dict[str, Model]
    _cells: tuple[Cell, ...]
    replications: int
    seed: int
    _versions: dict[str, str] = dataclasses.field(default_factory=versions)

    def __repr__(self) -> str:
        from jaxmarkup.simulation.text import describe_study

        return describe_study(self)

    @property
    def warnings(self) -> list[str]:
        """Every replication that did not converge, counted by cause."""
        return [f"{cell.label}: {message}" for cell in self._cells for message in cell.warnings]

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Bias, RMSE, standard deviation and coverage of each estimate.

        `truth` is the economy's value of the same name, averaged over the replications. Coverage
        is among the replications that have an interval, which `intervals` counts.
        """
        require_level(level)
        return self._stack(lambda cell: cell.table(level))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each model: statuses, J rejections at 1 - `level`, and correlations with the truth.

        `nearest_chosen` is how often the chosen minimum was, of those found, nearest the truth.
        """
        require_level(level)
        return self._stack(lambda cell: cell.summary(level))

    def draws(self) -> pd.DataFrame:
        """Every replication: its status, estimates, standard errors and J."""
        return self._stack(Cell.draws)

    def frame(self, replication: int, **settings: Any) -> pd.DataFrame:
        """The panel of one replication, to examine with `fit`. `settings` picks a grid point."""
        require_count("replication", replication, 0, self.replications - 1)
        with jax.enable_x64(True):
            key = draw_key(stream_of(self.seed, STREAM), replication)
        point = {} if hasattr(self.economy, "described") else self._cells[0].point | settings
        economy = dataclasses.replace(self.economy, **point)
        return economy._draw(key).to_frame()

    def _stack(self, table: Callable[[Cell], pd.DataFrame]) -> pd.DataFrame:
        labels = [pd.DataFrame([cell.point | {"model": cell.model}]) for cell in self._cells]
        tables = [
            label.merge(table(cell), how="cross", suffixes=("_setting", ""))
            for label, cell in zip(labels, self._cells, strict=True)
        ]
        return pd.concat(tables, ignore_index=True)
