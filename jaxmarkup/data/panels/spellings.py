"""The ways in which days, months, quarters and half years are written."""

import re
from typing import NamedTuple

import pandas as pd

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
PACKED = {
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3][0-9])": r"\1-\2-\3",
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])": r"\1-\2",
    r"((?:19|20)\d\d)([1-4])": r"\1q\2",
}
_EITHER_ORDER = rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_CLOCK}"


class Date(NamedTuple):
    frequency: str | None  # if the spelling says one
    month: int  # counted from the year zero
    day: int


def readings(cells: list[object]) -> list[list[Date | None]]:
    """Each cell's date with the day first, and then with the month first; None if it is none."""
    texts = [_text(cell) for cell in cells]
    return [
        [_read(re.sub(f"^{_EITHER_ORDER}$", order, text)) for text in texts]
        for order in (r"\3-\2-\1", r"\3-\1-\2")
    ]


def is_date(text: str) -> bool:
    return any(dates[0] is not None for dates in readings([text]))


def unpacked_dates(texts: list[str]) -> list[object] | None:
    """20011231, 200112 and 20014 are no counts: the next period is not one more."""
    if len({text[:4] for text in texts}) < 2:
        return None
    for pattern, spelling in PACKED.items():
        if all(re.fullmatch(pattern, text) for text in texts):
            return [re.sub(pattern, spelling, text) for text in texts]
    return None


def _text(cell: object) -> str:
    if isinstance(cell, pd.Period) and cell.freqstr[0] in "YA":
        return f"{cell.year}-01-01"
    return str(cell).strip().lower()


def _read(text: str) -> Date | None:
    for frequency, pattern in _SPELLINGS:
        if match := re.fullmatch(pattern, text):
            found = match.groupdict()
            part = _NAMES.index(found["name"]) if "name" in found else int(found["part"]) - 1
            month = 12 * int(found["year"]) + part * MONTHS_IN[frequency or "month"]
            day = int(found.get("day", 1))
            return Date(frequency, month, day) if 1 <= day <= 31 else None
    return None
