"""The shapes that all result tables share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, get_args

import numpy as np
import pandas as pd

from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import MARKUP_LEVELS, family
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.group import Floats, GroupFit, Label
from jaxmarkup.results.contract.joint import Rival
from jaxmarkup.results.contract.options import require_choice
from jaxmarkup.results.contract.ranges import within_range
from jaxmarkup.results.contract.sampled import GroupPosterior

Interval = Literal["percentile", "basic", "normal"]

WIDENED = "!"  # the mark of such an interval in print
_ROUNDING = 1e-9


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
    table = term_table(group.estimates, group.std_errors, *group.interval(level))
    if not isinstance(group, GroupPosterior):
        table = spanning(table, group.rivals, level)
    return without_void_intervals(table, group)


def without_void_intervals(table: pd.DataFrame, group: GroupFit) -> pd.DataFrame:
    """On revenue a markup's interval misses the truth, however precise it looks."""
    if not group.on_revenue:
        return table
    return without_intervals(table, table["term"].map(family).isin(MARKUP_LEVELS))


def without_intervals(table: pd.DataFrame, rows: "pd.Series[bool]") -> pd.DataFrame:
    blanks = {"ci_low": np.nan, "ci_high": np.nan, "widened": ""}
    return table.assign(
        **{name: table[name].mask(rows, blank) for name, blank in blanks.items() if name in table}
    )


def revenue_note(groups: Iterable[GroupFit]) -> list[str]:
    found = [group for group in groups if group.on_revenue and group.estimates]
    if not found:
        return []
    kinds = {family(name) for group in found for name in group.estimates}
    note = "Output is evidently revenue"
    note += ", so these are revenue elasticities." if "elasticity" in kinds else "."
    if kinds & MARKUP_LEVELS:
        note += (
            " It cannot give the level of markups, which has no interval: run jaxmarkup markups."
        )
    return [note]


def spanning(table: pd.DataFrame, rivals: Sequence[Rival], level: float) -> pd.DataFrame:
    return hull(
        table,
        [(why, within_range(joint.estimates, *joint.interval(level))) for why, joint in rivals],
    )


def hull(table: pd.DataFrame, others: Sequence[tuple[str, tuple[Floats, Floats]]]) -> pd.DataFrame:
    """With intervals that span the others too, the reasons, and the textbook's ends."""
    low, high = table["ci_low"].to_numpy(float), table["ci_high"].to_numpy(float)
    textbook = (
        np.asarray(table.get("textbook_low", low)),
        np.asarray(table.get("textbook_high", high)),
    )
    reasons = [dict.fromkeys([why] if why else []) for why in table.get("widened", [""] * len(low))]
    for reason, ends in others:
        # Written so that a missing end widens nothing, and is not filled in.
        lower, higher = ends[0] < textbook[0] - _ROUNDING, ends[1] > textbook[1] + _ROUNDING
        low = np.where(lower, np.minimum(low, ends[0]), low)
        high = np.where(higher, np.maximum(high, ends[1]), high)
        for at in np.flatnonzero(lower | higher):
            reasons[at][reason] = None
    return table.assign(
        ci_low=low,
        ci_high=high,
        widened=[" and ".join(found) for found in reasons],
        textbook_low=textbook[0],
        textbook_high=textbook[1],
    )


def widening_note(tables: Iterable[pd.DataFrame]) -> list[str]:
    """What the mark means, if any of these tables' intervals has it."""
    texts = (text for table in tables for text in table.get("widened", ()) if text)
    reasons = dict.fromkeys(reason for text in texts for reason in text.split(" and "))
    if not reasons:
        return []
    *first, last = reasons
    listed = f"{', '.join(first)} or {last}" if first else last
    return [
        f"{WIDENED} The interval is wider than the standard error implies, to span {listed}, "
        "which the data support as well."
    ]


def term_table(
    estimates: Mapping[str, float], std_errors: Floats, low: Floats, high: Floats
) -> pd.DataFrame:
    values = np.array([*estimates.values()])
    columns = {"estimate": values, "std_error": std_errors, "ci_low": low, "ci_high": high}
    return pd.DataFrame({"term": list(estimates), **columns})
