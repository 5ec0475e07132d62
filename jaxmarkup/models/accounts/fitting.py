"""From a panel of accounts to each industry's estimates, and those of all together."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.batch.progress import progress_bar
from jaxmarkup.data.panels import extent
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.plausibility import alike_labels, require_values
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.data.panels.selection import select
from jaxmarkup.data.panels.weights import row_weights
from jaxmarkup.models.accounts import scale
from jaxmarkup.models.accounts.industry import Industry, Reweighted
from jaxmarkup.models.accounts.ledger import Ledger
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.accounts.rows import observations
from jaxmarkup.models.accounts.screening import screened
from jaxmarkup.models.accounts.statistics import Drawn, drawn, names_of
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.sampled import summary_of
from jaxmarkup.results.contract.verdict import Verdict
from jaxmarkup.results.grouped import Grouped

_FEW_CLUSTERS = 10
_SOUND = Verdict(
    "sound",
    "These are ratios of the accounts' totals, which need no production function.",
    "Read them with their conditions on the scale and on the user cost.",
)


class Fitted(NamedTuple):
    grouped: Grouped
    industries: tuple[Industry, ...]
    ledger: Ledger
    drawn: Drawn
    whole: Reweighted
    extremes: Positions
    without_extremes: Reweighted | None
    scale_profile: Floats | None


def fit_accounts(
    model: Accounts,
    panel: Panel,
    design: tuple[str | None, str | None, str | None],
    draws: int,
    seed: int,
    progress: bool | None,
) -> Fitted:
    """`design` names the columns of the industries, the clusters and the survey's weights."""
    by, cluster, weights = design
    require_values(panel, Needs(complete=model.columns_used), {}, weights, [by])
    codes, labels = _industries(panel, by)
    panel, extremes, warnings = screened(model, panel, codes, weights)
    # All industries are one sample, so that a row with no industry stays in the totals.
    selection = select(panel, model._needs(), None, cluster)
    parts = _split(selection.groups[0].rows, selection.groups[0].sample.cluster, panel, codes)
    groups = [_counted(panel, labels[code], rows, of, cluster) for code, rows, of in parts]
    ledger = Ledger.of(model.roles, panel, groups, row_weights(panel, weights))
    if by is not None:
        extent.require_groups(panel, by, ledger.group, panel._firm[ledger.rows])
        warnings += alike_labels(by, labels)
    profile = None
    if model.scale_instrument and model.sales_deflator:
        profile = scale.p_values(ledger, model.sales_deflator, model.scale_instrument)
    extremes = np.intersect1d(extremes, ledger.rows)
    ledgers = (
        [ledger, ledger.without(extremes)] if 0 < len(extremes) < len(ledger.rows) else [ledger]
    )
    with progress_bar("Draws", draws * len(ledgers), progress) as advance:
        found = [drawn(part, seed, range(draws), advance) for part in ledgers]
    whole, *others = (
        _reweighted(part, values.estimates[:, -1], *part.effective_clusters(0 * part.group))
        for part, values in zip(ledgers, found, strict=True)
    )
    industries = _estimated(ledger, groups, found[0], seed)
    # A removed row's industry may be gone, and is then not one that was left blank.
    listed = np.where(panel._removed & (codes == len(labels) - 1), -1, codes)
    of_rows = np.array([*labels, None], object)[listed[selection.exclusions["position"]]]
    exclusions = selection.exclusions.assign(group=pd.Series(of_rows, dtype=object))
    notes = *warnings, *selection.notes(panel)
    grouped = Grouped(model, industries, panel, exclusions, notes, by, cluster, None, None, weights)
    without = next(iter(others), None)
    return Fitted(grouped, industries, ledger, found[0], whole, extremes, without, profile)


def _industries(panel: Panel, by: str | None) -> tuple[Positions, list[object]]:
    if by is None:
        return np.zeros(len(panel), np.int64), [None]
    codes, labels = panel._labelled(by)
    return np.where(codes < 0, len(labels), codes), [*labels, f"(no {by})"]


def _split(
    rows: Positions, cluster: Positions, panel: Panel, codes: Positions
) -> list[tuple[int, Positions, Positions]]:
    """In the ledger's order, so that its rows' values can be cut into the industries'."""
    order = np.lexsort((panel._period[rows], codes[rows]))
    found, starts = np.unique(codes[rows[order]], return_index=True)
    parts = (np.split(values[order], starts[1:]) for values in (rows, cluster))
    return list(zip(found.tolist(), *parts, strict=True))


def _counted(
    panel: Panel, label: object, rows: Positions, codes: Positions, cluster: str | None
) -> GroupFit:
    first = rows[np.unique(codes, return_index=True)[1]]
    return GroupFit(
        label=label,
        status="converged",
        rows=rows,
        cluster=codes,
        cluster_labels=panel._column(cluster or panel.id).iloc[first].to_numpy(),
        n_rows=len(rows),
        n_obs=len(rows),
        n_firms=len(np.unique(panel._firm[rows])),
        n_clusters=len(first),
    )


def _reweighted(ledger: Ledger, values: Floats, effective: float) -> Reweighted:
    names = np.array(names_of(ledger.roles))
    estimates = dict(zip(names[names != ""].tolist(), values[0, names != ""].tolist(), strict=True))
    draws = values[1:, names != ""]
    # The draws of a single cluster all equal the estimate, which is no sign of precision.
    return Reweighted(estimates, draws if effective > 1 + 1e-9 else draws * np.nan, effective)


def _estimated(
    ledger: Ledger, groups: list[GroupFit], found: Drawn, seed: int
) -> tuple[Industry, ...]:
    by_row, effective = observations(ledger, seed), ledger.effective_clusters(ledger.group)
    ends = np.cumsum([len(group.rows) for group in groups])

    def industry(at: int, group: GroupFit) -> Industry:
        estimates, draws, count = _reweighted(ledger, found.estimates[:, at], effective[at])
        span = slice(ends[at] - len(group.rows), ends[at])
        fields = {field.name: getattr(group, field.name) for field in dataclasses.fields(group)}
        fields |= summary_of(list(estimates), draws[None]) | {
            "estimates": estimates,
            "observations": {name: values[span] for name, values in by_row.items()},
            "verdict": _verdict(group),
        }
        return Industry(**fields, priors={}, prior=pd.DataFrame(), effective_clusters=float(count))

    return tuple(industry(at, group) for at, group in enumerate(groups))


def _verdict(group: GroupFit) -> Verdict:
    if group.n_clusters >= _FEW_CLUSTERS:
        return _SOUND
    return Verdict(
        "weak",
        f"It has fewer than {_FEW_CLUSTERS} firms or clusters, so its intervals are rough.",
        "Gather the small industries with --min-firms, or read only the totals.",
    )
