"""The columns that draws add to a table of statistics."""

import numpy as np
import pandas as pd

from jaxmarkup.errors import warn
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.joint import percentiles
from jaxmarkup.results.tables import robust_errors


def with_intervals(
    labels: pd.DataFrame, estimates: Floats, draws: Floats | None, level: float
) -> pd.DataFrame:
    """`labels` with the estimates and, given draws, their spread and percentile intervals."""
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
    return table.assign(**spreads, ci_low=low, ci_high=high, draws=counts)
