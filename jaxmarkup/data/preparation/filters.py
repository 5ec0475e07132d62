"""Conditions, duplicate rows and tails."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmarkup.data.panels import functions
from jaxmarkup.data.panels.expressions import COMPARISONS
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Floats, Mask
from jaxmarkup.data.panels.steps import CHANGED, DUPLICATE, FAILS, Step
from jaxmarkup.errors import InputError

DUPLICATES = "error", "first", "last", "drop", "largest:COLUMN"
_TRUTHS = *COMPARISONS, "and", "or", "not", "text", "missing"


def failing(panel: Panel, condition: str, lends: bool) -> list[Step]:
    """If it `lends`, the periods before the first that it keeps stay as lags."""
    values = panel._read(condition)
    if (
        panel._parse(condition).kind not in _TRUTHS
        and not np.isin(values[values > -np.inf], (0, 1)).all()
    ):
        raise InputError(
            f"{condition!r} is no condition. Compare it with something, as in {condition} > 0."
        )
    if not (kept := panel._selected & (values == 1)).any():
        earlier = ""
        if panel._steps:
            earlier = f" of the {panel._selected.sum():,} that the steps before it leave"
        raise InputError(f"No row{earlier} satisfies {condition!r}. {_why_none(panel, condition)}")
    reason, fails = f"{FAILS} {condition}", values != 1
    lent = fails & _before(panel, kept) if lends else np.zeros(len(panel), bool)
    return [
        Step(reason, np.flatnonzero(lent), lends=True, removes=True),
        Step(reason, np.flatnonzero(fails & ~lent & ~panel._removed), removes=True),
    ]


def _before(panel: Panel, kept: Mask) -> Mask:
    """The rows of earlier periods, unless those may be what the condition is there to remove."""
    try:
        calendar = panel._calendar
    except InputError:
        return np.zeros(len(panel), bool)
    first = calendar.counts.min(where=kept & panel._dated, initial=np.inf)
    return np.asarray((calendar.counts < first) & ~calendar.strays & (calendar.fault is None))


def _why_none(panel: Panel, condition: str) -> str:
    """What the first comparison that always fails is about, and what that holds."""
    nodes = [node for node in panel._parse(condition).walk() if node.kind in (*COMPARISONS, "text")]
    never = [node for node in nodes if not (panel._values(node)[panel._selected] == 1).any()]
    if not never:
        return "Each part holds in some row, but never all together. Loosen it."
    subject = next(
        side
        for side in (*never[0].labels, *never[0].operands)
        if side.columns or side is never[0].operands[-1]
    )
    place = f"At character {condition.find(subject.source) + 1}, {subject.source}"
    if never[0].kind == "text":
        codes, labels = functions.categories(panel, subject)
        texts = [str(labels[code]) for code in np.unique(codes[panel._selected]) if code >= 0]
        folded = {text.casefold(): text for text in texts}
        near = difflib.get_close_matches(never[0].texts[0].casefold(), folded, 5, 0)
        return f"{place} holds values such as {', '.join(repr(folded[match]) for match in near)}."
    values = pd.Series(panel._values(subject)[panel._selected])
    if not values.count():
        return f"{place} is always missing."
    return f"{place} runs from {values.min():.6g} to {values.max():.6g}."


def rule_and_column(duplicates: str) -> tuple[str, str | None]:
    rule, colon, column = str(duplicates).partition(":")
    if rule + colon + ("COLUMN" if column.strip() else "") not in DUPLICATES:
        raise InputError(f"duplicates must be one of {', '.join(DUPLICATES)}, not {duplicates!r}.")
    return rule, column.strip() or None


def spare_duplicates(panel: Panel, duplicates: str) -> list[Step]:
    """Under `error` they are left, except that those which would only be lags are no one's lag."""
    (rule, column), order = rule_and_column(duplicates), panel._order
    cell = np.cumsum(~panel._repeats())
    several = np.bincount(cell)[cell] > 1
    rows, cell = order[several], cell[several]
    if rule == "error":
        return [Step(DUPLICATE, rows[panel._lent[rows]], removes=True)]
    if rule == "largest":
        ranked = np.lexsort((-np.nan_to_num(panel._read(str(column))[rows], nan=-np.inf), cell))
        rows, cell = rows[ranked], cell[ranked]
    spare = pd.Series(cell).duplicated(
        False if rule == "drop" else "last" if rule == "last" else "first"
    )
    if spare.sum() == len(order):
        raise InputError("Every row is a duplicate, so none would be left. Choose another rule.")
    kept = {"drop": "none", "largest": f"the largest by {column}"}.get(rule, f"the {rule}")
    return [Step(f"{DUPLICATE}, of which {kept} is kept", rows[spare], removes=True)]


def cuts(panel: Panel, values: Floats, tails: float, by: str | None) -> tuple[Floats, Floats]:
    """For each row, the two percentiles of its group's selected rows; NaN if it has none."""
    codes = np.zeros(len(panel), int) if by is None else panel._categories(by)[0]
    rows = np.zeros(len(panel), bool)
    rows[panel._order] = True
    rows &= np.isfinite(values) & (codes >= 0)
    # A period that only lends lags is cut at its own percentiles.
    rows &= panel._selected | (panel._lent & ~np.isin(codes, codes[rows & panel._selected]))
    found = np.full((2, codes.max() + 2), np.nan)
    for code, members in pd.Series(values[rows]).groupby(codes[rows]):
        found[:, int(str(code))] = np.percentile(members, [tails, 100 - tails])
    low, high = found[:, codes]
    return low, high


def trimmed(panel: Panel, formulas: Sequence[str], tails: float, by: str | None) -> Panel:
    """All cuts come from the same rows, so that the formulas' order does not matter."""
    steps = []
    for text in formulas:
        low, high = cuts(panel, values := _known(panel, text), tails, by)
        reason = f"trimmed: {_in_tails(text, tails, by)}"
        steps.append(Step(reason, np.flatnonzero((values < low) | (values > high)), removes=True))
    return panel._after(steps)


def winsorized(panel: Panel, column: str, tails: float, by: str | None) -> Panel:
    if panel._parse(column).kind != "column" or (name := panel._name(column)) in panel._key_names:
        raise InputError(
            f"Only a column of amounts can be winsorized, not {column!r}. Make a formula a column "
            'first, as in --derive "ratio = a / b" --winsorize ratio.'
        )
    low, high = cuts(panel, values := _known(panel, name), tails, by)
    pulled = np.where(values < low, low, np.where(values > high, high, values))
    reason = f"winsorized: {_in_tails(name, tails, by)}"
    step = Step(reason, np.flatnonzero((values < low) | (values > high)), CHANGED)
    return panel._with_columns(pd.DataFrame({name: pulled}))._after([step])


def _in_tails(text: str, tails: float, by: str | None) -> str:
    return f"in the {tails:g}% tails of {text}" + (f" by {by}" if by else "")


def _known(panel: Panel, text: str) -> Floats:
    if not np.isfinite((values := panel._read(text))[panel._selected]).any():
        raise InputError(f"{text} is missing in every selected row, so it has no tails. Check it.")
    return values
