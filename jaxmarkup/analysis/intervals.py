"""The columns that draws add to a table of statistics."""

import numpy as np
import pandas as pd

from jaxmarkup.errors import warn
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.joint import WITHOUT_PROXY, Rival, percentiles
from jaxmarkup.results.tables import hull, robust_errors

_WITHOUT_ERROR = "the spread without the first stage's error"


def with_intervals(
    labels: pd.DataFrame,
    estimates: Floats,
    draws: Floats | None,
    level: float,
    without_proxy: Floats | None = None,
    weak_set: Rival | None = None,
) -> pd.DataFrame:
    """`labels` with the estimates and, given draws, their spread and percentile intervals.

    Those also span the intervals of any draws `without_proxy`, and any `weak_set`.
    """
    table = labels.assign(estimate=np.ravel(estimates))
    if draws is None:
        return table
    frame = pd.DataFrame(draws.reshape(len(draws), -1))
    low, high = percentiles(frame, level)
    counts = frame.count().to_numpy()
    short = (counts < len(frame)) & table["estimate"].notna()
    if short.any():
        warn(
            f"{short.sum()} of {len(table)} statistics are undefined in some draws, up "
            f"to {len(frame) - counts[short].min()} of {len(frame)}. The column draws counts the "
            "rest."
        )
    spreads = {"std_error": frame.std().to_numpy(), "std_error_iqr": robust_errors(frame)}
    table = table.assign(**spreads, ci_low=low, ci_high=high, draws=counts)
    others = []
    if without_proxy is not None:
        rivals = pd.DataFrame(without_proxy.reshape(len(draws), -1))
        others.append((WITHOUT_PROXY, percentiles(rivals, level)))
    if weak_set is not None:
        others.append((weak_set.reason, weak_set.joint.interval(level)))
    return hull(table, others) if others else table


def as_upper_bounds(table: pd.DataFrame, spreads: "pd.Series[bool]") -> pd.DataFrame:
    """Any error of a first stage inflates the spread of the rows' values, and no test finds all."""
    ends = np.where(spreads, 0.0, np.nan), np.full(len(table), np.nan)
    return hull(table, [(_WITHOUT_ERROR, ends)]) if spreads.any() else table
