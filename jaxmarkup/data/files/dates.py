"""From the numbers in which a file stores dates to the dates that its author saw."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

_DAY, _SECOND = 86_400_000, 1000  # in milliseconds
_WIDTH = r"\d*(\.\d*)?"
# Whole names, since a user's own format may be MONEY or DAYS.
_SAS_DAYS = (
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|YYQZ"
    r"|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(MMYY|YYMM|YYQR?)[CDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY"
    r"|(YY)?WEEK[UVW]|H(EB)?DATE|MINGUO|NENGO|([BE]|IS|ND)8601DA"
    r"|NLDATE((MD|YM|YQ)?[LMS]?|MN|WN?|YR|YW)|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_SECONDS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WEEKV|WKDATX|YEAR|YYQC)|[A-Z]{3}DFDT"
    r"|([BE]|IS|ND)8601(D[NTXZ]|LX)|NLDATM((MD|YM|YQ)?[LMS]?|AP|DT|MN|TM|TZ|W[NZ]?|YR|YW|Z)"
)
_SAS = {f"(?i)({_SAS_DAYS}){_WIDTH}": _DAY, f"(?i)({_SAS_SECONDS}){_WIDTH}": _SECOND}
_SPSS = {f"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR){_WIDTH}": _SECOND}
# For each kind of file, the day from which it counts, and the unit under each display format.
_CALENDARS = {
    "dta": ("1960-01-01", {"%-?t[cC].*": 1, "%-?t?d.*": _DAY}),
    "sas7bdat": ("1960-01-01", _SAS),
    "xport": ("1960-01-01", _SAS),
    "sav": ("1582-10-14", _SPSS),
}
_LATE_HOUR = r"(\d{4}-\d\d-\d\d)[T ](?:1[3-9]|2[0-3]):[03]0:00(?:\.0+)? ?(?:Z|UTC|\+00(?::?00)?)?"

Noted = tuple[pd.Series, tuple[str, ...]]


def as_displayed(column: pd.Series, kind: str, shown: str) -> pd.Series:
    """Only its display format says that a number of Stata, SAS or SPSS is a date."""
    origin, units = _CALENDARS[kind]
    for pattern, unit in units.items():
        if re.fullmatch(pattern, shown):
            return _counted(column, unit, origin)
    return column


def from_days(days: pd.Series) -> pd.Series:
    return _counted(days, _DAY)


def from_seconds(seconds: pd.Series, zone: str) -> Noted:
    """The clock times in `zone`, which may be blank or unknown."""
    instants = _counted(seconds, _SECOND)
    try:
        clock = ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return in_unknown_zone(instants)
    return instants.dt.tz_localize("UTC").dt.tz_convert(clock).dt.tz_localize(None), ()


def _counted(counts: pd.Series, unit: int, origin: str = "1970-01-01") -> pd.Series:
    """In milliseconds, which reach the year 9999 that databases use for an open end."""
    elapsed = np.round(counts.to_numpy(float, na_value=np.nan) * unit)
    elapsed[np.isinf(elapsed)] = np.nan
    times = np.datetime64(origin, "ms") + elapsed.astype("timedelta64[ms]")
    return pd.Series(times, counts.index, name=counts.name)


def in_unknown_zone(instants: pd.Series) -> Noted:
    """Dates were midnights, or the moments before, where they were made. That gives the zone."""
    hour, rounded = pd.Timedelta(hours=1).as_unit("ms"), instants.dt.round("15min")
    offsets = (rounded + 13 * hour).dt.floor("D") - rounded  # New Zealand's summer is at UTC+13
    hours, how = offsets.dropna() / hour, "in UTC"
    if not hours.any():
        return instants, ()
    # Summer time moves the offset a little, and noon in UTC is no midnight.
    alike = hours.max() - hours.min() <= 2 and (hours != 12).any()
    if alike and (instants - rounded).abs().max() <= hour / 60:
        instants, how = instants + offsets, f"as midnights at UTC{hours.mode()[0]:+g}"
    return instants, (
        f"{instants.name} has no known time zone, and was read {how}. If that moves a date, save "
        "the column as dates without a time.",
    )


def shifted_midnights(times: pd.Series) -> tuple[str, ...]:
    """Some programs export in UTC, which turns 1 January in Madrid into 31 December at 23:00."""
    cells = times.dropna().unique()
    for cell in cells:
        match = re.fullmatch(_LATE_HOUR, str(cell))
        if not (match and pd.to_datetime(match[1], errors="coerce").is_month_end):
            return ()
    return tuple(
        f"Every value of {times.name} is late on a month's last day, such as {cell}, and is read "
        "as written. If they are the next day's midnight in your time zone, the periods are one "
        "too early: export them as dates without a time."
        for cell in cells[:1]
    )
