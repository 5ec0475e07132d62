"""Writing Stata's files, with the names, types and formats that let them merge."""

import io
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataWriterUTF8  # type: ignore[attr-defined]

from jaxmarkup.data.panels.rows import Variable

_TEXT_BYTES = 2045
_WORDS = re.compile(
    "aggregate|array|boolean|break|byte|case|catch|class|colvector|complex|const|continue|default|"
    "delegate|delete|do|double|else|eltypedef|end|enum|explicit|export|external|float|for|friend|"
    "function|global|goto|if|in|inline|int|local|long|NULL|pragma|protected|quad|rowvector|short|"
    "str[0-9]*|strL|typedef|typename|using|virtual|with|"
    "_all|_N|_skip|_b|_pi|_pred|_coef|_rc|_cons|_se|_n"
)
_ORIGIN = pd.Timestamp("1960-01-01")


def content(table: pd.DataFrame, variables: Mapping[str, Variable]) -> bytes:
    """A column that came from Stata gets back its type and its format."""
    columns: dict[str, pd.Series] = {}
    labels, formats, widths, long_texts = {}, {}, {}, []
    for short, (name, column) in zip(legal_names(list(table.columns)), table.items(), strict=True):
        stored = variables.get(str(name), {})
        labels[short], formats[short] = stored.get("label", str(name))[:80], stored.get("format")
        if column.dtype.kind == "M":
            has_time = (column.dropna() != column.dropna().dt.normalize()).any()
            shown = formats[short] = formats[short] or ("%tc" if has_time else "%td")
            unit = pd.Timedelta(1, "ms" if re.match("%-?t[cC]", shown) else "D")
            column = (column.dt.as_unit("ms") - _ORIGIN.as_unit("ms")) / unit.as_unit("ms")
        if column.dtype.kind not in "biuf":
            column = column.astype(object).where(column.notna(), "")
            # Stata's limit is in bytes, and pandas 2 counts characters.
            if any(len(text.encode()) > _TEXT_BYTES for text in column.unique()):
                long_texts.append(short)
            elif stored.get("type") == "string":
                widths[short] = int(stored["width"])
            else:
                formats[short] = None
        elif _holds(column, kind := stored.get("type", "string")):
            column = column.astype(np.dtype(kind))
        elif column.dtype.kind == "f" or column.isna().any() or (abs(column * 1.0) > 2e9).any():
            column = column.astype(float).replace([float("inf"), -float("inf")], float("nan"))
        columns[short] = column
    stream = io.BytesIO()
    options: dict[str, Any] = {"variable_labels": labels, "convert_strl": long_texts}
    writer: Any = StataWriterUTF8(
        stream, pd.DataFrame(columns), write_index=False, version=118, **options
    )
    # pandas has no option for either of these.
    for at, short in enumerate(columns):
        writer.fmtlist[at] = formats[short] or writer.fmtlist[at]
        if short in widths and widths[short] <= _TEXT_BYTES:
            writer.typlist[at] = max(writer.typlist[at], widths[short])
    writer.write_file()
    return stream.getvalue()


def _holds(column: pd.Series, kind: str) -> bool:
    """Whether a number's original type keeps every value."""
    if kind == "string" or (kind.startswith("int") and column.isna().any()):
        return False
    return column.astype(np.dtype(kind)).astype(float).equals(column.astype(float))


def legal_names(names: list[str]) -> list[str]:
    """A legal name is never given to another column, whatever their order."""
    legal = [_legal_in_stata(name) for name in names]
    reserved = {name for name, allowed in zip(names, legal, strict=True) if name == allowed}
    chosen: list[str] = []
    for name, base in zip(names, legal, strict=True):
        short, number = base, 1
        while short in chosen or (short in reserved and short != name):
            number += 1
            short = f"{base[: 31 - len(str(number))]}_{number}"
        chosen.append(short)
    return chosen


def _legal_in_stata(name: str) -> str:
    """`elasticity[log(labor)]` becomes `elasticity_log_labor`, and `m²` becomes `m2`."""
    plain = unicodedata.normalize("NFKC", name)
    base = "".join(sign if sign.isalpha() or sign in "0123456789_" else " " for sign in plain)
    base = re.sub(" +", "_", base).strip("_") if " " in base else base
    base = f"_{base}" if not base or base[0].isdigit() or _WORDS.fullmatch(base) else base
    return base[:32]
