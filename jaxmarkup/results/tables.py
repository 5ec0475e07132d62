"""The shapes that all result tables share."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from jaxmarkup.contract.group import Floats, GroupFit
from jaxmarkup.contract.options import require_choice
from jaxmarkup.errors import InputError
from jaxmarkup.gmm.hypothesis import critical_value


def require_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")


def stack(tables: Iterable[tuple[Any, pd.DataFrame]]) -> pd.DataFrame:
    """Each group's table under the last, after a `group` column (None without `by`)."""
    labelled = list(tables)
    filled = [(label, table) for label, table in labelled if len(table)] or labelled[:1]
    stacked = pd.concat([table for _, table in filled] or [pd.DataFrame()], ignore_index=True)
    labels = [label for label, table in filled for _ in range(len(table))]
    stacked.insert(0, "group", pd.Series(labels, dtype=None if labels else object))
    return stacked


def by_term(table: pd.DataFrame, n_groups: int) -> pd.DataFrame:
    return table.set_index(["group", "term"] if n_groups > 1 else "term")


def robust_errors(draws: pd.DataFrame) -> Floats:
    """The interquartile ranges, scaled to be standard deviations if the draws are normal."""
    lower, upper = draws.quantile([0.25, 0.75]).to_numpy()
    errors: Floats = (upper - lower) / (2 * critical_value(0.5))
    return errors


def group_table(group: GroupFit, level: float) -> pd.DataFrame:
    low, high = group.interval(level)
    return normal_table(group.estimates, group.std_errors, level).assign(ci_low=low, ci_high=high)


def normal_table(estimates: Mapping[Any, float], std_errors: Floats, level: float) -> pd.DataFrame:
    values, margin = np.array(list(estimates.values())), critical_value(level) * std_errors
    return pd.DataFrame(
        {
            "term": list(estimates),
            "estimate": values,
            "std_error": std_errors,
            "ci_low": values - margin,
            "ci_high": values + margin,
        }
    )


Interval = Literal["percentile", "basic", "normal"]


def require_interval(interval: str) -> None:
    require_choice("interval", interval, get_args(Interval))
