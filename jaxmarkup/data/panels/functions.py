"""The functions in formulas that read text, or more rows than their own."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmarkup.data.panels import accumulations
from jaxmarkup.data.panels.columns import whole_as_integer
from jaxmarkup.data.panels.expressions import COMPARISONS, Expression
from jaxmarkup.data.panels.rows import (
    Categories,
    Floats,
    Located,
    Mask,
    Positions,
    in_input_order,
    later_rows,
)
from jaxmarkup.errors import InputError

Known = Mapping[Expression, Floats]  # the formulas that have been computed already
SEPARATOR = " / "
GROUP_STATISTICS = {"mean", "median", "sum", "count", "bin"}


class Source(Located, Protocol):
    _lent: Mask

    @property
    def product(self) -> str | None: ...

    def _values(self, expression: Expression) -> Floats: ...

    def _labelled(self, name: str, as_stored: bool = False) -> Categories: ...

    def _categories(self, name: str) -> Categories: ...


def over_rows(panel: Source, node: Expression, values: list[Floats]) -> Floats:
    columns = (np.broadcast_to(value, len(panel)) for value in values)
    known = dict(zip(node.inputs, columns, strict=True))
    values = [known[operand] for operand in node.operands]
    named = [
        (operand.source, column) for operand, column in zip(node.operands, values, strict=True)
    ]
    match node.kind:
        case "lead":
            later = later_rows(panel._earlier_rows(int(node.number)))
            return np.where(later >= 0, values[0][later], np.nan).astype(np.float64)
        case "missing":
            codes, labels = categories(panel, node.labels[0], known)
            return np.nan_to_num(
                _by_label(codes, [label in (np.inf, -np.inf) for label in labels]), nan=1
            )
        case "text":
            return _compared(panel, node, known)
        case "digits":
            codes, labels = categories(panel, node, known)
            return _by_label(codes, [float(str(label)) for label in labels])
        case "year":
            codes, dates = _dates(panel, node.labels[0], known)
            return _by_label(codes, dates.year)
        case "price_index":
            return accumulations.price_index(panel, named[::2], named[1::2])
        case "capital_stock":
            return accumulations.capital_stock(panel, *named)
        case "unit_values":
            return accumulations.unit_values(*values)
        case "market_shares":
            market = None
            if node.labels:
                market = categories(panel, node.labels[0], known)[0]
            elif panel.product:
                market = panel._categories(panel.product)[0]
            return accumulations.market_shares(panel, named[0], market)
        case "export_history":
            if node.texts[0] not in accumulations.HISTORIES:
                kinds = ", ".join(accumulations.HISTORIES)
                raise InputError(f"In {node.source}, the kind must be one of {kinds}.")
            return np.asarray(accumulations.export_history(panel, named[0])[node.texts[0]])
    found = _of_groups(panel, node, values[0], known)
    if not panel._lent.any():
        return found
    # Lent rows enter a statistic only where it would be missing, as in their own periods.
    masked = np.where(panel._lent, np.nan, values[0])
    without = _of_groups(panel, node, masked, known)
    lacking = without == 0 if node.kind == "count" else np.isnan(without)
    return np.where(panel._lent & lacking, found, without)


def _of_groups(panel: Source, node: Expression, values: Floats, known: Known) -> Floats:
    """Over the group's rows that have a value."""
    parts = [categories(panel, label, known) for label in node.labels]
    codes = crossed(parts)[0][panel._order] if parts else np.zeros(len(panel._order), int)
    ordered = pd.Series(values[panel._order])
    groups: Any = ordered.groupby(np.where(codes >= 0, codes, np.nan))
    if node.kind == "bin":
        found = 1 + 0 * ordered
        for step in range(1, int(node.number)):
            cuts = groups.transform("quantile", step / node.number)
            found += (ordered > cuts) + 0 * cuts
        return in_input_order(panel, found)
    if node.kind == "sum":
        return in_input_order(panel, groups.transform("sum", min_count=1))
    return in_input_order(panel, groups.transform(node.kind))


def categories(panel: Source, node: Expression, known: Known | None = None) -> Categories:
    known = known or {}
    if node.kind == "column":
        return panel._labelled(node.name)
    if node.is_crossing:
        return crossed([categories(panel, operand, known) for operand in node.operands])
    if node.kind == "digits":
        return _digits(panel, node, known)
    codes, levels = pd.factorize(known[node] if node in known else panel._values(node), sort=True)
    return codes, [whole_as_integer(level) for level in levels.tolist()]


def crossed(parts: Sequence[Categories]) -> Categories:
    codes, labels = parts[0]
    for more, names in parts[1:]:
        known = (codes >= 0) & (more >= 0)
        codes, pairs = pd.factorize(np.where(known, codes * len(names) + more, np.nan), sort=True)
        both = zip(*np.divmod(pairs.astype(int), len(names) or 1), strict=True)
        labels = [f"{labels[one]}{SEPARATOR}{names[other]}" for one, other in both]
    return codes, labels


def _by_label(codes: Positions, values: ArrayLike) -> Floats:
    found: Floats = np.append(np.asarray(values, float), np.nan)[codes]
    return found


def _as_stored(panel: Source, node: Expression, known: Known) -> Categories:
    return panel._categories(node.name) if node.kind == "column" else categories(panel, node, known)


def _digits(panel: Source, node: Expression, known: Known) -> Categories:
    """A code with fewer digits than are wanted gives none."""
    (codes, labels), count = _as_stored(panel, node.labels[0], known), int(node.number)
    numbers = not any(isinstance(label, str) for label in labels)
    texts = [str(np.float32(label)) if isinstance(label, float) else str(label) for label in labels]
    if numbers:  # 10.1 beside 10.11 is the code 10.10
        decimals = max((len(text.partition(".")[2]) for text in texts), default=0)
        texts = [
            text.partition(".")[0] + text.partition(".")[2].ljust(decimals, "0") for text in texts
        ]
    texts = [re.sub(r"\D", "", text) for text in texts]
    if node.texts:
        texts = [text and text.zfill(int(node.texts[0])) for text in texts]
    elif numbers and len(set(map(len, texts))) > 1:
        short, long = min(texts, key=len), max(texts, key=len)
        written = f"digits({node.labels[0].source}, {count}"
        raise InputError(
            f"The codes in {node.source} differ in length, as {short} and {long} do. If the short "
            f"ones have lost a leading zero, write {written}, {len(long)}); if they are coarser "
            f"codes, write {written}, 0)."
        )
    leading = pd.Series(
        [text[:count] if len(text) >= count else None for text in texts], dtype=object
    )
    places, levels = pd.factorize(leading, sort=True)
    return np.append(places, -1)[codes], list(levels)


def _dates(panel: Source, node: Expression, known: Known) -> tuple[Positions, pd.DatetimeIndex]:
    codes, labels = _as_stored(panel, node, known)
    texts = pd.Index([_without_zone(str(label)) for label in labels], dtype=object)
    dates = pd.to_datetime(texts, format="mixed", errors="coerce")
    for text in texts[dates.isna()][:1]:
        raise InputError(
            f"{node.source} holds {text!r}, which is no date. Write dates as 2001-12-31."
        )
    return codes, dates


def _without_zone(text: str) -> str:
    """A date is the one on its own zone's calendar, as it is for the periods."""
    return re.sub(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[+-]\d\d(?::?\d\d)*)$", r"\1", text)


def _compared(panel: Source, node: Expression, known: Known) -> Floats:
    """A labelled value is compared by its label, and a date or a number by its value."""
    (codes, labels), text = categories(panel, node.labels[0], known), node.texts[0].strip()
    compare = getattr(np, COMPARISONS[node.name])
    held: Any = np.array([str(label) for label in labels], object)
    wanted: Any = text
    if labels and all(hasattr(label, "year") for label in labels):
        held = _dates(panel, node.labels[0], known)[1]
        wanted = pd.to_datetime(_without_zone(text), errors="coerce")
    elif labels and all(isinstance(label, int | float) for label in labels):
        held, wanted = np.array(labels, float), pd.to_numeric(text, errors="coerce")
    if pd.isna(wanted):
        raise InputError(
            f"{node.source} holds values such as {labels[0]}, which cannot be compared with "
            f"{text!r}."
        )
    return _by_label(codes, compare(held, wanted))
