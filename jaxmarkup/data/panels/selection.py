"""From a panel to one sample for each group, with an account of every row left out."""

import copy
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.data.panels import extent, product_selection
from jaxmarkup.data.panels.effects import effects_of, refuse_firm_effects, require_nested
from jaxmarkup.data.panels.expressions import Expression
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.plausibility import (
    alike_labels,
    doubts_about,
    require_values,
)
from jaxmarkup.data.panels.products import Products, in_long_spells
from jaxmarkup.data.panels.rows import Positions, require_indicator
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.data.panels.steps import CHANGED, DROPPED
from jaxmarkup.data.panels.weights import by_cluster, row_weights, variation_notes
from jaxmarkup.data.panels.windows import restricted, windows
from jaxmarkup.errors import InputError

NOT_IN_MOMENTS = "not in the moment conditions"
PARTLY_DERIVED = "some derived values missing"
EMPTY = "no data in the row"
# A panel with this key in its source was saved when empty rows counted and groups shared one span.
FIRST_RULES = "sample rules"


@dataclass(frozen=True)
class GroupData:
    label: Any
    rows: Positions  # where each row of the sample lies in the panel
    sample: Sample
    n_firms: int
    cluster_labels: Any
    reported: Positions  # the rows of the sample whose results are this group's
    stream: str
    selected: NDArray[np.bool_]  # the sample's other rows only serve as lags


@dataclass(frozen=True)
class Selection:
    groups: list[GroupData]
    exclusions: pd.DataFrame  # position, group, effect and reason of each row not used in full
    warnings: list[str]

    def notes(self, panel: Panel) -> tuple[str, ...]:
        """The warnings, and then how many of the panel's rows are dropped and why."""
        dropped = self.exclusions.loc[self.exclusions["effect"] == DROPPED, "reason"]
        expected = dropped.isin([EMPTY, *(step.reason for step in panel._steps if step.asked)])
        n_rows, dropped = len(panel) - expected.sum(), dropped[~expected]
        causes = "; ".join(f"{count:,}: {why}" for why, count in dropped.value_counts().items())
        account = f"Dropped {len(dropped):,} of {n_rows:,} rows ({causes})."
        return (*self.warnings, *[account] * bool(len(dropped)))


class _Account:
    """Gives each row the first reason, for each effect, that applies to it."""

    def __init__(self, n_rows: int) -> None:
        effects = DROPPED, CHANGED, NOT_IN_MOMENTS, PARTLY_DERIVED
        self.clear = {effect: np.ones(n_rows, bool) for effect in effects}
        self.sound = np.ones(n_rows, bool)  # dropped, if at all, only by a filter
        self.entries: list[tuple[Positions, str, str]] = []

    def record(
        self, effect: str, rows: NDArray[np.bool_], reason: str, lends: bool = False
    ) -> None:
        new = np.flatnonzero(rows & self.clear[effect] & self.clear[DROPPED])
        self.clear[effect][new] = effect == CHANGED
        if effect == DROPPED and not lends:
            self.sound &= ~rows
        self.entries.append((new, effect, reason))

    def table(self, group: Positions, labels: list[Any]) -> pd.DataFrame:
        positions = np.concatenate([rows for rows, _, _ in self.entries])
        counts = [len(rows) for rows, _, _ in self.entries]
        _, effects, reasons = zip(*self.entries, strict=True)
        return pd.DataFrame(
            {
                "position": positions,
                "group": pd.Series(
                    np.array([*labels, None], object)[group[positions]], dtype=object
                ),
                "effect": np.repeat(np.array(effects, object), counts),
                "reason": np.repeat(np.array(reasons, object), counts),
            }
        )


def select(
    panel: Panel,
    needs: Needs,
    by: str | None,
    cluster: str | None,
    window: tuple[int, int] | None = None,
    weights: str | None = None,
) -> Selection:
    """Evaluate what a model needs, drop the rows that lack it, and split the rest by group."""
    product_selection.require_kind(panel, needs)
    first_rules = FIRST_RULES in panel._source
    if panel._calendar.fault and not first_rules:
        raise InputError(panel._calendar.fault)
    values = {text: panel._read(text) for text in needs.expressions}
    if not panel._saved:
        require_values(panel, needs, values, weights, (by, cluster))
    account, empty = _Account(len(panel)), extent.without_data(panel, needs) & (not first_rules)
    for step in (own for own in panel._steps if own.effect == DROPPED):
        account.record(
            DROPPED, step.mask(len(panel)), step.reason, step.lends and not needs.product
        )
    wanted = account.clear[DROPPED] & ~empty
    account.record(DROPPED, empty, EMPTY)
    account.record(DROPPED, panel._firm < 0, f"missing {panel.id}")
    account.record(DROPPED, ~panel._dated, f"missing {panel.time}")
    categories = {
        name: panel._labelled(name)
        for name in (by, cluster, *needs.categories, *needs.product)
        if name is not None
    }
    for name, (codes, _) in categories.items():
        account.record(DROPPED, codes < 0, f"missing {name}")
    for text in needs.complete:
        _record_undefined(account, DROPPED, panel, text, values[text])
    counts = row_weights(panel, weights)
    account.record(DROPPED, np.isnan(counts), f"missing {weights}")
    account.record(DROPPED, counts == 0, f"{weights} is zero")
    group, labels = (np.zeros(len(panel), np.int64), [None]) if by is None else categories[by]
    # A group's draws follow from its label as stored, so that saved draws can be made again.
    streams = [None] if by is None else panel._labelled(by, as_stored=True)[1]
    recorded = panel._order[~empty[panel._order]]
    if by is not None and not first_rules:
        chosen = recorded[wanted[recorded]]
        extent.require_groups(panel, by, group[chosen], panel._firm[chosen])

    kept = account.clear[DROPPED]
    if not kept.any():
        rows, _, reason = max(account.entries, key=lambda own: (wanted[own[0]].sum(), len(own[0])))
        raise InputError(
            f"No row is complete. The main cause is {reason} ({len(rows):,} of {len(panel):,} "
            "rows). Check that column; if it is in logs already, do not take its log again."
        )
    previous = panel._earlier_rows(1) if needs.uses_lag else np.arange(len(panel))
    previous = np.where(empty[previous], -1, previous)
    if (previous[recorded] < 0).all():
        raise InputError(
            f"No firm is observed in two consecutive periods of {panel.time!r}, so there are no "
            f"lags. Check that {panel.id!r} identifies firms rather than rows; if time "
            "counts days or unevenly spaced waves, use dates, years or the numbers 1, 2, 3, ..."
        )
    for step in (own for own in panel._steps if own.effect == CHANGED):
        account.record(CHANGED, step.mask(len(panel)), step.reason)
    account.record(NOT_IN_MOMENTS, previous < 0, "no row for the previous period")
    account.record(NOT_IN_MOMENTS, ~account.sound[previous], "the previous period's row is dropped")
    account.record(NOT_IN_MOMENTS, group[previous] != group, f"another {by} in the previous period")
    for text in needs.current:
        _record_undefined(account, NOT_IN_MOMENTS, panel, text, values[text])
    for text in needs.lagged:
        missing = np.isnan(values[text][previous])
        account.record(NOT_IN_MOMENTS, missing, f"missing {text} in the previous period")
    for text in needs.optional:
        _record_undefined(account, PARTLY_DERIVED, panel, text, values[text])
        if text in needs.shares:
            account.record(PARTLY_DERIVED, values[text] <= 0, f"{text} is zero or negative")
    for text in needs.indicators:
        require_indicator(panel, text, values[text])

    in_moments, needed = kept & account.clear[NOT_IN_MOMENTS], kept.copy()
    needed[previous[in_moments]] = True
    for text in set(needs.optional) - {*needs.complete, *needs.current, *needs.lagged}:
        values[text][~kept] = np.nan  # so that a row that only gives a lag has no markup
    order = panel._order[needed[panel._order]]
    product_selection.require_firm_level(
        panel, {text: values[text] for text in needs.firm_level}, order
    )
    clusters = panel._firm
    if cluster is not None:
        clusters = categories[cluster][0]
        require_nested(
            panel, cluster, clusters, order[np.argsort(group[order], kind="stable")], group
        )
    effects = {name: categories[name][0] for name in needs.categories}
    if needs.time_effects:
        effects[panel.time] = panel._period
    refuse_firm_effects(panel, effects, order)

    last_of_firm = np.zeros(len(panel), bool)
    last_of_firm[recorded] = np.diff(panel._unit[recorded], append=-1) != 0
    strays = panel._calendar.strays[recorded] & (not first_rules)
    dated, has_data = recorded[~strays], np.isin(range(len(labels)), group[wanted])
    spans = extent.spans(panel._period[dated], group[dated], len(labels), first_rules)
    before_end = panel._period < spans[group, 1]
    if window is not None:
        dated, far = dated[wanted[dated]], recorded[strays & wanted[recorded]]
        extent.require_windows(panel, needs, window[0], dated, far)
        spans = extent.spans(panel._period[dated], group[dated], len(labels), first_rules)
    order = order[np.argsort(group[order], kind="stable")]
    # Before the samples, so that its copies of the columns and theirs are not held at once.
    groups, notes = [], [*doubts_about(panel, needs, values, order), *panel._notes]
    notes += [note for name, (_, own) in categories.items() for note in alike_labels(name, own)]
    notes += variation_notes(panel, weights, counts, order) if weights else []
    splits = np.searchsorted(group[order], np.arange(1, len(labels)))
    by_group = zip(labels, streams, spans, np.split(order, splits), strict=True)
    for label, stream, span, rows in itertools.compress(by_group, has_data):
        products = None
        if needs.product:
            kinds = [categories[name][0] for name in needs.product]
            revenue = np.sum(
                [values[text] for text in needs.revenue] or [np.full(len(panel), np.nan)], 0
            )
            products = product_selection.describe(panel, kinds, revenue, rows, empty)
            notes += _record_products(account, panel, needs, products, rows)
        usable = (kept & account.clear[NOT_IN_MOMENTS])[rows]
        distinct, first, codes = np.unique(clusters[rows], return_index=True, return_inverse=True)
        firms, firm_codes = np.unique(panel._firm[rows], return_inverse=True)
        sample = Sample(
            values={text: column[rows] for text, column in values.items()},
            **effects_of(effects, rows, needs.absorbs and not weights),
            present=np.ones(len(rows), bool),
            usable=usable,
            previous=np.arange(len(rows)) - (usable & needs.uses_lag),
            last_of_firm=last_of_firm[rows],
            before_end=before_end[rows],
            firm=firm_codes,
            cluster=codes,
            weights=by_cluster(panel, weights, counts, rows, codes)
            if weights
            else np.ones(len(distinct)),
            products=products,
        )
        names = panel._column(cluster or panel.id).to_numpy()[rows[first]]
        own = np.flatnonzero(kept[rows]), str(stream), kept[rows]
        whole = GroupData(label, rows, sample, len(firms), names, *own)
        groups += [whole] if window is None else _windows(whole, panel, needs, span, *window)
    if by is not None and panel._removed.any():  # the account also names groups that are gone
        unfiltered = copy.copy(panel._with_categories(by))
        unfiltered._removed = np.zeros(len(panel), bool)
        group, labels = unfiltered._labelled(by)
    return Selection(groups, account.table(group, labels), notes)


def _windows(
    whole: GroupData, panel: Panel, needs: Needs, ends: Positions, width: int, step: int
) -> list[GroupData]:
    """A group that is shorter than a window gets one of its own length."""
    times, label_of, (first, last) = panel._period, panel._calendar.label, ends.tolist()
    width, groups = min(width, last - first + 1), []
    for start, inside, reported in windows(times[whole.rows], first, last, width, step):
        span, sample = (
            f"{label_of(start)}-{label_of(start + width - 1)}",
            restricted(whole.sample, inside, needs.uses_lag),
        )
        label = span if whole.label is None else f"{whole.label} {span}"
        own = whole.rows[inside], sample, len(np.unique(sample.firm)), whole.cluster_labels
        selected = whole.selected[inside]
        groups.append(
            GroupData(label, *own, np.flatnonzero(reported & selected), whole.stream, selected)
        )
    return groups


def _record_products(
    account: _Account, panel: Panel, needs: Needs, products: Products, rows: Positions
) -> list[str]:
    def record(effect: str, own: NDArray[np.bool_], reason: str) -> None:
        account.record(effect, np.isin(np.arange(len(panel)), rows[own]), reason)

    record(NOT_IN_MOMENTS, ~products.single, "the firm makes several products")
    short = f"not inside a single-product spell of {needs.min_spell} periods"
    record(NOT_IN_MOMENTS, ~in_long_spells(products, needs.min_spell, np), short)
    lost = np.isnan(products.log_inside)
    record(
        PARTLY_DERIVED,
        lost,
        "another of the firm's products is dropped, or in another group",
    )
    orphans = product_selection.without_single_firm(products) & (not needs.revenue)
    affected = np.isin(products.cell, products.cell[orphans])
    record(PARTLY_DERIVED, affected, "one of the firm's products has no single-product firm")
    notes = []
    if split := int(lost.sum()):
        notes.append(
            f"{split:,} rows have no markup, because another of the firm's products "
            + (
                "has no quantity or price. Complete those rows."
                if needs.revenue
                else "is dropped or in another group. Turn assume_shares on."
            )
        )
    if orphans.any():
        names = panel._column(str(panel.product)).iloc[rows[orphans]].unique()
        notes.append(
            f"No firm makes only {panel.product} {', '.join(map(str, names[:5]))}"
            f"{' and others' * (len(names) > 5)}, so the effects of those products are unknown, "
            f"and {affected.sum():,} rows of the firms that make them have no markup. Turn "
            "assume_shares on, or use a coarser code."
        )
    return notes


def _record_undefined(
    account: _Account, effect: str, panel: Panel, text: str, values: NDArray[np.float64]
) -> None:
    undefined = np.isnan(values)
    if undefined.any():
        for node in panel._parse(text).walk():
            account.record(effect, undefined & np.isnan(panel._values(node)), _cause(node, text))


def _cause(node: Expression, text: str) -> str:
    causes = {
        "column": f"missing or infinite {node.name}",
        "log": f"log of zero or a negative value in {text}",
        "sqrt": f"root of a negative value in {text}",
        "lag": f"no earlier value for {text}",
        "lead": f"no later value for {text}",
        "/": f"division by zero in {text}",
    }
    if node.kind in ("^", "exp", "+", "-", "*"):
        return f"overflow or an undefined power in {text}"
    return causes.get(node.kind, f"no value for {node.source or text}")
