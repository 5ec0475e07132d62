"""Files with a row for each firm, and a column for each variable and year."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from jaxmarkup.data.files import numerals
from jaxmarkup.data.panels import names
from jaxmarkup.errors import InputError

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_FORMS = (
    rf"(?P<name>.*?[^\d\s_.(\[-]|.*?\d(?=\D))[\s_.(\[-]*{_YEAR}[)\]]?",
    rf"{_YEAR}[\s_.-]+(?P<name>.+)",
)
# Orbis and its kin can count each firm's years back from its last accounts.
_LAST = r"last avail(?:able|\.)? (?:yr\.?|year)"
_RELATIVE = rf"(?i)(?P<name>.+?) ?(?:{_LAST}|year ?[-\u2013\u2212] ?(?P<back>\d\d?))"
_CLOSING = r"(?i)(?:account(?:s|ing)? )?closing date"

Dated = dict[str, tuple[str, int]]  # by column, its variable and its year


def _yearly_columns(header: Sequence[str]) -> Dated:
    """The variable and the year of each column such as `Sales 2010` or `sales2010`."""
    found = {}
    for column in header:
        plain = " ".join(column.split())
        if match := next(filter(None, (re.fullmatch(form, plain) for form in _FORMS)), None):
            found[column] = match["name"], int(match["year"])
    return found


def _relative_columns(header: Sequence[str]) -> Dated:
    """Likewise for `Sales Last avail. yr` and `Sales Year - 1`, whose years are 0 and -1."""
    found = {
        column: (match["name"], -int(match["back"] or 0))
        for column in header
        if (match := re.fullmatch(_RELATIVE, " ".join(column.split())))
    }
    years = {year for _, year in found.values()}
    return found if 0 in years and len(years) > 1 else {}


def _dated_columns(header: Sequence[str]) -> Dated:
    return _relative_columns(header) or _yearly_columns(header)


def variables_of(header: Sequence[str]) -> dict[str, str]:
    """The names that a reshape changes."""
    return {column: name for column, (name, _) in _dated_columns(header).items()}


def refuse_wide(header: Sequence[str], time: str) -> None:
    dated = _dated_columns(header)
    if names.find(time, header) is None and len({year for _, year in dated.values()}) > 1:
        raise InputError(
            f"There is no column {time!r}. The file is wide: it has a column for each variable "
            f"and year, such as {next(iter(dated))!r}. Reshape it with --wide "
            "(wide=True in Python)."
        )


def lengthened(frame: pd.DataFrame, time: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row for each firm and year with any value, and notes. Undated columns repeat in each."""
    dated = _dated_columns(list(frame.columns))
    if not dated:
        raise InputError(
            "No column's name has a year, as in 'Sales 2010', or in 'Sales Last avail. yr' with "
            "'Sales Year - 1', so the file is not wide. Leave wide out."
        )
    frame = frame.reset_index(drop=True)
    constant, variables = frame.drop(columns=list(dated)), {name for name, _ in dated.values()}
    if twice := sorted((variables | {time}) & set(constant) | {time} & variables):
        raise InputError(f"Reshaping would give two columns named {twice[0]!r}. Rename one.")
    if len(set(dated.values())) < frame.columns.isin(list(dated)).sum():
        raise InputError("Two columns hold the same variable and year. Rename or remove one.")
    years: Mapping[int, int | pd.Series] = {
        year: year for year in sorted({year for _, year in dated.values()})
    }
    notes: tuple[str, ...] = ()
    if 0 in years:
        years, notes = _calendar_years(frame, dated)
    parts = []
    for key, year in years.items():
        renaming = {column: name for column, (name, when) in dated.items() if when == key}
        values = frame[list(renaming)].rename(columns=renaming).dropna(how="all")
        parts.append(constant.assign(**{time: year}).loc[values.index].join(values))
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True), notes


def _calendar_years(
    frame: pd.DataFrame, dated: Dated
) -> tuple[dict[int, pd.Series], tuple[str, ...]]:
    """Each firm's year for each relative one. Only closing dates show a gap in its accounts."""
    steps = sorted({step for _, step in dated.values()})
    closing = {
        step: column for column, (name, step) in dated.items() if re.fullmatch(_CLOSING, name)
    }
    if len(closing) == len(steps):
        return {step: _years_in(frame[closing[step]]) for step in steps}, ()
    stated = (
        name for name in frame.columns if re.fullmatch(f"{_LAST}|last year", names.fold(name))
    )
    if (anchor := next(stated, closing.get(0))) is None:
        raise InputError(
            "The file counts years back from each firm's last accounts, but does not say when "
            "those were. Export it again with the column 'Last avail. year' or 'Closing date', or "
            "with absolute years."
        )
    last = _years_in(frame[anchor])
    return {step: last + step for step in steps}, (
        f"Each firm's years are counted back from its {anchor!r}, as if its accounts had no gap. "
        "To date them exactly, export 'Closing date' for every year.",
    )


def _years_in(column: pd.Series) -> pd.Series:
    """From years, or from dates in any order. 20151231 is a date."""
    texts = column.dropna().astype(str)
    texts = texts.loc[[kind is not None for kind in numerals.are_numbers(list(texts), ())]]
    years = texts.str.extract(rf"(?<!\d){_YEAR}(?:\d{{4}})?(?!\d)", expand=False)
    for row in years.index[years.isna()][:1]:
        raise InputError(
            f"Row {row + 1} of {column.name!r} holds {texts[row]!r}, which is no year or date. "
            "Write it as 2015 or 2015-12-31."
        )
    return years.astype(int).astype("Int64").reindex(column.index)
