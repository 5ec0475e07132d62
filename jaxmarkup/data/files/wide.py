"""Files with a row for each firm, and a column for each variable and year."""

import re
from collections.abc import Sequence

import pandas as pd

from jaxmarkup.data.panels import names
from jaxmarkup.errors import InputError

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_FORMS = (
    rf"(?P<name>.*?[^\d\s_.(\[-]|.*?\d(?=\D))[\s_.(\[-]*{_YEAR}[)\]]?",
    rf"{_YEAR}[\s_.-]+(?P<name>.+)",
)


def yearly_columns(header: Sequence[str]) -> dict[str, tuple[str, int]]:
    """The variable and the year of each column such as `Sales 2010` or `sales2010`."""
    found = {}
    for column in header:
        plain = " ".join(column.split())
        if match := next(filter(None, (re.fullmatch(form, plain) for form in _FORMS)), None):
            found[column] = match["name"], int(match["year"])
    return found


def refuse_wide(header: Sequence[str], time: str) -> None:
    yearly = yearly_columns(header)
    if names.find(time, header) is None and len({year for _, year in yearly.values()}) > 1:
        raise InputError(
            f"There is no column {time!r}. The file is wide: it has a column for each variable "
            f"and year, such as {next(iter(yearly))!r}. Reshape it with --wide "
            "(wide=True in Python)."
        )


def lengthened(frame: pd.DataFrame, time: str) -> pd.DataFrame:
    """A row for each firm and year with any value. Columns with no year repeat in each."""
    yearly = yearly_columns(list(frame.columns))
    if not yearly:
        raise InputError(
            "No column's name has a year, as in 'Sales 2010', so the file is not wide. "
            "Leave wide out."
        )
    constant, variables = frame.drop(columns=list(yearly)), {name for name, _ in yearly.values()}
    if twice := sorted((variables | {time}) & set(constant) | {time} & variables):
        raise InputError(f"Reshaping would give two columns named {twice[0]!r}. Rename one.")
    if len(set(yearly.values())) < frame.columns.isin(list(yearly)).sum():
        raise InputError("Two columns hold the same variable and year. Rename or remove one.")
    parts = []
    for year in sorted({year for _, year in yearly.values()}):
        own = {column: name for column, (name, when) in yearly.items() if when == year}
        values = frame[list(own)].rename(columns=own).dropna(how="all")
        parts.append(constant.loc[values.index].assign(**{time: year}).join(values))
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
