"""Which cells of a table may leave a secure room."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.options import is_number
from jaxmarkup.errors import InputError, require_count

NEIGHBOURS = 5
DOMINANCE = 0.85
SECONDARY = "others could be worked out from it"


@dataclass(frozen=True)
class Rules:
    min_cell: int
    dominance: float
    firm: Any  # by row of the panel
    size: Floats

    def __post_init__(self) -> None:
        require_count("min_cell", self.min_cell, 3)
        if not (is_number(self.dominance) and 0 < self.dominance <= 1):
            raise InputError(f"dominance must be a share such as 0.85, not {self.dominance}.")

    def count(self, rows: Any) -> int:
        return len(np.unique(self.firm[rows]))

    def fault(self, rows: Any) -> str:
        """Why a statistic of these rows may not be shown, or nothing."""
        firms = np.unique(self.firm[rows], return_inverse=True)[1]
        sizes = np.sort(np.bincount(firms, np.nan_to_num(self.size[rows])))
        if 0 < len(sizes) < self.min_cell:
            return "too few firms"
        return "two firms dominate" * bool(sizes[-2:].sum() > self.dominance * sizes.sum())

    def protect(
        self, faults: dict[Any, str], rows: Mapping[Any, Any], parts: Sequence[Hashable]
    ) -> bool:
        """A total less the parts shown gives the blanked ones together, which must pass too.

        The smallest parts are blanked until they do. Returns whether any was.
        """
        shown = sorted((key for key in parts if not faults[key]), key=lambda key: -len(rows[key]))
        hidden = [rows[key] for key in parts if faults[key]]
        before = len(shown)
        while hidden and shown and self.fault(np.concatenate(hidden)):
            faults[key := shown.pop()] = SECONDARY
            hidden.append(rows[key])
        return len(shown) < before


def smoothed_quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """Each is the mean of the nearest few firms' values, so that it is no single firm's."""
    order = np.argsort(values)
    places = np.searchsorted(weights[order].cumsum(), np.asarray(levels) * weights.sum())
    firsts = np.clip(places - NEIGHBOURS // 2, 0, max(len(values) - NEIGHBOURS, 0))
    return np.array([values[order[first : first + NEIGHBOURS]].mean() for first in firsts])


def blanked(table: pd.DataFrame) -> pd.DataFrame:
    table = table.reset_index(drop=True)
    table.loc[table["blanked"] != "", table.select_dtypes(float).columns] = np.nan
    return table


def withheld(labels: "pd.Series[Any]", firms: Any) -> "pd.Series[Any]":
    """The label of a group of one or two firms may be a firm's name."""
    small = (firms < 3) & labels.notna()
    numbers = pd.Series(pd.factorize(labels.where(small))[0] + 1, labels.index)
    return labels.astype(object).mask(small, "withheld " + numbers.astype(str))
