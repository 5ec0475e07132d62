"""Survey weights, by row and by cluster."""

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Floats, Positions
from jaxmarkup.errors import InputError


def row_weights(panel: Panel, text: str | None) -> Floats:
    values = np.ones(len(panel)) if text is None else panel._read(text)
    for row in np.flatnonzero(values < 0)[:1]:
        raise InputError(f"The weight {text} is negative in {panel._describe(row)}. Correct it.")
    return values


def by_cluster(
    panel: Panel, text: str, values: Floats, rows: Positions, cluster: Positions
) -> Floats:
    """A firm has the mean of its rows' weights. `cluster` is each of the rows' code."""
    firms = pd.Series(values[rows]).groupby(panel._firm[rows]).transform("mean").to_numpy()
    weights = np.zeros(cluster.max(initial=-1) + 1)
    weights[cluster] = firms
    for row in rows[~np.isclose(firms, weights[cluster])][:1]:
        raise InputError(
            f"The weight {text} differs between the firms of one cluster, as in "
            f"{panel._describe(row)}. Cluster by firm, or give each cluster one weight."
        )
    # Near this scale the criterion is about a chi-squared. A power of two keeps ties exact.
    scale = 2 ** np.round(np.log2(weights.sum() / (weights @ weights))) if len(weights) else 1
    return np.asarray(weights * scale)


def variation_notes(panel: Panel, text: str, values: Floats, rows: Positions) -> list[str]:
    count = (pd.Series(values[rows]).groupby(panel._firm[rows]).nunique() > 1).sum()
    if not count:
        return []
    return [
        f"The weight {text} changes over time in {count:,} firms. Estimation gives each of them "
        "its mean weight, and aggregates use each row's own."
    ]
