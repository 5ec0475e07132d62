"""Several files with the same columns, as one table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxmarkup.data.files.request import Loaded, require_size
from jaxmarkup.data.panels import names
from jaxmarkup.errors import InputError


def stacked(parts: Mapping[str, Loaded]) -> Loaded:
    (first, loaded), *others = parts.items()
    if not others:
        return loaded
    header, frames = list(loaded.frame.columns), []
    labels: list[dict[str, dict[float, str]]] = []
    ambiguous: dict[str, str] = {}
    for file, part in parts.items():
        same = {name: names.find(name, header) or name for name in part.frame.columns}
        if odd := set(same.values()) ^ set(header):
            raise InputError(
                f"{first!r} and {file!r} cannot be stacked: only one has "
                f"{', '.join(map(repr, sorted(odd)[:5]))}. Give files with the same columns, or "
                "load only those that they share."
            )
        frames.append(part.frame.rename(columns=same))
        labels.append({same[name]: own for name, own in part.value_labels.items()})
        ambiguous |= {same[name]: own for name, own in part.ambiguous.items()}
    require_size(sum(map(len, frames)), len(header))
    columns, merged = {}, {}
    for name in header:
        pieces, codings = [frame[name] for frame in frames], [own.get(name, {}) for own in labels]
        pairs = {pair for coding in codings for pair in coding.items()}
        if len(dict(pairs)) == len(pairs):
            merged[name] = dict(sorted(pairs))
        else:  # one code has two meanings, so the labels take the codes' place
            pieces = [
                own.astype(object).replace(coding)
                for own, coding in zip(pieces, codings, strict=True)
            ]
        columns[name] = pd.concat(_of_one_type(pieces), ignore_index=True)
    notes = tuple(dict.fromkeys(note for part in parts.values() for note in part.notes))
    return Loaded(
        pd.DataFrame(columns), {n: own for n, own in merged.items() if own}, ambiguous, notes
    )


def _of_one_type(pieces: "list[pd.Series[Any]]") -> "list[pd.Series[Any]]":
    """A code may be a number in one file, and text in another that has 007 too."""
    if len({own.dtype.kind in "iuf" for own in pieces if own.notna().any()}) < 2:
        return pieces
    return [own.astype(object).map(as_text, na_action="ignore") for own in pieces]


def as_text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
