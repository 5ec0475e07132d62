"""Checks that a column's values suit its role."""

from collections.abc import Iterable

import numpy as np

from jaxmarkup.data.panels.names import fold
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Floats, Label, Positions
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.errors import InputError

_FEW_ROWS = 0.01
_GIVE_MISSING = "If that stands for a missing value, give it to --missing (missing= in read_panel)."


def source_columns(panel: Panel, formulas: Iterable[str]) -> set[str]:
    nodes = (node for text in formulas for node in panel._parse(text).walk())
    return {node.name for node in nodes if node.kind == "column"}


def require_values(
    panel: Panel,
    needs: Needs,
    values: dict[str, Floats],
    weights: str | None,
    groupings: Iterable[str | None],
) -> None:
    """A role that is always missing would quietly be fitted as if it had not been given."""
    selected = panel._selected
    texts = [*needs.expressions, *filter(None, [weights])]
    for name in filter(None, (*groupings, *needs.categories, *needs.product)):
        parts = name.split("^")
        texts += parts if all(map(panel._find, parts)) else [name]
    names: set[str] = set()
    for expression in map(panel._parse, texts):
        # A formula that asks whether a column is missing has an answer for that case.
        tests = (node for node in expression.walk(True) if node.kind == "missing")
        names |= expression.columns.difference(*(node.columns for node in tests))
    among = "" if selected.all() else " in the rows that are kept"
    for name in sorted(names):
        if selected.any() and panel._cells(name)[selected].isna().all():
            raise InputError(
                f"Column {name!r} has no values{among}. Fill it in, name another column, or leave "
                "out the option that names it."
            )
    for text in (*needs.optional, *needs.guides):
        if text not in needs.complete and selected.any() and np.isnan(values[text][selected]).all():
            raise InputError(
                f"{text} is never defined{among}, as when it divides by zero or takes the log of "
                "a value that is not positive. Correct it, or leave out the option that names it."
            )


def doubts_about(
    panel: Panel, needs: Needs, values: dict[str, Floats], rows: Positions
) -> list[str]:
    """Warnings about codes taken for numbers, levels taken for logs, and unlikely shares."""
    values = {text: values[text][rows] for text in {*needs.logs, *needs.shares, *needs.pairing}}
    doubts = _labelled_codes(panel, needs) + _mispaired(needs.pairing, values)
    for text in dict.fromkeys(needs.logs):
        known = values[text][np.isfinite(values[text])]
        takes_log = any(node.kind == "log" for node in panel._parse(text).walk())
        if len(known) and _lowest_is_code(known, takes_log):
            doubts.append(
                f"{text} is {known.min():g} in {(known == known.min()).sum():,} rows, far below "
                f"its other values. {_GIVE_MISSING}"
            )
        elif len(known) and not takes_log and _looks_like_levels(known):
            doubts.append(
                f"{text} looks like a level, not a log (it runs from {known.min():.4g} to "
                f"{known.max():.4g}). If so, write log({text})."
            )
    for text in needs.shares:
        known = values[text][np.isfinite(values[text])]
        median = np.median(known) if len(known) else np.nan
        # A share that gives only its own row's markup moves no elasticity.
        by_row = text in needs.optional and text not in needs.complete
        tolerated = _FEW_ROWS * len(known) if by_row else 0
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
        elif len(above := rows[values[text] > 1]) > tolerated:
            doubts.append(
                f"The share {text} is above one in {len(above):,} rows, up to {known.max():.3g}, "
                f"as in {panel._describe(above[0])}. A few such rows can move the results far, so "
                "check them and compare without them."
            )
    return doubts


def alike_labels(name: str, labels: list[Label]) -> list[str]:
    """Two spellings of one category would make two groups."""
    seen: dict[str, str] = {}
    for label in labels:
        if (
            isinstance(label, str)
            and seen.setdefault(key := fold(label).strip("."), label) != label
        ):
            return [
                f"{name} has both {seen[key]!r} and {label!r}, which are taken to differ. If they "
                "are the same, spell them alike."
            ]
    return []


def _lowest_is_code(values: Floats, takes_log: bool) -> bool:
    if (lowest := values.min()) <= -99:
        return not (values[values > lowest] < -50).any()
    # The log of one is a true zero, but then the log of two is not far above it.
    if lowest > 0 or lowest != round(lowest) or takes_log:
        return False
    rest = values[values > lowest]
    return bool(len(rest) >= 20 and rest.min() - lowest > max(2, rest.std()))


def _labelled_codes(panel: Panel, needs: Needs) -> list[str]:
    """Surveys label a negative code, such as -9 for no answer, in a column of amounts."""
    doubts = []
    for name in sorted(source_columns(panel, needs.expressions) & set(panel._value_labels)):
        column, labels = panel._numbers(name), panel._value_labels[name]
        negative = [code for code in labels if isinstance(code, int | float) and code < 0]
        if codes := [code for code in negative if code in column]:
            listed = ", ".join(f"{code:g} ({labels[code]})" for code in codes)
            count = np.isin(column, codes).sum()
            doubts.append(
                f"{name} holds the labelled code {listed} in {count:,} rows. {_GIVE_MISSING}"
            )
    return doubts


def _mispaired(pairing: tuple[str, ...], values: dict[str, Floats]) -> list[str]:
    """An input's share of revenue rises with its use for each unit of output."""
    if len(pairing) < 4:
        return []
    share, output, paired, *others = pairing
    known = values[share] > 0
    if known.sum() < 50:
        return []
    log_share = np.log(values[share][known])
    log_share -= log_share.mean()

    def correlation(name: str) -> float:
        """Not `corrcoef`, which would copy a large panel's columns twice over."""
        intensity = (values[name] - values[output])[known]
        intensity -= intensity.mean()
        return float(
            intensity @ log_share / (np.linalg.norm(intensity) * np.linalg.norm(log_share))
        )

    with np.errstate(all="ignore"):
        with_paired, *rest = map(correlation, (paired, *others))
    return [
        f"The markup divides the elasticity of {paired} by the share {share}, but that share moves "
        f"with {name} (a correlation of {other:.2f}, against {with_paired:.2f}). If it is that "
        "input's share, name the input as markup_input."
        for name, other in zip(others, rest, strict=True)
        if with_paired < 0.2 and other > with_paired + 0.4
    ]


def _looks_like_levels(values: Floats) -> bool:
    # No quantity is as large as exp(50), logs are not all whole, and logs have no long right tail.
    largest = max(values.max(), -values.min())
    if largest > 50 or (largest > 40 and np.median(abs(values)) > 40):
        return True
    if values.min() < 0:
        return False
    if (values == np.round(values)).all():
        return len(np.unique(values)) > 2
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    return bool(low > 0 and high - median > 5 * (median - low))
