"""A comparison's tables, with nothing that is a few firms'."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmarkup.analysis.comparison import Comparison, by_model
from jaxmarkup.analysis.disclosure.fits import (
    QUANTILE,
    markup_faults,
    released_fit,
    rows_with_markups,
    rules_for,
)
from jaxmarkup.analysis.disclosure.leverage import coefficient_faults, net_of_each
from jaxmarkup.analysis.disclosure.rules import FEW, ReleasedSums, Rules, blanked, first_fault
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.results.contract.group import GroupFit


def released_comparison(
    comparison: Comparison,
    min_cell: int,
    dominance: float,
    *,
    determinants: Sequence[str] = (),
    shares: Mapping[str, str] | None = None,
    level: float = 0.95,
) -> dict[str, pd.DataFrame]:
    """`markups`, `correlations`, `estimates` and, if asked for, `effects` and `input_check`.

    A model whose rows differ from an earlier one's by a few firms is blanked,
    since the difference between their means would be those firms'.
    """
    panel, fits = comparison._panel, comparison.fits
    rules = rules_for(next(iter(fits.values())), min_cell, dominance)
    so_far = ReleasedSums(rules)
    released = {
        name: released_fit(fit, fit.tidy(level), rules, level, so_far=so_far)
        for name, fit in fits.items()
    }
    cells = {
        (name, str(group.label)): (group, label, fault)
        for name, fit in fits.items()
        for group, label, fault in zip(
            fit._groups,
            released[name]["groups"]["group"],
            released[name]["groups"]["blanked"],
            strict=True,
        )
    }

    def judged(table: pd.DataFrame) -> tuple[pd.DataFrame, list[GroupFit]]:
        """Each line with its group's label and fault, and those groups."""
        names = zip(table["model"], table["group"], strict=True)
        groups, labels, faults = zip(*(cells[name, str(at)] for name, at in names), strict=True)
        counts = [group.n_firms for group in groups]
        table = table.drop(columns=[name for name in table.columns if QUANTILE.search(name)])
        return table.assign(group=labels, n_firms=counts, blanked=faults), list(groups)

    markups, groups = judged(comparison.markups())
    for place, group in enumerate(groups):
        hidden = [name for name, fault in markup_faults(group, rules).items() if fault]
        markups.loc[place, hidden] = np.nan
    markups.loc[markups["blanked"] != "", ["status", "verdict"]] = ""
    tables = {"markups": markups, "correlations": _correlations(comparison, markups, rules)}
    if determinants and len(effects := comparison.effects(determinants)):
        effects, groups = judged(effects)
        found = {id(group): _effect_faults(panel, group, determinants, rules) for group in groups}
        lines = zip(effects["blanked"], groups, effects["determinant"], strict=True)
        reasons = [fault or found[id(group)][text] for fault, group, text in lines]
        tables["effects"] = effects.assign(blanked=reasons)
    if shares:
        check, groups = judged(comparison.input_check(shares))
        both = np.all([panel._read(text) > 0 for text in shares.values()], 0)
        of_rows = so_far.admit([[group.rows[both[group.rows]]] for group in groups])
        reasons = [*map(first_fault, zip(check["blanked"], of_rows, strict=True))]
        tables["input_check"] = check.assign(blanked=reasons)
    tables = {name: blanked(table, rules) for name, table in tables.items()}
    return tables | {"estimates": by_model({name: released[name]["estimates"] for name in fits})}


def _correlations(comparison: Comparison, markups: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    table, known = comparison.correlations(), comparison.observations().notna()
    shown = set(markups.loc[markups["blanked"] == "", "model"])
    for one in table.index:
        for other in table.columns:
            rows = np.flatnonzero(known[one] & known[other])
            if not {one, other} <= shown or rules.fault(rows, cancelled=2):
                table.loc[one, other] = np.nan
    counts = [rules.count(np.flatnonzero(known[name])) for name in table.index]
    reasons = ["" if name in shown else FEW for name in table.index]
    return table.reset_index(names="model").assign(n_firms=counts, blanked=reasons)


def _effect_faults(
    panel: Panel, group: GroupFit, determinants: Sequence[str], rules: Rules
) -> dict[str, str]:
    """Each determinant has a regression of its own, but two of those can be subtracted."""
    if not len(rows := rows_with_markups(group)):
        return dict.fromkeys(determinants, FEW)
    columns = np.column_stack([panel._read(text)[rows] for text in determinants])
    ones = np.ones(len(rows))
    faults = coefficient_faults(
        rules, rows, ones, net_of_each(columns, [panel._period[rows]], ones)
    )
    return dict(zip(determinants, faults, strict=True))
