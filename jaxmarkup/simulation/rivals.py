"""The other answers that a study's intervals span, as a fit's do."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmarkup.estimation.search import DRAW_STATUSES, N_RIVALS
from jaxmarkup.estimation.terms import Named, counterpart
from jaxmarkup.gmm.hypothesis import Floats
from jaxmarkup.gmm.weak_sets import Lines, Weakness
from jaxmarkup.simulation.cells import Cell
from jaxmarkup.simulation.replication import Replication


class Rivals(NamedTuple):
    """By replication, and last by estimate. A place that has no rival is NaN."""

    estimates: Floats
    errors: Floats
    lines: Floats  # by field of `Lines`

    @classmethod
    def of(cls, result: Replication, other: Replication | None) -> "Rivals":
        """With a place for each minimum of the `other` estimator, which needs no proxy."""
        shape = *result.status.shape, 1 + N_RIVALS, len(result.estimates)
        (values, errors), lines = np.full((2, *shape), np.nan), _lines(result)
        if other is not None:
            lasts = np.asarray(result.residual_lasts)
            needed = lasts & (np.asarray(other.status) < DRAW_STATUSES.index("not_converged"))
            names, lines[lasts] = [*other.estimates], np.nan
            theirs = (
                _chosen_first(other.estimates, other.rival_estimates),
                _chosen_first(other.std_errors, other.rival_errors),
                _lines(other),
            )
            for at, name in enumerate(result.estimates):
                if (source := counterpart(name, names)) is not None:
                    for ours, found in zip((values, errors, lines), theirs, strict=True):
                        ours[..., at][needed] = found[..., names.index(source)][needed]
        return cls(
            np.concatenate([result.rival_estimates, values], -2),
            np.concatenate([result.rival_errors, errors], -2),
            lines,
        )

    def table(self, cell: Cell) -> pd.DataFrame | None:
        replication, rival = np.nonzero(np.isfinite(self.estimates).any(2))
        if not len(replication):
            return None
        values, spreads = (
            pd.DataFrame(part[replication, rival], columns=cell.estimates.columns)
            for part in (self.estimates, self.errors)
        )
        return values.join(spreads.add_suffix("_std_error")).assign(replication=replication)

    def weak_table(self, cell: Cell) -> pd.DataFrame | None:
        is_weak = Lines(*self.lines.swapaxes(0, 1)).is_weak & cell.std_errors.notna().to_numpy()
        replication, term = np.nonzero(is_weak)
        table = pd.DataFrame(self.lines[replication, :, term], columns=Lines._fields)
        return table.assign(replication=replication, term=term) if len(table) else None


def _chosen_first(chosen: Named, others: Array) -> Floats:
    return np.concatenate([np.stack([*chosen.values()], -1)[..., None, :], others], -2)


def _lines(result: Replication) -> Floats:
    estimates = np.stack([*result.estimates.values()], -1)
    if result.weakness is None:
        return np.full((*estimates.shape[:-1], len(Lines._fields), estimates.shape[-1]), np.nan)
    with np.errstate(all="ignore"):  # a replication that failed has any values
        return np.stack(Weakness(*map(np.asarray, result.weakness)).lines(estimates), -2)
