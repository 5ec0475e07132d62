"""Quantiles, tails and means of rows that have weights."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.rows import Mask, Positions
from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.group import Floats


def quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def deviation(values: Floats, weights: Floats) -> float:
    gaps = values - weights @ values / weights.sum()
    return float(np.sqrt(weights @ gaps**2 / weights.sum()))


def require_trim(trim: float) -> None:
    if not 0 <= trim < 0.5:
        raise InputError(f"trim must be a share from 0 to below 0.5, such as 0.03, not {trim}.")


def between_tails(values: Floats, weights: Floats, trim: float) -> Mask:
    low, high = quantiles(values, weights, [trim, 1 - trim])
    return np.asarray((low <= values) & (values <= high))


def trimmed(values: Floats, codes: Positions, weights: Floats, trim: float) -> Mask:
    """The rows that stay: they have a value and a weight, and lie in neither tail of their code."""
    require_trim(trim)
    kept: Mask = np.isfinite(values) & (weights > 0)
    if trim:
        for rows in split_by(np.flatnonzero(kept), codes).values():
            kept[rows] = between_tails(values[rows], weights[rows], trim)
    return kept


def split_by(rows: Positions, codes: Positions) -> dict[int, Positions]:
    """The rows of each code, in the codes' order. `codes` is for all rows of the panel."""
    parts = (part.to_numpy() for _, part in pd.Series(rows).groupby(codes[rows]))
    return {int(codes[part[0]]): part for part in parts}


def demeaned(values: Floats, codes: Positions, weights: Floats) -> Floats:
    """Less the mean of each code. A missing value becomes zero, and so does rounding error."""
    codes, known = pd.factorize(codes)[0], np.isfinite(values)
    weights, values = np.where(known, weights, 0), np.where(known, values, 0)
    totals = np.bincount(codes, weights)
    means = np.bincount(codes, weights * values) / np.where(totals > 0, totals, 1)
    gaps = values - means[codes]
    return np.where(known & (np.abs(gaps) > 1e-12 * np.abs(values)), gaps, 0.0)
