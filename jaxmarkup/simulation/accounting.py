"""`markups` in a study: its ranges for the markup and for its growth, beside the truth."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxmarkup.batch.trees import by_group
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.fitting import fit_accounts
from jaxmarkup.models.accounts.industry import Reweighted
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.accounts.scale import measured_scale
from jaxmarkup.models.accounts.statistics import TOTAL, growth, mean_over_periods, ratio
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.simulation.cells import RANGE_LEVEL, Cell
from jaxmarkup.simulation.economies.base import Simulation
from jaxmarkup.simulation.fitting import Chunk
from jaxmarkup.simulation.groups import Bucket, Label

_TERMS = ["markup", "growth"]
_DRAWS = 400
_TRUE_MARKUPS = {"true_markup": "true_markup", "true_log_markup": "exp(true_log_markup)"}


class Reading(NamedTuple):
    """Each field has a value for each of the terms."""

    estimates: Sequence[float]
    lows: Sequence[float]
    highs: Sequence[float]
    truth: Sequence[float]


class Accounting:
    """Its estimates are ratios of totals, which NumPy takes on the host."""

    levels = ()

    def __init__(
        self, model: Accounts, first: pd.DataFrame, by: str | None, buckets: Sequence[Bucket]
    ) -> None:
        """Refuses a model that does not suit the first panel."""
        industries = (label for bucket in buckets for label in bucket.labels if label is not None)
        self.model, self.by = model, by
        self.labels: list[Label] = [None, *sorted(industries)]
        self._read(first, 0)

    def accelerator_bytes(self, n_periods: int) -> float:
        return 0

    def run(self, chunk: Chunk) -> list[Floats]:
        """By point, with the axes of the replications, the groups and a `Reading`."""
        return [
            np.array([self._replicate(panels, *pair) for pair in enumerate(chunk.indices.tolist())])
            for panels in by_group(chunk.simulations, chunk.n_points, axis=1)
        ]

    def cells(self, point: dict[str, object], name: str, results: Floats) -> Iterator[Cell]:
        for label, readings in zip(self.labels, results.transpose(1, 2, 0, 3), strict=True):
            estimates, lows, highs, truth = (
                pd.DataFrame(part, columns=_TERMS) for part in readings
            )
            status = np.where(estimates["markup"].isna(), "failed", "converged").astype(object)
            absent = "j_statistic", "j_df", "minima", "nearest_chosen"
            details = pd.DataFrame(np.nan, estimates.index, absent)
            errors = estimates * np.nan
            ranges = lows.add_suffix("_low").join(highs.add_suffix("_high"))
            yield Cell(
                point, name, status, estimates, errors, details, truth.mean(), {}, label, ranges
            )

    def _replicate(self, panels: Simulation, position: int, number: int) -> Floats:
        try:
            return self._read(jax.tree.map(lambda leaf: leaf[position], panels).to_frame(), number)
        except InputError:  # the study counts it as failed
            return self._blank()

    def _blank(self) -> Floats:
        return np.full((len(self.labels), len(Reading._fields), len(_TERMS)), np.nan)

    def _read(self, frame: pd.DataFrame, seed: int) -> Floats:
        panel = Panel(frame, id="firm", time="year")
        model = self.model._quoted(panel)
        fitted = fit_accounts(model, panel, (self.by, None, None), _DRAWS, seed, False)
        scale = measured_scale(fitted.scale_profile, RANGE_LEVEL) or model.assumed_scale
        true_markup = next((text for name, text in _TRUE_MARKUPS.items() if name in frame), None)
        sales, years = panel._read(model.sales), panel._read("year").astype(int)
        at_cost = sales / (panel._read(true_markup) if true_markup else np.nan)

        def reading(found: Reweighted, rows: slice | Positions) -> Reading:
            totals = [np.bincount(years[rows], amounts[rows]) for amounts in (sales, at_cost)]
            path = ratio(*np.array(totals, float))
            truth = mean_over_periods(path), growth(path, np.arange(len(path), dtype=float), 1)
            said = found.statements(RANGE_LEVEL, scale)
            trend = said.readings[TOTAL].estimate if TOTAL in said.readings else np.nan
            lows, highs = zip(said.markup, said.growth, strict=True)
            return Reading((said.over_cost.estimate, trend), lows, highs, [*map(float, truth)])

        readings = self._blank()
        readings[0] = reading(fitted.whole, slice(None))
        for industry in fitted.industries if self.by else ():
            if industry.label in self.labels:
                at = self.labels.index(industry.label)
                readings[at] = reading(industry.reweighted, industry.rows)
        return readings
