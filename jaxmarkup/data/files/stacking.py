"""Several files with the same columns, as one table."""

from collections.abc import Mapping

import pandas as pd

from jaxmarkup.data.files.request import Loaded, require_size
from jaxmarkup.data.panels import names
from jaxmarkup.data.panels.columns import as_text
from jaxmarkup.data.panels.rows import Label
from jaxmarkup.errors import InputError


def stacked(parts: Mapping[str, Loaded]) -> Loaded:
    (first, loaded), *others = parts.items()
    if not others:
        return loaded
    header, frames = list(loaded.frame.columns), []
    labels: list[dict[str, dict[Label, str]]] = []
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
        labels.append({same[name]: coding for name, coding in part.value_labels.items()})
        ambiguous |= {same[name]: why for name, why in part.ambiguous.items()}
    require_size(sum(map(len, frames)), len(header))
    columns, merged = {}, {}
    for name in header:
        pieces, codings = (
            [frame[name] for frame in frames],
            [by_column.get(name, {}) for by_column in labels],
        )
        pairs = {pair for coding in codings for pair in coding.items()}
        if len(dict(pairs)) == len(pairs):
            merged[name] = dict(sorted(pairs))
        else:  # one code has two meanings, so the labels take the codes' place
            pieces = [
                piece.astype(object).replace(coding)
                for piece, coding in zip(pieces, codings, strict=True)
            ]
        columns[name] = pd.concat(_of_one_type(pieces), ignore_index=True)
    notes = tuple(dict.fromkeys(note for part in parts.values() for note in part.notes))
    return Loaded(
        pd.DataFrame(columns),
        {n: coding for n, coding in merged.items() if coding},
        ambiguous,
        notes,
        loaded.variables,
    )


def _of_one_type(pieces: list[pd.Series]) -> list[pd.Series]:
    """A code may be a number in one file, and text in another that has 007 too."""
    if len({piece.dtype.kind in "iuf" for piece in pieces if piece.notna().any()}) < 2:
        return pieces
    return [piece.astype(object).map(as_text, na_action="ignore") for piece in pieces]
