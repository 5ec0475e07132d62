"""Checks that a column's values suit its role."""

import numpy as np
from numpy.typing import NDArray

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.errors import InputError


def doubts_about(panel: Panel, needs: Needs, values: dict[str, NDArray[np.float64]]) -> list[str]:
    """Warnings about columns that look like levels, and shares that look like anything else."""
    doubts = []
    for text in dict.fromkeys(needs.logs):
        known = values[text][np.isfinite(values[text])]
        takes_log = any(node.kind == "log" for node in panel._parse(text).walk())
        if len(known) and known.min() <= -99 and not (known[known > known.min()] < -50).any():
            doubts.append(
                f"{text} is {known.min():g} in {(known == known.min()).sum():,} rows, which no log "
                "is. If that stands for a missing value, give it to --missing (missing= in "
                "read_panel)."
            )
        elif len(known) and not takes_log and _looks_like_levels(known):
            doubts.append(
                f"{text} looks like a level, not a log (it runs from {known.min():.4g} to "
                f"{known.max():.4g}). If so, write log({text})."
            )
    for text in needs.shares:
        known = values[text][np.isfinite(values[text])]
        median = np.median(known) if len(known) else np.nan
        if median < 0:
            doubts.append(
                f"The share {text} looks like a log (its median is {median:.3g}). "
                f"If so, write exp({text})."
            )
        elif median > 1.5:
            doubts.append(
                f"The share {text} looks like a percentage or an amount (its median is "
                f"{median:.3g}). It must be expenditure over revenue; for a percentage write "
                f"{text} / 100."
            )
    return doubts


def _looks_like_levels(values: NDArray[np.float64]) -> bool:
    # No quantity is as large as exp(50), logs are not all whole, and logs have no long right tail.
    if np.median(abs(values)) > 40 or abs(values).max() > 50:
        return True
    if values.min() < 0:
        return False
    if (values == np.round(values)).all():
        return len(np.unique(values)) > 2
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    return bool(low > 0 and high - median > 5 * (median - low))


def require_indicator(panel: Panel, text: str, values: NDArray[np.float64]) -> None:
    odd = np.flatnonzero(np.isfinite(values) & (values != 0) & (values != 1))
    if len(odd):
        raise InputError(
            f"{text} must be 0 or 1, but is {values[odd[0]]:g} in {panel._describe(odd[0])}. "
            "Recode it as an indicator."
        )
