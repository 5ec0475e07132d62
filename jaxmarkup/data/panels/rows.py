"""Arrays by row, and what the functions that a panel depends on may know about it."""

from collections.abc import Callable, Hashable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmarkup.errors import InputError

Floats = NDArray[np.float64]
Positions = NDArray[np.int64]
Mask = NDArray[np.bool_]
Label = Hashable  # of a category, a group or a period: a number, a text or a date
Categories = tuple[Positions, list[Label]]  # codes, which are -1 where missing, and their labels
Describe = Callable[[int], str]  # names a row in a message


class Located(Protocol):
    _unit: Positions

    @property
    def _order(self) -> Positions:
        """The rows that have a firm and a period, by firm and then period."""

    @property
    def _period(self) -> Positions: ...

    def __len__(self) -> int: ...

    def _earlier_rows(self, periods: int) -> Positions: ...

    def _describe(self, position: int) -> str: ...


# What a file says of a column: its `label` and, from Stata, its `type`, `width` and `format`.
Variable = dict[str, str]
VARIABLES = "variables"  # the key under which a frame's `attrs` hold those


def log_or_missing(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan))


def in_input_order(panel: Located, ordered: ArrayLike) -> Floats:
    values = np.full(len(panel), np.nan)
    values[panel._order] = np.asarray(ordered)
    return values


def later_rows(earlier: Positions) -> Positions:
    """For each row, the row that has it as its earlier one, or -1."""
    later = np.full(len(earlier), -1)
    later[earlier[earlier >= 0]] = np.flatnonzero(earlier >= 0)
    return later


def require_indicator(panel: Located, text: str, values: Floats) -> None:
    odd = np.flatnonzero(np.isfinite(values) & (values != 0) & (values != 1))
    if len(odd):
        raise InputError(
            f"{text} must be 0 or 1, but is {values[odd[0]]:g} in {panel._describe(odd[0])}. "
            "Recode it as an indicator."
        )
