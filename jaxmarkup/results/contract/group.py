"""One group's results, as plain NumPy and pandas values."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.positions import by_position
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Contenders
from jaxmarkup.gmm.hypothesis import ChiSquared
from jaxmarkup.gmm.weak_sets import Weakness
from jaxmarkup.results.contract.joint import Joint, Rival
from jaxmarkup.results.contract.ranges import within_range
from jaxmarkup.results.contract.verdict import UNJUDGED, Verdict

Floats = NDArray[np.float64]
Label = Hashable  # of a group: a value of the column `by`, or None if there are no groups

_KEPT_ON_FAILURE = (
    *("label", "rows", "cluster", "cluster_labels", "n_rows", "n_obs", "n_firms", "n_clusters"),
    "minima",
    "restart",  # an earlier release saved such a group's draws, which are replayed from here
)


@dataclass(frozen=True, eq=False)
class Restart:
    """What the bootstrap needs to take up the estimation again."""

    sample: Sample
    parameters: Floats
    first_parameters: Floats  # of the first step
    moments: Floats
    whitener: Floats
    contenders: Contenders
    reported: NDArray[np.int64]  # where the group's rows lie in the sample
    stream: str  # of random draws; a group's windows share one
    brief: bool  # how the fit's programs were compiled
    placeholders: dict[str, str]  # the problem's name for each estimate and per-row value
    weakness: Weakness | None
    directions: Floats | None  # the parameters' loadings, in its coordinates

    def problem(self, model: Any) -> Problem:
        """The problem that the fit solved, with its columns by position; too large to keep."""
        problem: Problem = compiled.prepare(*by_position(model, self.sample), brief=self.brief)[0]
        return problem


@dataclass(frozen=True, kw_only=True)
class GroupFit:
    label: Label
    status: str
    rows: NDArray[np.int64]
    cluster: NDArray[np.int64]  # of each of those rows
    cluster_labels: NDArray[np.generic]
    n_rows: int  # more than `rows` in a window, which reports only its middle
    n_obs: int
    n_firms: int
    n_clusters: int
    reason: str | None = None  # why there are no estimates
    warnings: tuple[str, ...] = ()
    verdict: Verdict = UNJUDGED
    estimates: dict[str, float] = field(default_factory=dict)
    influence: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # estimates by clusters
    overidentification: ChiSquared | None = None
    tests: dict[str, ChiSquared] = field(default_factory=dict)  # by null hypothesis
    minima: pd.DataFrame = field(default_factory=pd.DataFrame)
    rivals: tuple[Rival, ...] = ()
    on_revenue: bool = False  # its output is evidently revenue, which gives no level of markups
    observations: dict[str, Floats] = field(default_factory=dict)
    restart: Restart | Callable[[], Restart] | None = None  # a saved fit has to be solved again

    @property
    def resumable(self) -> Restart:
        assert self.restart is not None, "only a group with estimates can be taken up again"
        return self.restart() if callable(self.restart) else self.restart

    def failed(self, status: str, verdict: Verdict) -> "GroupFit":
        """Without any result, so that no table can show one. The minima stay, to explain it."""
        kept = {name: getattr(self, name) for name in _KEPT_ON_FAILURE}
        return GroupFit(status=status, reason=verdict.text, verdict=verdict, **kept)

    @property
    def messages(self) -> list[str]:
        return [f"Not estimated. {self.reason}"] if self.reason else list(self.warnings)

    @property
    def verdict_columns(self) -> dict[str, str]:
        return dict(zip(("verdict", "verdict_reason", "next_step"), self.verdict, strict=True))

    @property
    def j_columns(self) -> dict[str, float]:
        test = self.overidentification or ChiSquared(np.nan, 0, np.nan)
        return {f"j_{name}": value for name, value in test._asdict().items()}

    @property
    def covariance(self) -> Floats:
        return self.influence @ self.influence.T

    def influence_on(self, name: str) -> Floats:
        row: Floats = self.influence[list(self.estimates).index(name)]
        return row

    def std_error(self, name: str) -> float:
        return float(np.linalg.norm(self.influence_on(name)))

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def joint(self) -> Joint:
        return Joint(self.estimates, self.covariance, rivals=self.rivals)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        return within_range(self.estimates, *self.joint.interval(level))

    @property
    def notes(self) -> list[str]:
        """How the estimates were reached."""
        if len(self.minima) < 2:
            return []
        return [f"Of {len(self.minima)} minima, chose {self.minima['reason'].iloc[0]}."]
