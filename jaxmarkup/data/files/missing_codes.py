"""The codes that the user has named for a missing value, such as -1000."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.rows import Mask


def blank_codes(
    frame: pd.DataFrame, missing: Sequence[str], keys: Sequence[str]
) -> tuple[str, ...]:
    """In place, and by value, so that -1000 is found where it is written -1000.0. Gives notes."""
    codes: list[str | float] = list(missing)
    for text in missing:
        with contextlib.suppress(ValueError):
            # Stata stores -999.9 in single precision.
            codes += [number := float(text), float(np.float32(min(max(number, -3e38), 3e38)))]
    spared = {names.find(key, list(frame.columns)) for key in keys}
    found = {
        position: column.astype(object).isin(codes)
        for position, (name, column) in enumerate(frame.items() if codes else ())
        if name not in spared
    }
    counts = {position for position in found if _is_log_of_count(frame.iloc[:, position])}
    if not any(coded.any() for position, coded in found.items() if position not in counts):
        counts = set()  # the code can be meant for no other column
    notes = []
    for position, coded in found.items():
        column = frame.iloc[:, position]
        if position in counts and (ones := (column == 0) & coded & ~_filled(found)).any():
            coded = coded & ~ones
            notes.append(
                f"{column.name} is the log of a count, so its {ones.sum():,} zeros in rows with "
                "other data are kept as the log of one."
            )
        if coded.any():
            frame.isetitem(position, column.mask(coded).array)
    return tuple(notes)


def _is_log_of_count(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return False
    return bool(abs(column[column > 0].min() - np.log(2)) < 1e-3)


def _filled(found: dict[int, "pd.Series[bool]"]) -> Mask:
    """The rows in which every column that ever holds a code does."""
    return np.asarray(np.all([coded for coded in found.values() if coded.any()], axis=0))
