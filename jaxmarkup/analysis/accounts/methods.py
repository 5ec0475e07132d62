"""The aggregate markup of each period under the conventional estimators, on the same rows."""

import warnings
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmarkup.analysis.lineup import Lineup
from jaxmarkup.batch.devices import Device
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.errors import EstimationError, InputError, JaxmarkupWarning
from jaxmarkup.models.accounts.fitting import Fitted
from jaxmarkup.models.accounts.ledger import Ledger
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.accounts.statistics import ratio
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.sampled import GroupPosterior

STATISTICS = "mean", "sales_weighted", "harmonic"
COST_SHARES = "cost shares"
_COMPARED = {"ACF": "dlw", "robust": "pf", "pooled": "pooled"}


class Path(NamedTuple):
    """One method's aggregates, by period and each of `STATISTICS`."""

    estimates: Floats
    draws: Floats
    sales_share: float  # of the groups that it has markups for
    reference: Floats  # the main method's estimates over those groups
    note: str
    verdict: str = ""


def plain_paths(fitted: Fitted) -> dict[str, Path]:
    relative, margins = fitted.drawn.relative, fitted.drawn.margins
    return {
        COST_SHARES: Path(relative[0], relative[1:], 1.0, relative[0], ""),
        "accounting ratio": Path(margins[0], margins[1:], 1.0, relative[0], ""),
    }


def compared_paths(model: Accounts, fitted: Fitted, seed: int, device: Device) -> dict[str, Path]:
    lineup = Lineup(
        materials_share=model.materials_share,
        labor_share=model.labor_share,
        capital_instrument=model.real_investment,
    )
    roles = {role: getattr(model, role) for role in ("output", "capital", "labor", "materials")}
    roles |= {"revenue": model.revenue, "variable_cost": f"log({' + '.join(model.bills)})"}
    grouped, paths = fitted.grouped, {}
    for method, name in _COMPARED.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", JaxmarkupWarning)  # its verdicts say the same
                groups = (
                    lineup.model(name, roles | {"degree": 1})
                    .fit(
                        grouped._panel,
                        by=grouped.by,
                        cluster=grouped.cluster,
                        weights=grouped._weights,
                        device=device,
                    )
                    ._groups
                )
            paths[method] = _path(fitted, groups, f"elasticity[{model.materials}]", seed)
        except (InputError, EstimationError) as error:
            paths[method] = _without_numbers(fitted, str(error).partition(". ")[0], "failed")
    return paths


def _without_numbers(fitted: Fitted, note: str, verdict: str) -> Path:
    nothing = np.full(fitted.drawn.relative.shape, np.nan)
    return Path(nothing[0], nothing[1:], 0.0, nothing[0], note, verdict)


def _path(fitted: Fitted, groups: tuple[GroupFit, ...], elasticity: str, seed: int) -> Path:
    """In each draw, all the markups of an industry are multiplied by one factor."""
    ledger, sales = fitted.ledger, fitted.ledger.amounts[:, 0]
    position = np.zeros(len(ledger.panel), np.int64)
    position[ledger.rows] = np.arange(len(ledger.rows))
    used = [(group, position[group.rows]) for group in groups if _is_usable(group)]
    markups, by_grade = np.full(len(sales), np.nan), defaultdict[str, float](float)
    for group, rows in used:
        markups[rows] = group.observations["markup"]
        by_grade[group.verdict.grade] += float(sales[rows] @ ledger.counts[rows])
    grades = Counter(group.verdict.grade for group in groups).most_common()
    note = ", ".join(f"{count} {grade}" for grade, count in grades) if len(groups) > 1 else ""
    note = note or groups[0].verdict.reason.rstrip(".")
    if not used:
        return _without_numbers(fitted, note, grades[0][0])
    if len(used) < len(groups):
        note += f"; the {len(used)} with plausible estimates and standard errors are used"
    verdict = max(by_grade, key=by_grade.__getitem__)
    parts, reference = (
        _parts(sales, values, markups > 0) for values in (markups, _relative(fitted))
    )
    found = [_aggregates(ledger.totals(parts, ledger.equal_weights))]
    first = 0
    for weights in ledger.batches(seed, range(len(fitted.drawn.relative) - 1)):
        totals, draws = ledger.totals(parts, weights), first + np.arange(weights.shape[1])
        for group, rows in used:
            factor = _factors(group, ledger, rows, weights, draws, elasticity)
            totals[:, :, ledger.group[rows[0]]] *= factor[:, None] ** _POWERS[:, None, None]
        found.append(_aggregates(totals))
        first += len(draws)
    values = np.concatenate(found)
    share = parts[:, 3] @ ledger.counts / (sales @ ledger.counts)
    same = _aggregates(ledger.totals(reference, ledger.equal_weights))[0]
    return Path(values[0], values[1:], float(share), same, note, verdict)


def _is_usable(group: GroupFit) -> bool:
    if group.verdict.grade in ("implausible", "failed"):
        return False
    return bool(np.isfinite(group.influence_on("mean_log_markup")).all())


def _relative(fitted: Fitted) -> Floats:
    return np.concatenate([group.observations["markup"] for group in fitted.grouped._groups])


# Of the markup, in each of the parts.
_POWERS = np.array([1, 0, 1, 0, 0, -1])


def _parts(sales: Floats, markups: Floats, known: NDArray[np.bool_]) -> Floats:
    """The numerator and the denominator of each of `STATISTICS`, by row."""
    sizes = np.column_stack([np.ones((len(sales), 2)), *[sales] * 4])
    return np.where(known[:, None], sizes * np.where(known, markups, 1)[:, None] ** _POWERS, 0.0)


def _aggregates(totals: Floats) -> Floats:
    return np.moveaxis(ratio(totals[::2].sum(2), totals[1::2].sum(2)), 0, -1)


def _factors(
    group: GroupFit,
    ledger: Ledger,
    rows: Positions,
    weights: Floats,
    draws: Positions,
    elasticity: str,
) -> Floats:
    """From a posterior's own draws, or else to first order from the clusters' influence."""
    if isinstance(group, GroupPosterior):
        drawn = group.frame[elasticity].to_numpy().reshape(group.draws.shape[:2]).T.ravel()
        return np.asarray(drawn[draws % len(drawn)] / group.estimates[elasticity])
    clusters = np.zeros(group.influence.shape[1], np.int64)
    clusters[group.cluster] = ledger.cluster[rows]
    # The influence holds the rows' own variation too, which the weights bring already.
    logs, counts = np.nan_to_num(group.observations["log_markup"]), ledger.counts[rows]
    shares = (logs - np.average(logs, weights=counts)) * counts / counts.sum()
    influence = group.influence_on("mean_log_markup") - np.bincount(
        group.cluster, shares, len(clusters)
    )
    return np.exp(np.clip(influence @ (weights[clusters] - 1), -10, 10))
