"""Writing to the terminal and to an output folder."""

import json
import math
import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.cli.common import Output
from jaxmarkup.cli.context import command_line
from jaxmarkup.data.files.writing import write_table
from jaxmarkup.errors import InputError, JaxmarkupWarning
from jaxmarkup.formats.text import paragraph, printable

SAVED = "result.jaxmarkup"


def tell(message: str) -> None:
    """One line on standard error, with any control characters from the data made visible."""
    print(printable(message), file=sys.stderr)


def warn(messages: Iterable[str], wrapped: bool = False) -> None:
    sys.stdout.flush()
    for message in messages:
        for line in paragraph(f"Warning: {message}") if wrapped else [f"Warning: {message}"]:
            tell(line)


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def print_tables_as_json(tables: Mapping[str, pd.DataFrame], **more: Any) -> None:
    print_json({name: table.to_dict("records") for name, table in tables.items()} | more)


def _plain(value: Any) -> Any:
    """JSON has no NaN: an undefined number is null."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def make_folder(folder: Path | None) -> None:
    """Called before the work, so that a bad path does not cost a long run."""
    if folder is None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {str(folder)!r} as the output folder: {error.strerror}. Choose another."
        ) from error


def write_folder(
    output: Output, tables: Mapping[str, pd.DataFrame], result: Any, /, **report: Any
) -> None:
    """The saved result comes first, since all else can be made again from it."""
    from jaxmarkup.report.page import write_report

    assert output.out is not None, "the tables are costly, so the callers ask first"
    names = [f"{name}.{output.format}" for name in tables]
    if saved := hasattr(result, "save"):
        result.save(output.out / SAVED)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxmarkupWarning)
        for name, table in zip(names, tables.values(), strict=True):
            write_table(table, output.out / name)
    warn(dict.fromkeys(str(own.message) for own in caught))
    write_report(result, output.out / "report.html", command=command_line.get(), **report)
    written = ", ".join(["report.html", *names, *[SAVED] * saved])
    print(*paragraph(f"Wrote {written} to {output.out}"), sep="\n", file=sys.stderr)
