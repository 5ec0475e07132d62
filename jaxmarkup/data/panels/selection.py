"""From a panel to one sample for each group, with an account of every row left out."""

import copy
import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.data.panels import extent, product_selection
from jaxmarkup.data.panels.account import NOT_IN_MOMENTS, PARTLY_DERIVED, Account
from jaxmarkup.data.panels.effects import effects_of, refuse_firm_effects, require_nested
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.plausibility import (
    alike_labels,
    doubts_about,
    require_values,
)
from jaxmarkup.data.panels.rows import Categories, Floats, Label, Mask, Positions, require_indicator
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.data.panels.steps import CHANGED, DROPPED
from jaxmarkup.data.panels.weights import by_cluster, row_weights, variation_notes
from jaxmarkup.data.panels.windows import restricted, windows
from jaxmarkup.errors import InputError

EMPTY = "no data in the row"
# A panel with this key in its source was saved when empty rows counted and groups shared one span.
FIRST_RULES = "sample rules"


@dataclass(frozen=True)
class GroupData:
    label: Label
    rows: Positions  # where each row of the sample lies in the panel
    sample: Sample
    n_firms: int
    cluster_labels: NDArray[np.generic]
    reported: Positions  # the rows of the sample whose results are this group's
    stream: str
    selected: Mask  # the sample's other rows only serve as lags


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
        if dropped.empty:
            return tuple(self.warnings)
        return (*self.warnings, f"Dropped {len(dropped):,} of {n_rows:,} rows ({causes}).")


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
    empty = extent.without_data(panel, needs) & (not first_rules)
    account = Account(len(panel))
    for step in panel._steps:
        if step.effect == DROPPED:
            lends = step.lends and not needs.product
            account.record(DROPPED, step.mask(len(panel)), step.reason, lends)
    wanted = account.clear[DROPPED] & ~empty
    account.record(DROPPED, empty, EMPTY)
    names = (by, cluster, *needs.categories, *needs.product)
    categories = {name: panel._labelled(name) for name in names if name is not None}
    _record_incomplete(account, panel, needs, values, categories)
    counts = row_weights(panel, weights)
    account.record(DROPPED, np.isnan(counts), f"missing {weights}")
    account.record(DROPPED, counts == 0, f"{weights} is zero")
    one_group: Categories = np.zeros(len(panel), np.int64), [None]
    group, labels = one_group if by is None else categories[by]
    # A group's draws follow from its label as stored, so that saved draws can be made again.
    streams = [None] if by is None else panel._labelled(by, as_stored=True)[1]
    recorded = panel._order[~empty[panel._order]]
    if by is not None and not first_rules:
        chosen = recorded[wanted[recorded]]
        extent.require_groups(panel, by, group[chosen], panel._firm[chosen])

    kept = account.clear[DROPPED]
    _require_a_row(account, wanted)
    previous = _previous_rows(panel, needs, empty, recorded)
    for step in panel._steps:
        if step.effect == CHANGED:
            account.record(CHANGED, step.mask(len(panel)), step.reason)
    account.record(NOT_IN_MOMENTS, previous < 0, "no row for the previous period")
    account.record(NOT_IN_MOMENTS, ~account.sound[previous], "the previous period's row is dropped")
    account.record(NOT_IN_MOMENTS, group[previous] != group, f"another {by} in the previous period")
    _record_partly_used(account, panel, needs, values, previous)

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
    notes += [
        note for name, (_, levels) in categories.items() for note in alike_labels(name, levels)
    ]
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
            notes += product_selection.record(account, panel, needs, products, rows)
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
        cluster_labels = panel._column(cluster or panel.id).to_numpy()[rows[first]]
        reported = np.flatnonzero(kept[rows])
        whole = GroupData(
            label, rows, sample, len(firms), cluster_labels, reported, str(stream), kept[rows]
        )
        groups += [whole] if window is None else _windows(whole, panel, needs, span, *window)
    if by is not None and panel._removed.any():  # the account also names groups that are gone
        unfiltered = copy.copy(panel._with_categories(by))
        unfiltered._removed = np.zeros(len(panel), bool)
        group, labels = unfiltered._labelled(by)
    return Selection(groups, account.table(group, labels), notes)


def _record_incomplete(
    account: Account,
    panel: Panel,
    needs: Needs,
    values: dict[str, Floats],
    categories: dict[str, Categories],
) -> None:
    account.record(DROPPED, panel._firm < 0, f"missing {panel.id}")
    account.record(DROPPED, ~panel._dated, f"missing {panel.time}")
    for name, (codes, _) in categories.items():
        account.record(DROPPED, codes < 0, f"missing {name}")
    for text in needs.complete:
        account.record_undefined(DROPPED, panel, text, values[text])


def _require_a_row(account: Account, wanted: Mask) -> None:
    if account.clear[DROPPED].any():
        return
    rows, _, reason = max(
        account.entries, key=lambda entry: (wanted[entry[0]].sum(), len(entry[0]))
    )
    raise InputError(
        f"No row is complete. The main cause is {reason} ({len(rows):,} of {len(wanted):,} "
        "rows). Check that column; if it is in logs already, do not take its log again."
    )


def _previous_rows(panel: Panel, needs: Needs, empty: Mask, recorded: Positions) -> Positions:
    """Each row's lag, or -1. For a model without lags it is the row itself."""
    previous = panel._earlier_rows(1) if needs.uses_lag else np.arange(len(panel))
    previous = np.where(empty[previous], -1, previous)
    if (previous[recorded] < 0).all():
        raise InputError(
            f"No firm is observed in two consecutive periods of {panel.time!r}, so there are no "
            f"lags. Check that {panel.id!r} identifies firms rather than rows; if time "
            "counts days or unevenly spaced waves, use dates, years or the numbers 1, 2, 3, ..."
        )
    return previous


def _record_partly_used(
    account: Account, panel: Panel, needs: Needs, values: dict[str, Floats], previous: Positions
) -> None:
    for text in needs.current:
        account.record_undefined(NOT_IN_MOMENTS, panel, text, values[text])
    for text in needs.lagged:
        missing = np.isnan(values[text][previous])
        account.record(NOT_IN_MOMENTS, missing, f"missing {text} in the previous period")
    for text in needs.optional:
        account.record_undefined(PARTLY_DERIVED, panel, text, values[text])
        if text in needs.shares:
            account.record(PARTLY_DERIVED, values[text] <= 0, f"{text} is zero or negative")
    for text in needs.indicators:
        require_indicator(panel, text, values[text])


def _windows(
    whole: GroupData, panel: Panel, needs: Needs, ends: Positions, width: int, step: int
) -> list[GroupData]:
    """A group that is shorter than a window gets one of its own length."""
    times, label_of, (first, last) = panel._period, panel._calendar.label, ends.tolist()
    width, groups = min(width, last - first + 1), []
    for start, inside, reported in windows(times[whole.rows], first, last, width, step):
        span = f"{label_of(start)}-{label_of(start + width - 1)}"
        sample, selected = restricted(whole.sample, inside, needs.uses_lag), whole.selected[inside]
        groups.append(
            dataclasses.replace(
                whole,
                label=span if whole.label is None else f"{whole.label} {span}",
                rows=whole.rows[inside],
                sample=sample,
                n_firms=len(np.unique(sample.firm)),
                reported=np.flatnonzero(reported & selected),
                selected=selected,
            )
        )
    return groups
