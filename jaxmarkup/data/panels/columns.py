"""Reading one column as cells, as numbers or as categories."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import TypeGuard

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.rows import Categories, Describe, Floats, Label, Mask
from jaxmarkup.errors import InputError


def cells(column: pd.Series) -> pd.Series:
    """With its text trimmed, and blank text missing."""
    if column.dtype.kind in "biufM":
        return column
    if column.dtype == object:
        return column.map(_blank_to_none)
    codes, levels = pd.factorize(column)
    trimmed = pd.Series([*map(_blank_to_none, levels.astype(object)), None], dtype=object)
    return pd.Series(trimmed.infer_objects().array.take(codes), column.index, name=column.name)


def numbers(column: pd.Series, hidden: Mask, describe: Describe) -> Floats:
    """NaN in the `hidden` rows, whatever they hold."""
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(
            f"Column {column.name!r} holds {column.dtype} values, not plain numbers. "
            "Convert it first: a date to its year, for example."
        )
    if column.dtype.kind not in "biuf":
        column = _from_text(cells(column).mask(hidden), describe)
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(hidden, np.nan, values) if hidden.any() else values


def categories(column: pd.Series, hidden: Mask | None) -> Categories:
    """Codes into the sorted distinct values. One that only `hidden` rows have counts as missing."""
    column = cells(column)
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:
        codes, levels = pd.factorize(column.map(str, na_action="ignore"), sort=True)
    if hidden is not None and hidden.any():
        used = np.bincount(codes[~hidden] + 1, minlength=len(levels) + 1)[1:] > 0
        renumbered = np.where(used, used.cumsum() - 1, -1)
        codes, levels = np.append(renumbered, -1)[codes], levels[used]
    return codes.astype(np.int64), [whole_as_integer(level) for level in levels.tolist()]


def labelled(levels: list[Label], labels: Mapping[Label, str]) -> list[Label]:
    """Under a file's value labels. A label that two codes share is followed by its code."""
    if not labels:
        return levels
    named = [labels.get(level, level) for level in levels]
    uses = Counter(map(str, named))
    pairs = zip(named, levels, strict=True)
    return [name if uses[str(name)] == 1 else f"{name} ({code})" for name, code in pairs]


def as_written(levels: list[Label]) -> list[Label]:
    """Codes such as 10.1, which single precision stores as 10.100000381, unless two would merge."""
    written = [float(str(np.float32(level))) if _is_single(level) else level for level in levels]
    return written if len(set(written)) == len(levels) else levels


def whole_as_integer(cell: Label) -> Label:
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def as_text(cell: object) -> str:
    return str(whole_as_integer(cell))


def _from_text(texts: pd.Series, describe: Describe) -> pd.Series:
    column = pd.to_numeric(texts, errors="coerce")
    odd = np.flatnonzero(column.isna() & texts.notna())
    if not len(odd):
        return column
    fault = (
        f"Column {texts.name!r} must be numeric, but {describe(odd[0])} holds the text "
        f"{texts.iloc[odd[0]]!r}"
    )
    if column.isna().all():
        raise InputError(
            f"{fault}, and no row a number. If it holds categories, give it to --fixed-effects or "
            "--by (fixed_effects= or by= in Python)."
        )
    raise InputError(
        f"{fault} ({len(odd):,} such in all). Correct it or, if it stands for a missing value, "
        "give it to --missing (missing= in read_panel)."
    )


def _is_single(level: Label) -> TypeGuard[float]:
    return isinstance(level, float) and abs(level) < 1e30 and float(np.float32(level)) == level


def _blank_to_none(cell: object) -> object:
    # A no-break space or a decomposed accent must not make a second firm or group.
    if not isinstance(cell, str):
        return cell
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip() or None
