"""Writing to the terminal."""

import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import pandas as pd

from jaxmarkup.errors import JaxmarkupWarning
from jaxmarkup.results.formats.text import frame_lines, paragraph, printable

# Under --disclosure, warnings go here instead of to the terminal.
_withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)


def tell(message: str) -> None:
    """One line on standard error, with any control characters from the data made visible."""
    print(printable(message), file=sys.stderr)


def tell_wrapped(message: str) -> None:
    for line in paragraph(message):
        tell(line)


def warn(messages: Iterable[str], wrapped: bool = False) -> None:
    if (withheld := _withheld.get()) is not None:
        withheld.extend(messages)
        return
    sys.stdout.flush()
    for message in messages:
        (tell_wrapped if wrapped else tell)(f"Warning: {message}")


@contextmanager
def warnings_shown() -> Iterator[None]:
    with warnings.catch_warnings(record=True, action="always", category=JaxmarkupWarning) as caught:
        yield
    warn(dict.fromkeys(str(warning.message) for warning in caught))


@contextmanager
def warnings_withheld() -> Iterator[None]:
    withheld: list[str] = []
    token = _withheld.set(withheld)
    try:
        yield
    finally:
        _withheld.reset(token)
        if withheld:
            message = (
                "This run has warnings, which may show a firm. To read them, run the same command "
                "without --disclosure, inside the secure room."
            )
            warn([message], wrapped=True)


def print_released(tables: Mapping[str, pd.DataFrame], as_json: bool, **more: object) -> None:
    """Tables that have passed the disclosure rules, and in the JSON `more` that is no data."""
    if as_json:
        print_tables_as_json(tables, **more)
        return
    for name, table in tables.items():
        counts = table.select_dtypes("Int64")
        shown = table.assign(**{str(at): counts[at].astype("string").fillna(".") for at in counts})
        print(name.replace("_", " ").capitalize(), *frame_lines(shown, 4), "", sep="\n")


def print_json(document: Mapping[str, object]) -> None:
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def print_tables_as_json(tables: Mapping[str, pd.DataFrame], **more: object) -> None:
    print_json({name: table.to_dict("records") for name, table in tables.items()} | more)


def _plain(value: object) -> object:
    """JSON has no NaN: an undefined number is null."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NA:
        return None
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
