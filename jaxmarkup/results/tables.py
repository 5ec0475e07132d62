"""The shapes that all result tables share."""

from collections.abc import Iterable, Mapping
from typing import Literal, get_args

import numpy as np
import pandas as pd

from jaxmarkup.errors import InputError
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.group import Floats, GroupFit, Label
from jaxmarkup.results.contract.options import require_choice

Interval = Literal["percentile", "basic", "normal"]


def require_interval(interval: str) -> None:
    require_choice("interval", interval, get_args(Interval))


def require_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")


def stack(tables: Iterable[tuple[Label, pd.DataFrame]]) -> pd.DataFrame:
    """Each group's table under the last, after a `group` column (None without `by`)."""
    labelled = list(tables)
    filled = [(label, table) for label, table in labelled if len(table)] or labelled[:1]
    stacked = pd.concat([table for _, table in filled] or [pd.DataFrame()], ignore_index=True)
    labels = [label for label, table in filled for _ in range(len(table))]
    stacked.insert(0, "group", pd.Series(labels, dtype=None if labels else object))
    return stacked


def robust_errors(draws: pd.DataFrame) -> Floats:
    """The interquartile ranges, scaled to be standard deviations if the draws are normal."""
    lower, upper = draws.quantile([0.25, 0.75]).to_numpy()
    errors: Floats = (upper - lower) / (2 * critical_value(0.5))
    return errors


def group_table(group: GroupFit, level: float) -> pd.DataFrame:
    return term_table(group.estimates, group.std_errors, *group.interval(level))


def term_table(
    estimates: Mapping[str, float], std_errors: Floats, low: Floats, high: Floats
) -> pd.DataFrame:
    values = np.array([*estimates.values()])
    columns = {"estimate": values, "std_error": std_errors, "ci_low": low, "ci_high": high}
    return pd.DataFrame({"term": list(estimates), **columns})
