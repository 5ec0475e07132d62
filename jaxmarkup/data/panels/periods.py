"""Counting periods, from years, dates, quarters or months."""

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmarkup.data.panels import spellings
from jaxmarkup.data.panels.rows import Describe, Floats, Mask, Positions
from jaxmarkup.data.panels.spellings import MONTHS_IN
from jaxmarkup.errors import InputError


@dataclass(frozen=True)
class Periods:
    counts: Floats  # from zero; NaN where the time is missing
    origin: int
    every: int
    frequency: str | None  # None if the column counted the periods itself
    # Why the lags cannot be trusted. It stops a fit, and not the opening of a saved one.
    fault: str | None = None

    @cached_property
    def strays(self) -> Mask:
        """The rare rows that lie further from the others' periods than those span."""
        common = _common(self.counts)
        if not len(common):
            return np.zeros(len(self.counts), bool)
        reach = max(np.ptp(common), 3)
        far = (self.counts > common.max() + reach) | (self.counts < common.min() - reach)
        return np.asarray(far, bool)

    def label(self, period: int) -> int | str:
        count = self.origin + self.every * int(period)
        if self.frequency in (None, "year"):
            return count
        year, part = divmod(count, 12 // MONTHS_IN[self.frequency])
        if self.frequency == "month":
            return f"{year}-{part + 1:02}"
        return f"{year}{self.frequency[0].upper()}{part + 1}"

    def notes(
        self, name: str, stated_every: int | None, empty: Mask, describe: Describe
    ) -> tuple[str, ...]:
        notes = []
        if len(strays := np.flatnonzero(self.strays & ~empty)):
            notes.append(
                f"The period of {describe(strays[0])} lies far from all others "
                f"({len(strays):,} such in all). If it is mistyped, correct it."
            )
        if stated_every is None and self.every > 1:
            notes.append(
                f"The values of {name} are {self.every} {self.frequency or 'period'}s apart, so a "
                f"lag spans that long. To confirm it, set every to {self.every}."
            )
        return tuple(notes)


@dataclass(frozen=True)
class _Times:
    """A column of times, whose distinct values are read once each."""

    name: str
    codes: Positions  # of each row's value
    unit: Positions
    every: int | None
    describe: Describe

    def by_row(self, values: ArrayLike) -> Floats:
        return np.append(np.asarray(values, float), np.nan)[self.codes]

    def refusal(self, code: int, why: str) -> InputError:
        row = self.describe(int(np.argmax(self.codes == code)))
        return InputError(
            f"Column {self.name!r} {why}, but {row} does not. Use years, dates such as 2001-12-31, "
            "quarters such as 2001Q4, or number the periods 1, 2, 3, ..."
        )

    def decisive(self, oddities: Iterable[list[bool]], what: str) -> str | None:
        """If a few rows alone, which may be mistyped, decide how all are read."""
        for odd in oddities:
            rows = np.flatnonzero(self.by_row(odd) == 1)
            if len(rows) and _is_rare(len(rows), len(self.codes)):
                row = self.describe(int(rows[0]))
                return f"In {self.name!r}, {row} {what}. Correct that row, or remove it."
        return None


def count_periods(
    column: pd.Series, unit: Positions, frequency: str | None, every: int | None, describe: Describe
) -> Periods:
    """`column` has no blank text, and `unit` is what a lag follows."""
    if frequency not in (None, *MONTHS_IN):
        raise InputError(f"frequency must be one of {', '.join(MONTHS_IN)}, not {frequency!r}.")
    if every is not None and not (isinstance(every, int | np.integer) and 1 <= every <= 1000):
        raise InputError(f"every must be a whole number of periods from 1 to 1,000, not {every!r}.")
    codes, distinct = pd.factorize(column)
    times = _Times(str(column.name), codes, unit, every, describe)
    numbers = np.array([_number(cell) for cell in distinct])
    if 2 * np.isnan(numbers).sum() > len(numbers):
        return _from_dates(times, list(distinct), frequency)
    if (odd := ~(numbers == np.round(numbers)) | (abs(numbers) > 1e9)).any():
        why = "must count periods in whole numbers below a billion"
        raise times.refusal(int(odd.argmax()), why)
    texts = [str(int(number)) for number in numbers]
    if (dates := spellings.unpacked_dates(texts)) is not None:
        return _from_dates(times, dates, frequency)
    if frequency not in (None, "year"):
        raise InputError(f"Column {times.name!r} counts periods already. Leave frequency out.")
    return _from_counts(times, times.by_row(numbers), texts)


def _from_counts(times: _Times, counts: Floats, texts: list[str]) -> Periods:
    periods = _spaced(times, counts, None)
    misfits = ([not re.fullmatch(form, text) for text in texts] for form in spellings.PACKED)
    fault = times.decisive(misfits, "is no date, although the others are") or periods.fault
    if times.every is None and _counts_days(counts, times.unit):
        row = times.describe(int(times.codes.argmax()))
        fault = (
            f"Column {times.name!r} seems to count days, as in {row}, which is how a date looks "
            "that has lost its format. Format the column as dates, such as 2001-12-31, or number "
            "the periods 1, 2, 3, ..."
        )
    return dataclasses.replace(periods, fault=fault)


def _from_dates(times: _Times, cells: list[object], frequency: str | None) -> Periods:
    both_orders = spellings.readings(cells)
    possible = [dates for dates in both_orders if None not in dates]
    if not possible:
        nearest = min(both_orders, key=lambda dates: dates.count(None))
        raise times.refusal(nearest.index(None), "must hold periods")
    calendars = []
    for dates in possible:
        stated, months, days = zip(*dates, strict=True)
        length = frequency or (stated[0] if len(set(stated)) == 1 else None)
        length = length or _frequency(times.by_row(months) + times.by_row(days) / 31, times.unit)
        if length is not None:
            calendars.append(_spaced(times, times.by_row(months) // MONTHS_IN[length], length))
    unread = ([date is None for date in dates] for dates in both_orders)
    fault = times.decisive(unread, "alone says whether the day or the month is first")
    if not calendars:
        raise InputError(
            fault
            or f"A firm's dates in {times.name!r} are mostly less than a month apart. Aggregate "
            "them, or number the periods 1, 2, 3, ..."
        )
    if not np.array_equal(calendars[0].counts, calendars[-1].counts, equal_nan=True):
        raise InputError(
            f"In {times.name!r} it is unclear whether the day or the month comes first, as in "
            f"{cells[-1]!r}. Write dates as 2001-12-31."
        )
    if fault is None or calendars[0].frequency == "year":  # a year is the same in either order
        return calendars[0]
    return dataclasses.replace(calendars[0], fault=fault)


def _is_rare(count: int, among: int) -> bool:
    return among >= 20 and count <= max(1, among / 200)


def _common(values: Floats) -> Floats:
    """The periods that hold more than a few stray rows."""
    counts = pd.Series(values).value_counts()
    most = counts.max()
    return np.sort(counts.index[[not _is_rare(count, most) for count in counts]].to_numpy(float))


def _number(cell: Any) -> float:
    try:
        return float(cell) if isinstance(cell, str) or not hasattr(cell, "year") else np.nan
    except (TypeError, ValueError):
        return np.nan


def _usual_gap(times: Floats, unit: Positions) -> int | None:
    """The commonest distance between a firm's times."""
    order = np.lexsort((times, unit))
    gaps = np.diff(times[order])[(np.diff(unit[order]) == 0) & (unit[order][1:] >= 0)]
    gaps = gaps[gaps > 0]
    return int(np.bincount(np.round(gaps).astype(int)).argmax()) if len(gaps) else None


def _counts_days(numbers: Floats, unit: Positions) -> bool:
    """Excel counts them from 1900, Stata and SAS from 1960, and R from 1970."""
    if ((numbers < 3000) | (numbers > 80_000)).any():
        return False
    gap = _usual_gap(numbers, unit) or 0
    return any(abs(gap - 30.4 * months) < 3 for months in MONTHS_IN.values())


def _frequency(months: Floats, unit: Positions) -> str | None:
    """Fiscal years end in any month."""
    usual = _usual_gap(months, unit)
    if usual is None or usual > 8:
        return "year"
    return {0: None, 3: "quarter", 6: "half"}.get(usual, "month")


def _spaced(times: _Times, values: Floats, frequency: str | None) -> Periods:
    name, every, describe = times.name, times.every, times.describe
    known = np.unique(values[np.isfinite(values)]).astype(np.int64)
    origin = int(known[0]) if len(known) else 0
    fault, common = None, _common(values).astype(np.int64)
    if every is None:
        every = max(int(np.gcd.reduce(known - origin)), 1)
        if len(common) > 1 and (usual := int(np.gcd.reduce(common - common[0]))) > every:
            fault = (
                f"The values of {name!r} are {usual} periods apart, except in "
                f"{describe(int(((values - common[0]) % usual > 0).argmax()))}, which would cost "
                "the other rows their lags. Correct that row, or remove it."
            )
    if (odd := (values - origin) % every > 0).any():
        raise InputError(
            f"every is {every}, but {describe(int(odd.argmax()))} is not a multiple of {every} "
            f"periods after the first {name}. Remove such rows, or number the waves 1, 2, 3, ..."
        )
    return Periods((values - origin) / every, origin, int(every), frequency, fault)
