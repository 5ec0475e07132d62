"""Which rows show a living firm, and the groups and periods that those rows span."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.plausibility import source_columns
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.errors import InputError

MAX_GROUPS = 10_000
_MANY_GROUPS = 30


def without_data(panel: Panel, needs: Needs) -> NDArray[np.bool_]:
    """A row with none of the model's quantities is no sign that the firm was alive."""
    columns = source_columns(panel, needs.logs or needs.complete) - set(panel._key_names)
    empty = np.full(len(panel), len(columns) > 1)
    for name in columns:
        empty &= np.isnan(panel._numbers(name))
    return np.zeros_like(empty) if empty.all() else empty


def require_groups(panel: Panel, by: str, group: Positions, firm: Positions) -> None:
    firms = pd.Series(firm[group >= 0]).groupby(group[group >= 0]).nunique()
    if len(firms) > MAX_GROUPS or (len(firms) > _MANY_GROUPS and firms.quantile(0.9) < 3):
        raise InputError(
            f"{by!r} makes {len(firms):,} groups, and the typical one has {firms.median():.0f} of "
            f"the firms. The limit is {MAX_GROUPS:,} groups, or {_MANY_GROUPS} if nearly all have "
            "under three firms. Group by a category such as the industry, and not by the firm or a "
            "continuous column."
        )


def spans(periods: Positions, group: Positions, count: int, shared: bool) -> Positions:
    """Each group's first and last period; the panel's if `shared`, or if the group has no row."""
    whole = {"min": periods.min(), "max": periods.max()}
    if shared:
        return np.tile([*whole.values()], (count, 1))
    by_group = pd.Series(periods).groupby(group).agg(list(whole)).reindex(range(count))
    return np.asarray(by_group.fillna(whole), np.int64)


def require_windows(
    panel: Panel, needs: Needs, width: int, dated: Positions, strays: Positions
) -> None:
    if len(strays):
        raise InputError(
            f"The period of {panel._describe(strays[0])} lies far from all others, and windows "
            "would cover the gap. Correct that row, or remove it."
        )
    if needs.product:
        raise InputError("Windows are not available for products. Cut the panel by period instead.")
    if width > (n_periods := np.ptp(panel._period[dated]) + 1):
        raise InputError(
            f"window is {width}, but {panel.time} spans only {n_periods} periods. Shorten it."
        )
