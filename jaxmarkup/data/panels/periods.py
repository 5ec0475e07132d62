"""Counting periods, from years, dates, quarters or months."""

import dataclasses
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.data.panels.rows import Floats
from jaxmarkup.errors import InputError

MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}

_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR, _GAP, _CLOCK = r"(?P<year>\d{4})", r"[-/.:, ]*", r"(?:[t ]\d{1,2}:\d\d.*)?"
_NAME = rf"(?P<name>{'|'.join(_NAMES)})[a-z]*"
# Spellings that say their own frequency, then those of a day.
_SPELLINGS: list[tuple[str | None, str]] = [
    ("quarter", rf"{_YEAR}{_GAP}q(?P<part>[1-4])"),
    ("quarter", rf"q(?P<part>[1-4]){_GAP}{_YEAR}"),
    ("half", rf"{_YEAR}{_GAP}[hs](?P<part>[12])"),
    ("month", rf"{_YEAR}(?:[-/]|{_GAP}m)(?P<part>0?[1-9]|1[0-2])"),
    ("month", rf"(?P<part>0?[1-9]|1[0-2])[-/]{_YEAR}"),
    ("month", rf"{_NAME}{_GAP}{_YEAR}"),
    (None, rf"{_YEAR}[-/.](?P<part>0?[1-9]|1[0-2])[-/.](?P<day>\d\d?){_CLOCK}"),
    (None, rf"(?P<day>\d\d?){_GAP}{_NAME}{_GAP}{_YEAR}{_CLOCK}"),
    (None, rf"{_NAME}{_GAP}(?P<day>\d\d?)[, ]+{_YEAR}{_CLOCK}"),
]
_PACKED = {
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3][0-9])": r"\1-\2-\3",
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])": r"\1-\2",
    r"((?:19|20)\d\d)([1-4])": r"\1q\2",
}
_EITHER_ORDER = rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_CLOCK}"


@dataclass(frozen=True)
class Periods:
    counts: Floats  # from zero; NaN where the time is missing
    origin: int
    every: int
    frequency: str | None  # None if the column counted the periods itself
    # Why the lags cannot be trusted. It stops a fit, and not the opening of a saved one.
    fault: str | None = None

    @cached_property
    def strays(self) -> NDArray[np.bool_]:
        """The rare rows that lie further from the others' periods than those span."""
        common = _common(self.counts)
        if not len(common):
            return np.zeros(len(self.counts), bool)
        reach = max(np.ptp(common), 3)
        far = (self.counts > common.max() + reach) | (self.counts < common.min() - reach)
        return np.asarray(far, bool)

    def label(self, period: int) -> Any:
        count = self.origin + self.every * int(period)
        if self.frequency in (None, "year"):
            return count
        year, part = divmod(count, 12 // MONTHS_IN[self.frequency])
        if self.frequency == "month":
            return f"{year}-{part + 1:02}"
        return f"{year}{self.frequency[0].upper()}{part + 1}"


def count_periods(
    column: "pd.Series[Any]",
    unit: NDArray[np.int64],
    frequency: str | None,
    every: int | None,
    describe: Callable[[int], str],
) -> Periods:
    """`column` has no blank text, `unit` is what a lag follows, and `describe` names a row."""
    if frequency not in (None, *MONTHS_IN):
        raise InputError(f"frequency must be one of {', '.join(MONTHS_IN)}, not {frequency!r}.")
    if every is not None and not (isinstance(every, int | np.integer) and 1 <= every <= 1000):
        raise InputError(f"every must be a whole number of periods from 1 to 1,000, not {every!r}.")
    codes, distinct = pd.factorize(column)
    cells, name = list(distinct), column.name

    def refuse(position: int, why: str) -> InputError:
        return InputError(
            f"Column {name!r} {why}, but {describe(int(np.argmax(codes == position)))} does not. "
            "Use years, dates such as 2001-12-31, quarters such as 2001Q4, or number the periods "
            "1, 2, 3, ..."
        )

    def by_row(values: Any) -> Floats:
        return np.append(np.asarray(values, float), np.nan)[codes]

    def decisive(odd: Any, what: str) -> str | None:
        """If a few rows alone, which may be mistyped, decide how all are read."""
        rows = np.flatnonzero(by_row(odd) == 1)
        if not (len(rows) and _is_rare(len(rows), len(codes))):
            return None
        return f"In {name!r}, {describe(int(rows[0]))} {what}. Correct that row, or remove it."

    numbers = np.array([_number(cell) for cell in cells])
    if 2 * np.isnan(numbers).sum() <= len(cells):
        if (odd := ~(numbers == np.round(numbers)) | (abs(numbers) > 1e9)).any():
            raise refuse(int(odd.argmax()), "must count periods in whole numbers below a billion")
        if (spelt := _packed_dates(numbers)) is None:
            if frequency not in (None, "year"):
                raise InputError(f"Column {name!r} counts periods already. Leave frequency out.")
            periods = _spaced(by_row(numbers), None, every, name, describe)
            texts = [str(int(number)) for number in numbers]
            misfits = ([not re.fullmatch(form, text) for text in texts] for form in _PACKED)
            faults = (decisive(odd, "is no date, although the others are") for odd in misfits)
            fault = next(filter(None, faults), periods.fault)
            if every is None and _counts_days(by_row(numbers), unit):
                fault = (
                    f"Column {name!r} seems to count days, as in {describe(int(codes.argmax()))}, "
                    "which is how a date looks that has lost its format. Format the column as "
                    "dates, such as 2001-12-31, or number the periods 1, 2, 3, ..."
                )
            return dataclasses.replace(periods, fault=fault)
        cells = spelt
    readings, both = [], _readings([_text(cell) for cell in cells])
    possible = [own for own in both if None not in own]
    for dates in possible or [min(both, key=lambda own: own.count(None))]:
        if None in dates:
            raise refuse(dates.index(None), "must hold periods")
        stated, months, days = zip(*dates, strict=True)
        own = frequency or (stated[0] if len(set(stated)) == 1 else None)
        own = own or _frequency(by_row(months) + by_row(days) / 31, unit)
        if own is not None:
            readings.append(_spaced(by_row(months) // MONTHS_IN[own], own, every, name, describe))
    unread = ([date is None for date in own] for own in both)
    faults = (decisive(odd, "alone says whether the day or the month is first") for odd in unread)
    fault = next(filter(None, faults), None)
    if not readings:
        raise InputError(
            fault
            or f"A firm's dates in {name!r} are mostly less than a month apart. Aggregate them, or "
            "number the periods 1, 2, 3, ..."
        )
    if not np.array_equal(readings[0].counts, readings[-1].counts, equal_nan=True):
        raise InputError(
            f"In {name!r} it is unclear whether the day or the month comes first, as in "
            f"{cells[-1]!r}. Write dates as 2001-12-31."
        )
    if fault is None or readings[0].frequency == "year":  # a year is the same in either order
        return readings[0]
    return dataclasses.replace(readings[0], fault=fault)


def is_date(text: str) -> bool:
    """Whether it spells a day, a month, a quarter or a half year."""
    return any(dates[0] is not None for dates in _readings([_text(text)]))


def _is_rare(count: Any, among: float) -> Any:
    return (among >= 20) & (count <= max(1, among / 200))


def _common(values: Floats) -> Floats:
    """The periods that hold more than a few stray rows."""
    counts = pd.Series(values).value_counts()
    return np.sort(counts.index[~_is_rare(counts, counts.max())].to_numpy(float))


def _number(cell: Any) -> float:
    try:
        return float(cell) if isinstance(cell, str) or not hasattr(cell, "year") else np.nan
    except (TypeError, ValueError):
        return np.nan


def _packed_dates(numbers: Floats) -> list[str] | None:
    """20011231, 200112 and 20014 are no counts: the next period is not one more."""
    texts = [str(int(number)) for number in numbers]
    for pattern, spelling in _PACKED.items():
        if len({text[:4] for text in texts}) > 1 and all(
            re.fullmatch(pattern, own) for own in texts
        ):
            return [re.sub(pattern, spelling, text) for text in texts]
    return None


def _text(cell: Any) -> str:
    if isinstance(cell, pd.Period) and cell.freqstr[0] in "YA":
        return f"{cell.year}-01-01"
    return str(cell).strip().lower()


def _readings(texts: list[str]) -> list[list[Any]]:
    """Each text's frequency, month count and day, with the day first and with the month first."""
    return [
        [_read(re.sub(f"^{_EITHER_ORDER}$", order, text)) for text in texts]
        for order in (r"\3-\2-\1", r"\3-\1-\2")
    ]


def _read(text: str) -> tuple[str | None, int, int] | None:
    for frequency, pattern in _SPELLINGS:
        if match := re.fullmatch(pattern, text):
            found = match.groupdict()
            part = _NAMES.index(found["name"]) if "name" in found else int(found["part"]) - 1
            month = 12 * int(found["year"]) + part * MONTHS_IN[frequency or "month"]
            return (frequency, month, day) if 1 <= (day := int(found.get("day", 1))) <= 31 else None
    return None


def _usual_gap(times: Floats, unit: NDArray[np.int64]) -> int | None:
    """The commonest distance between a firm's times."""
    order = np.lexsort((times, unit))
    gaps = np.diff(times[order])[(np.diff(unit[order]) == 0) & (unit[order][1:] >= 0)]
    gaps = gaps[gaps > 0]
    return int(np.bincount(np.round(gaps).astype(int)).argmax()) if len(gaps) else None


def _counts_days(numbers: Floats, unit: NDArray[np.int64]) -> bool:
    """Excel counts them from 1900, Stata and SAS from 1960, and R from 1970."""
    if ((numbers < 3000) | (numbers > 80_000)).any():
        return False
    gap = _usual_gap(numbers, unit) or 0
    return any(abs(gap - 30.4 * months) < 3 for months in MONTHS_IN.values())


def _frequency(months: Floats, unit: NDArray[np.int64]) -> str | None:
    """Fiscal years end in any month."""
    usual = _usual_gap(months, unit)
    if usual is None or usual > 8:
        return "year"
    return {0: None, 3: "quarter", 6: "half"}.get(usual, "month")


def _spaced(
    values: Floats,
    frequency: str | None,
    every: int | None,
    name: Any,
    describe: Callable[[int], str],
) -> Periods:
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
