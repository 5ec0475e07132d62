"""Evidence on the scale, from how output grows with the inputs that an instrument moves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.ledger import Ledger
from jaxmarkup.models.accounts.statistics import ratio
from jaxmarkup.results.contract.group import Floats

SCALES = np.linspace(0, 3, 601)
_PERSISTENCES = np.linspace(0, 1, 51)
# A firm's own price moves, against its industry's, by at least this share of what its sales do.
_LEAST_PRICE_SPREAD = 0.1
# The test is asymptotic, and needs this many clusters for each moment.
_CLUSTERS_EACH = 15


def p_values(ledger: Ledger, price: str, instruments: Sequence[str]) -> Floats:
    """Of each of `SCALES`: Stock and Wright's test, at the persistence and user cost that suit it.

    An outside instrument says little of the persistence, so that takes no degree of freedom.
    """
    position = np.full(len(ledger.panel) + 1, -1)
    position[ledger.rows] = np.arange(len(ledger.rows))
    earlier = position[ledger.panel._earlier_rows(1)[ledger.rows]]

    def lag(values: Floats) -> Floats:
        same = (earlier >= 0) & (ledger.group[earlier] == ledger.group)
        return np.where(same[:, None], values[earlier], np.nan)

    logs = ledger.read([f"log({price})", ledger.roles.output, *ledger.roles.logs])
    changes, values = logs - lag(logs), ledger.read(instruments)
    totals = ledger.totals(ledger.amounts[:, 1:], ledger.equal_weights)[:, 0]

    def input_growth(user_cost: float) -> Floats:
        costs = totals * np.array([1, 1, 1, user_cost / ledger.roles.user_costs[1]])[:, None, None]
        shares = ratio(costs, costs.sum(0))[:, ledger.group, ledger.period].T
        shares = (shares + lag(shares)) / 2
        return np.asarray(np.where(shares == 0, 0, shares * changes[:, 2:]).sum(1))

    now = np.column_stack([changes[:, :2], *map(input_growth, ledger.roles.user_costs), values])
    known = np.isfinite(now).all(1) & np.isfinite(lag(now)).all(1)
    n_moments, n_clusters = 2 * len(instruments), len(np.unique(ledger.cluster[known]))
    if n_clusters < _CLUSTERS_EACH * n_moments:
        raise InputError(
            f"Only {n_clusters} firms or clusters have the price, the inputs and the instrument in "
            f"three periods in a row, and evidence on the scale needs {_CLUSTERS_EACH * n_moments}."
            " Check those columns for gaps, or leave out --scale-instrument."
        )
    now, before = (_within_cells(ledger, columns, known) for columns in (now, lag(now)))
    if now[:, 0].std() < _LEAST_PRICE_SPREAD * (now[:, 0] + now[:, 1]).std():
        raise InputError(
            f"The growth of {price} hardly differs among an industry's firms, so it is an index "
            "and not the firm's own price. Sales deflated by it say nothing of the scale. Give "
            "the firm's own price as --sales-deflator, or leave out --scale-instrument."
        )
    sizes = np.maximum(np.linalg.norm(values[known], axis=0), 1e-300)
    moved = np.column_stack([now[:, 5:] / sizes, before[:, 5:] / sizes])
    if np.linalg.matrix_rank(moved, 1e-8) < n_moments:
        raise InputError(
            f"{' and '.join(instruments)} must differ among an industry's firms in one period, and "
            "change over time. Give another --scale-instrument."
        )

    def criterion(inputs: int) -> Floats:
        parts = np.column_stack([now[:, [1, inputs]], before[:, [1, inputs]]])
        products = moved[:, :, None] * (parts * ledger.counts[known, None])[:, None]
        sums = pd.DataFrame(products.reshape(len(parts), -1)).groupby(ledger.cluster[known]).sum()
        return _criterion(sums.to_numpy().reshape(n_clusters, n_moments, 4))

    least = np.min([criterion(inputs) for inputs in (2, 3, 4)], (0, 2))
    return np.asarray(scipy.special.chdtrc(n_moments, least))


def _within_cells(ledger: Ledger, columns: Floats, known: NDArray[np.bool_]) -> Floats:
    cell = pd.factorize((ledger.group * len(ledger.periods) + ledger.period)[known])[0]
    counts, columns = ledger.counts[known], columns[known]
    sums = np.column_stack([np.bincount(cell, counts * column) for column in columns.T])
    within: Floats = columns - (sums / np.bincount(cell, counts)[:, None])[cell]
    return within


def _criterion(by_cluster: Floats) -> Floats:
    """Continuously updated, by scale and persistence. A moment is linear in four numbers."""
    scale, persistence = np.meshgrid(SCALES, _PERSISTENCES, indexing="ij")
    terms = np.stack([np.ones_like(scale), -scale, -persistence, scale * persistence], -1)
    moments = terms @ by_cluster.sum(0).T
    products = np.einsum("cia,cjb->iajb", by_cluster, by_cluster)
    variance = np.einsum("spa,iajb,spb->spij", terms, products, terms, optimize=True)
    found: Floats = (moments * np.linalg.solve(variance, moments[..., None])[..., 0]).sum(-1)
    return found


def measured_scale(profile: Floats | None, level: float) -> tuple[float, float] | None:
    """The instrument's set, if there is one that is bounded and not empty."""
    found = None if profile is None else scale_set(profile, level)
    return found if found and np.isfinite(found).all() else None


def scale_set(profile: Floats, level: float) -> tuple[float, float] | None:
    """The ends of what the test accepts, if anything. An end beyond the grid is infinite."""
    accepted = np.flatnonzero(profile > 1 - level)
    if not len(accepted):
        return None
    beyond = np.concatenate([[-np.inf], SCALES, [np.inf]])
    return float(beyond[accepted[0]]), float(beyond[accepted[-1] + 2])
