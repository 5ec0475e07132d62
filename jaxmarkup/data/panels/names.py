"""Finding a column whose name differs from the one asked for in letter case or spaces."""

import difflib
import re
import unicodedata
from collections.abc import Collection

from jaxmarkup.errors import InputError


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def find(name: str, columns: Collection[str]) -> str | None:
    """The column of exactly that name, or else the only one like it."""
    if name in columns:
        return name
    wanted = fold(name)
    alike = list(dict.fromkeys(column for column in columns if fold(column) == wanted))
    if len(alike) > 1:
        raise InputError(f"{name!r} could be {' or '.join(map(repr, alike))}. Write one exactly.")
    return next(iter(alike), None)


def resolve(name: str, columns: Collection[str]) -> str:
    if (found := find(str(name), columns)) is None:
        raise unknown_column(str(name), columns)
    return found


def stata_equivalent(text: str) -> str | None:
    """What to write for one of Stata's operators."""
    if not (match := re.fullmatch(r"([ldi])(\d*)\.(\w+)", text, re.IGNORECASE)):
        return None
    operator, order, name = match.groups()
    forms = {
        "l": f"write lag({name}, {order})" if order else f"write lag({name})",
        "d": f"write {name} - lag({name})" + (" for each difference" if order else ""),
        "i": f"give {name} to --fixed-effects, or for the period turn on --time-effects",
    }
    return f"For Stata's {text}, {forms[operator.lower()]}."


def unknown_column(name: str, columns: Collection[str]) -> InputError:
    """The error for a column that does not exist, with the nearest names."""
    if hint := stata_equivalent(name):
        return InputError(f"There is no column {name!r}. {hint}")
    folded = {fold(column): column for column in columns}
    nearest = [folded[match] for match in difflib.get_close_matches(fold(name), folded, n=3)]
    if nearest:
        return InputError(
            f"There is no column {name!r}. Did you mean {' or '.join(map(repr, nearest))}?"
        )
    listed = ", ".join(map(repr, list(columns)[:30])) + (", ..." if len(columns) > 30 else "")
    return InputError(f"There is no column {name!r}. Choose from {listed}.")
