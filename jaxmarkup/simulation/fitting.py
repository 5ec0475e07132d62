"""A GMM estimator in a study: its programs over a chunk of panels, and the verdicts on them."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxmarkup.batch.chunks import Indices
from jaxmarkup.batch.trees import by_group
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.selection import select
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.compiled import fit_bytes
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.models.fitting import review
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results.contract.estimator import Estimator, Unidentified
from jaxmarkup.simulation.cells import Cell
from jaxmarkup.simulation.economies.base import Simulation
from jaxmarkup.simulation.groups import Bucket, Label
from jaxmarkup.simulation.replication import Replication, estimate_chunk
from jaxmarkup.simulation.rivals import Rivals

_Outcome = tuple[Replication, Rivals]


class Chunk(NamedTuple):
    """Panels by replication and, if there are several, by point of the grid."""

    simulations: Simulation
    indices: Indices  # without those that only fill the chunk
    n_points: int
    brief: bool


class Fitting:
    def __init__(
        self, model: Model, first: pd.DataFrame, by: str | None, buckets: Sequence[Bucket]
    ) -> None:
        """Refuses a model that does not suit the first panel."""
        self.model, self.by, self.buckets, needs = model, by, buckets, model._needs()
        panel = Panel(first, id="firm", time="year", product=model._product)
        for group in select(panel, needs, by, None).groups:
            try:
                model._require_size(group.sample)
            except InputError as error:
                raise InputError(f"In {by} {group.label}: {error}" if by else str(error)) from None
        for category in set(needs.categories) - set(first):
            raise InputError(
                f"In a study, a fixed effect must be one of the economy's columns, not {category}."
            )
        self.levels = tuple(first[category].nunique() for category in needs.categories)

    def accelerator_bytes(self, n_periods: int) -> float:
        return max(
            len(labels) * fit_bytes(lines * n_periods, self.model._effort)
            for labels, lines in self.buckets
        )

    def run(self, chunk: Chunk) -> list[list[_Outcome]]:
        """By point and bucket, with the axes of the replications and of the bucket's groups."""
        by_bucket = [self._in_bucket(chunk, bucket) for bucket in self.buckets]
        return [[*outcomes] for outcomes in zip(*by_bucket, strict=True)]

    def _in_bucket(self, chunk: Chunk, bucket: Bucket) -> list[_Outcome]:
        results, other = self._estimated(self.model, chunk, bucket), self.model._without_proxy
        lasts = any(one.residual_lasts[: len(chunk.indices)].any() for one in results)
        if other is None or not lasts:
            return [(result, Rivals.of(result, None)) for result in results]
        pairs = zip(results, self._estimated(other, chunk, bucket), strict=True)
        return [(pair[0], Rivals.of(*pair)) for pair in pairs]

    def _estimated(self, model: Estimator, chunk: Chunk, bucket: Bucket) -> list[Replication]:
        results = estimate_chunk(
            model,
            chunk.simulations,
            np.array(bucket.labels, float),
            np.array([label for one in self.buckets for label in one.labels], float),
            by=self.by,
            lines=bucket.lines,
            levels=self.levels,
            groups=chunk.n_points,
            brief=chunk.brief,
        )
        return by_group(results, chunk.n_points, axis=1)

    def cells(
        self, point: dict[str, object], name: str, outcomes: Sequence[_Outcome]
    ) -> Iterator[Cell]:
        found = {
            label: jax.tree.map(
                lambda leaf, at=at: leaf[:, at], (Replication(*result), Rivals(*rivals))
            )
            for bucket, (result, rivals) in zip(self.buckets, outcomes, strict=True)
            for at, label in enumerate(bucket.labels)
        }
        for label in sorted(found, key=lambda label: label or 0):
            result, rivals = found[label]
            cell = _cell(point, name, label, self.model, result)
            yield dataclasses.replace(cell, rivals=rivals.table(cell), weak=rivals.weak_table(cell))


def _cell(
    point: dict[str, object], name: str, label: Label, model: Model, result: Replication
) -> Cell:
    """Judge each replication, stacked in NumPy arrays, as `fit` would judge its panel."""
    status = np.array(DRAW_STATUSES, object)[result.status]
    notes: Counter[str] = Counter()
    for index in np.flatnonzero(result.sound):
        try:
            checks = {key: np.asarray(value[index]) for key, value in result.checks.items()}
            notes.update(model._review(checks))
            review.require_enough_moments(model, int(result.details["j_df"][index]))
            if status[index] == "converged":
                review.require_identified(model, np.asarray(result.singular_values[index]))
        except Unidentified as error:
            status[index] = "unidentified"
            notes[str(error)] += 1
    status[~result.sound] = "bad_panel"
    lost = np.isin(status, ("failed", "unidentified", "bad_panel"))
    estimates, errors, details = (
        pd.DataFrame(values).astype(float)
        for values in (result.estimates, result.std_errors, result.details)
    )
    estimates[lost] = details[lost] = errors[status != "converged"] = np.nan
    means = pd.DataFrame(result.truth)[result.sound].mean()
    return Cell(point, name, status, estimates, errors, details, means, dict(notes), label)
