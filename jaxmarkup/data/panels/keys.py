"""Whether the id and the time tell a panel's rows apart, and which rows hold nothing else."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.rows import Mask, Positions
from jaxmarkup.errors import InputError

_LISTED = 6


def product_lines(firm: Positions, product: Positions) -> Positions:
    """A code for each product of each firm; -1 where either is missing."""
    pairs = np.unique(firm * (product.max() + 2) + product, return_inverse=True)[1]
    return np.where((firm >= 0) & (product >= 0), pairs, -1)


def rounded_ids(identifiers: Iterable[pd.Series]) -> tuple[str, ...]:
    notes = []
    for column in identifiers:
        if column.dtype.kind != "f":
            continue
        largest = 2 ** (np.finfo(column.dropna().to_numpy().dtype).nmant + 1)
        if (column.abs() > largest).any():
            notes.append(
                f"{column.name} is stored as a float, whose precision holds whole numbers only up "
                f"to {largest:,}, so different identifiers may have merged. Make the file again "
                "from its source, with the identifier as text."
            )
    return tuple(notes)


def duplicates_error(pair: pd.DataFrame, place: str, count: int, keys: list[str]) -> InputError:
    """`pair` is the first two rows with the same keys, and `place` says where they are."""
    differing = [
        f"{name} ({' and '.join(values)})"
        for name, values in pair.astype(str).fillna("nan").items()
        if values.nunique() > 1
    ]
    differing.sort(key=len)  # codes and dates say more than amounts
    how = "They are alike in every column."
    if differing:
        more = " and more" if len(differing) > _LISTED else ""
        how = f"They differ in {', '.join(differing[:_LISTED])}{more}."
    return InputError(
        f"Duplicate firm-periods: {place} ({count:,} such in all). {how} Keep one row for each "
        f"{', '.join(keys)} with --where or --duplicates (in Python, jaxmarkup.prepare), or choose "
        "an id or a product column that tells them apart."
    )


def empty_rows(values: pd.DataFrame, firm: Positions) -> Mask:
    """Those that a reshape or a filled grid leaves: they hold only what is the firm's."""
    missing = values.isna().to_numpy()
    gappy = np.asarray(missing.any(0))
    empty: Mask = np.logical_and(missing[:, gappy].all(1), gappy.any())
    for (_, column), has_gaps in zip(values.items(), gappy, strict=True):
        if has_gaps or not empty.any():
            continue
        codes = pd.Series(pd.factorize(column.astype(str))[0])
        empty &= codes.equals(codes.groupby(firm).transform("first"))
    return empty
