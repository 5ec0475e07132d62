"""The result of a Monte Carlo study."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import jax
import pandas as pd

from jaxmarkup.batch.draws import draw_key, stream_of
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import require_count
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results import digest
from jaxmarkup.results.contract.identity import kind_of
from jaxmarkup.results.formats.archive import Record, Writer
from jaxmarkup.results.formats.grids import element, html_with_stops, text_lines
from jaxmarkup.results.formats.text import paragraph, warning_lines
from jaxmarkup.results.formats.values import encode, write_column, write_frame
from jaxmarkup.results.records import write_specification
from jaxmarkup.results.result import Saved
from jaxmarkup.results.tables import Interval, require_level
from jaxmarkup.simulation.cells import Cell, study_grid
from jaxmarkup.simulation.economies.base import Economy
from jaxmarkup.version import versions

STREAM = "monte carlo"
CELL_TABLES = "estimates", "std_errors", "details"
OPTIONAL_TABLES = "ranges", "rivals", "weak"


@dataclass(frozen=True, repr=False, eq=False)
class Study(Saved):
    """The replications of `monte_carlo`. Every table starts with the grid's settings and `model`.

    With `by` it has `group` too. A column that ends in `_mc_error` is the Monte Carlo standard
    error of the one before it.
    """

    economy: Economy
    models: dict[str, Model | Accounts]
    _cells: tuple[Cell, ...]
    replications: int
    seed: int
    by: str | None = None
    _versions: dict[str, str] = dataclasses.field(default_factory=versions)

    def __repr__(self) -> str:
        return describe_study(self)

    @property
    def warnings(self) -> list[str]:
        """Every replication that did not converge, counted by cause."""
        return [f"{cell.label}: {message}" for cell in self._cells for message in cell.warnings]

    @property
    def _concise_warnings(self) -> list[str]:
        labels = [cell.label for cell in self._cells]
        pairs = ((at, text) for at, cell in enumerate(self._cells) for text in cell.warnings)

        def where(places: list[int]) -> str:
            if len(places) == len(labels) > 1:
                return "Everywhere"
            return (
                "; ".join(labels[at] for at in places)
                if len(places) < 4
                else f"In {len(places)} of {len(labels)} cases"
            )

        return [f"{where(places)}: {text}" for places, text in digest.merged(pairs)]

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
        """Every replication: its status, estimates, standard errors, J and the trend in markups."""
        return self._stack(Cell.draws)

    @as_declared
    def frame(self, replication: int, **settings: object) -> pd.DataFrame:
        """The panel of one replication, to examine with `fit`. `settings` picks a grid point."""
        return self._drawn(replication, self._cells[0].point | settings)

    def _drawn(self, replication: int, point: dict[str, object]) -> pd.DataFrame:
        require_count("replication", replication, 0, self.replications - 1)
        with jax.enable_x64(True):
            key = draw_key(stream_of(self.seed, STREAM), replication)
        is_stored = hasattr(self.economy, "described")
        economy = self.economy if is_stored else dataclasses.replace(self.economy, **point)
        return economy._draw(key).to_frame()

    @property
    def _title(self) -> str:
        return f"Monte Carlo study of {', '.join(self.models)} in {kind_of(self.economy)}"

    def _html(self, level: float = 0.95, interval: Interval = "percentile") -> str:
        return element(_introduction(self, level)) + html_with_stops(study_grid(self._cells, level))

    def _record(self, writer: Writer) -> tuple[str, Record]:
        return "study", {
            "economy": write_specification(self.economy),
            "models": {name: write_specification(model) for name, model in self.models.items()},
            "replications": self.replications,
            "seed": self.seed,
            "by": self.by,
            "versions": self._versions,
            "cells": [
                {
                    "point": encode(cell.point),
                    "model": cell.model,
                    "status": write_column(cell.status, writer),
                    **{name: write_frame(getattr(cell, name), writer) for name in CELL_TABLES},
                    "truth": encode(cell.truth.to_dict()),
                    "notes": cell.notes,
                    "group": cell.group,
                    **{
                        name: write_frame(table, writer)
                        for name in OPTIONAL_TABLES
                        if (table := getattr(cell, name)) is not None
                    },
                }
                for cell in self._cells
            ],
        }

    def _stack(self, table: Callable[[Cell], pd.DataFrame]) -> pd.DataFrame:
        labels = [pd.DataFrame([cell.point | {"model": cell.model}]) for cell in self._cells]
        if self.by is not None:
            labels = [
                label.assign(group=pd.Series([cell.group], dtype=object))
                for label, cell in zip(labels, self._cells, strict=True)
            ]
        tables = [
            label.merge(table(cell), how="cross", suffixes=("_setting", ""))
            for label, cell in zip(labels, self._cells, strict=True)
        ]
        return pd.concat(tables, ignore_index=True)


def describe_study(study: Study, *, level: float = 0.95, warnings: bool = True) -> str:
    lines = paragraph(_introduction(study, level)) + text_lines(study_grid(study._cells, level))
    return "\n".join(lines + warning_lines(study._concise_warnings if warnings else []))


def _introduction(study: Study, level: float) -> str:
    return (
        f"{study.replications:,} replications of {kind_of(study.economy)}, seed {study.seed}. "
        f"Intervals are at {100 * level:g}% and tests at {100 - 100 * level:.3g}%; Monte Carlo "
        "errors are in parentheses."
    )
