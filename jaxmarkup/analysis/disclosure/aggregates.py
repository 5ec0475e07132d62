"""A table of cells, with nothing that is a few firms'."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.analysis.cells import Cells, Key
from jaxmarkup.analysis.disclosure.rules import (
    FEW,
    ReleasedSums,
    Rules,
    Terms,
    blanked,
    first_fault,
    withheld,
)
from jaxmarkup.analysis.weighted import demeaned
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.results.contract.group import Floats

_NOT_SOUND, _LEFT_OUT = "not_sound_share", "left_out_share"

# Why a cell's statistic is blanked, with None for the whole cell.
Faults = dict[tuple[Key, str | None], str]


class Sums(NamedTuple):
    """What some statistics would tell a reader, for the rules to judge."""

    statistics: Sequence[str]
    terms: Terms = lambda _: ()
    sets: Callable[[Key], Sequence[Positions]] | None = None  # by default the cell's rows


class Disclosed(NamedTuple):
    """All the sums behind a table. Quantiles need none, since they are rounded."""

    whole: Sums  # if these fail, nothing of the cell is shown
    parts: Sequence[Sums] = ()  # the same kind of sum, over parts of the cell
    further: Sequence[Sums] = ()  # each weights the rows anew, and so needs one more firm
    # The least and the most that statistics can be, for their normal intervals.
    ranges: Mapping[str, tuple[float, float]] = {}
    of_changes: bool = False  # no period's level can be worked out, so each period stands alone


def mean_terms(cells: Cells, values: Floats, sizes: Floats | float = 1.0) -> Terms:
    """Of a mean of the values, weighted by these sizes."""
    weights = cells.counts * sizes

    def terms(rows: Positions) -> list[Floats]:
        counted = weights[rows]
        if cells.one_technology:  # a firm alone in its group adds nothing to a covariance
            counted = np.where(pd.Series(cells.code[rows]).duplicated(keep=False), counted, 0)
        return [counted, counted * _beyond_usual(values[rows])]

    return terms


def spread_terms(cells: Cells, values: Floats) -> Terms:
    """Of a variance. A row with no value adds nothing."""

    def terms(rows: Positions) -> list[Floats]:
        within = cells.code[rows] if cells.one_technology else np.zeros(len(rows), int)
        return [cells.counts[rows] * demeaned(values[rows], within, np.ones(len(rows))) ** 2]

    return terms


def _beyond_usual(values: Floats) -> Floats:
    """Less any value that most rows share, as with a dummy: a mean then shows only the others."""
    middle = np.median(values)
    return values - middle if np.mean(values == middle) > 0.5 else values


def cell_faults(
    cells: Cells, rules: Rules, disclosed: Disclosed, averages: Mapping[Key, Sequence[Key]]
) -> Faults:
    """`averages` has the cells whose statistics each average is made from."""
    faults: Faults = {}
    doubtful = cells.admitted.doubtful
    not_sound = Sums([_NOT_SOUND], sets=lambda key: [cells.rows[key][doubtful[cells.rows[key]]]])
    left_out = Sums([_LEFT_OUT], sets=lambda key: [cells.left_out[key]])

    def sets_of(sums: Sums, key: Key) -> Sequence[Positions]:
        if key in averages and sums is not left_out:
            of_groups = [sets_of(sums, part) for part in averages[key]]
            return [np.concatenate(same) for same in zip(*of_groups, strict=True)]
        return [cells.rows[key]] if sums.sets is None else sums.sets(key)

    def judge(
        so_far: ReleasedSums, sums: Sums, names: Sequence[str | None], keys: list[Key]
    ) -> None:
        keys = [key for key in keys if not any(faults.get((key, name)) for name in (None, *names))]
        found = so_far.admit([sets_of(sums, key) for key in keys], sums.terms)
        for key, fault in zip(keys, found, strict=True):
            faults.update({(key, name): fault for name in names})

    # The periods' totals come first, then the largest cells, and last what spans the periods.
    keys = sorted(
        cells.shown(),
        key=lambda key: (key.period is None, key.group is not None, -len(cells.rows[key])),
    )
    batches = [keys]
    if disclosed.of_changes:
        periods = {key.period for key in keys}
        batches = [[key for key in keys if key.period == period] for period in periods]
    for batch in batches:
        so_far = ReleasedSums(rules)
        judge(so_far, disclosed.whole, [None], batch)
        for sums in (*disclosed.parts, not_sound, left_out):
            judge(so_far, sums, sums.statistics, batch)
        for sums in disclosed.further:
            so_far.next_statistic()
            judge(so_far, sums, sums.statistics, batch)
    return faults


def released_cells(
    table: pd.DataFrame, unrounded: Floats, cells: Cells, rules: Rules, faults: Faults
) -> pd.DataFrame:
    """With each cell's firms, and no number where it is blanked. `key` has each line's cell."""
    keys = table["key"].tolist()
    lost = np.where(table["estimate"].isna() & np.isfinite(unrounded), FEW, "").tolist()
    reasons = [
        first_fault([faults[key, None], faults.get((key, name), ""), in_rounding])
        for key, name, in_rounding in zip(keys, table["statistic"], lost, strict=True)
    ]
    firms = {key: rules.count(rows) for key, rows in cells.rows.items()}
    table = table.assign(n_firms=[firms[key] for key in keys], blanked=reasons)
    for share in (_NOT_SOUND, _LEFT_OUT):
        table.loc[[bool(faults.get((key, share))) for key in keys], share] = np.nan
    named = table["group"] != cells.labels[None]
    table.loc[named, "group"] = withheld(table["group"][named], table["n_firms"][named])
    return blanked(table, rules)
