"""A fit's tables, with nothing that is a few firms'."""

import re

import numpy as np
import pandas as pd

from jaxmarkup.analysis.disclosure.leverage import coefficient_faults, net_of_each, partialled
from jaxmarkup.analysis.disclosure.rules import (
    FEW,
    SECONDARY,
    ReleasedSums,
    Rules,
    blanked,
    with_normal_intervals,
    withheld,
)
from jaxmarkup.analysis.variables import log_sizes
from jaxmarkup.analysis.weighted import split_by
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.models.blundell_bond.model import BlundellBond
from jaxmarkup.models.regressions import Within
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.ranges import within_range
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.redrawing import survey_weights

QUANTILE = re.compile(r"median|(^|_)(p\d+|min|max)($|_)")
_OF_GROUPS = "group n_rows n_obs n_firms n_clusters j_statistic j_df j_p_value verdict blanked"
_FAILED = "the fit failed"


def rules_for(fit: Estimates, min_cell: int, dominance: float) -> Rules:
    """A firm's size is its revenue or its output, if the model reads either."""
    sizes = (np.exp(np.minimum(fit._panel._read(text), 700)) for text in log_sizes(fit))
    return Rules(min_cell, dominance, fit._panel._firm, next(sizes, np.ones(len(fit._panel))))


def released_fit(
    fit: Estimates,
    estimates: pd.DataFrame,
    rules: Rules,
    level: float,
    so_far: ReleasedSums | None = None,
) -> dict[str, pd.DataFrame]:
    """`estimates` is the result's own table. No message is kept, since one may name a row.

    The groups are judged together with what the run has released `so_far`.
    """
    so_far = so_far or ReleasedSums(rules)
    groups, tables = fit.groups(), []
    groups["group"] = withheld(groups["group"], groups["n_firms"])
    faults = _group_faults(fit, rules, so_far)
    for place, group in enumerate(fit._groups):
        table = estimates[estimates["group"].isin([group.label]) | (len(fit._groups) == 1)]
        is_quantile = [bool(QUANTILE.search(family(term))) for term in table["term"]]
        table = table[~np.array(is_quantile, bool) | (table["term"] == "median_markup")]
        table = table.assign(group=groups["group"].iloc[place], n_firms=group.n_firms)
        table["blanked"] = faults[place] or _term_faults(fit, group, list(table["term"]), rules)
        if not faults[place] and (table["term"] == "median_markup").any():
            _round_median(table, group, survey_weights(fit), rules, level)
        tables.append(table)
    groups["blanked"] = faults
    groups["verdict"] = groups["verdict"].where(groups["blanked"].isin(["", _FAILED]), "")
    return {
        "estimates": blanked(pd.concat([at for at in tables if len(at)] or tables), rules),
        "groups": blanked(groups[_OF_GROUPS.split()], rules),
    }


def rows_with_markups(group: GroupFit) -> Positions:
    """All its rows, if the model gives them none."""
    logs = group.observations.get("log_markup", np.zeros(len(group.rows)))
    return group.rows[np.isfinite(logs)]


def _group_faults(fit: Estimates, rules: Rules, so_far: ReleasedSums) -> list[str]:
    panel, faults = fit._panel, []
    earlier = panel._earlier_rows(1)
    for group in fit._groups:
        rows = _rows_in_reach(fit, group)
        needed = [rows]
        if fit.model._needs().uses_lag:
            needed.append(rows[np.isin(earlier[rows], rows)])
        if fit._window:  # two windows differ by a period's rows
            needed += split_by(rows, panel._period).values()
        few = any(0 < rules.count(each) < rules.min_cell for each in needed)
        faults.append(FEW if few else _FAILED if group.verdict.grade == "failed" else "")
    places = [place for place, fault in enumerate(faults) if not fault]
    places.sort(key=lambda place: -len(fit._groups[place].rows))
    found = so_far.admit([[rows_with_markups(fit._groups[place])] for place in places])
    for place, fault in zip(places, found, strict=True):
        faults[place] = fault
    return faults


def _rows_in_reach(fit: Estimates, group: GroupFit) -> Positions:
    """A window reports only its middle, and so is taken with all periods that it may span."""
    if fit._window is None or not len(group.rows):
        return group.rows
    panel, periods = fit._panel, fit._panel._period[group.rows]
    rows = np.concatenate([other.rows for other in fit._groups])
    if fit.by is not None:
        codes = panel._categories(fit.by)[0]
        rows = rows[codes[rows] == codes[group.rows[0]]]
    first, last = periods.max() - fit._window[0], periods.min() + fit._window[0]
    reached: Positions = rows[(first < panel._period[rows]) & (panel._period[rows] < last)]
    return reached


def _term_faults(fit: Estimates, group: GroupFit, terms: list[str], rules: Rules) -> list[str]:
    """The columns that have a coefficient are judged as the regressors of one regression."""
    panel, needs, rows = fit._panel, fit.model._needs(), _rows_in_reach(fit, group)
    named = (subject(term) for term in terms if subject(term) != term)
    texts = [text for text in dict.fromkeys(named) if text in needs.expressions]
    faults: dict[str, str] = {}
    if texts:
        effects = [panel._categories(text)[0] for text in needs.categories]
        if needs.time_effects:
            effects.append(panel._period)
        if isinstance(fit.model, Within | BlundellBond):
            effects.append(panel._firm)
        columns = np.column_stack([panel._read(text)[rows] for text in texts])
        weights = survey_weights(fit)[rows]
        readings = net_of_each(columns, [codes[rows] for codes in effects], weights)
        found = coefficient_faults(rules, rows, weights, [*map(partialled, readings)])
        faults = dict(zip(texts, found, strict=True))
    # The returns to scale and the markups would give a blanked elasticity away.
    if any(faults.get(subject(term)) for term in terms if "elasticity" in family(term)):
        return [faults.get(subject(term)) or SECONDARY for term in terms]
    of_rows = markup_faults(group, rules)
    return [faults.get(subject(term)) or of_rows.get(term, "") for term in terms]


def markup_faults(group: GroupFit, rules: Rules) -> dict[str, str]:
    """For the statistics of a group's markups that a few of its firms may make up."""
    if "log_markup" not in group.observations or not len(rows := rows_with_markups(group)):
        return {}
    logs = group.observations["log_markup"][np.isfinite(group.observations["log_markup"])]
    sides = rules.count(rows[logs < 0]), rules.count(rows[logs >= 0])
    return {
        "log_markup_sd": rules.fault(rows, [(logs - logs.mean()) ** 2], cancelled=1),
        "negative_log_markup_share": FEW if 0 < min(sides) < rules.min_cell else "",
    }


def _round_median(
    table: pd.DataFrame, group: GroupFit, counts: Floats, rules: Rules, level: float
) -> None:
    median = table["term"] == "median_markup"
    markups = group.observations.get("markup", np.full(len(group.rows), np.nan))
    rows, markups = group.rows[np.isfinite(markups)], markups[np.isfinite(markups)]
    value = rules.rounded_quantiles(rows, markups, counts[rows], [0.5])[0] if len(rows) else np.nan
    exact, error = table.loc[median, ["estimate", "std_error"]].iloc[0]
    line = pd.DataFrame({"estimate": [value], "std_error": [error]})
    line = with_normal_intervals(line, level, value - exact)
    line["ci_low"], line["ci_high"] = within_range(["markup"], line["ci_low"], line["ci_high"])
    if "widened" in table and table.loc[median, "widened"].iloc[0]:
        # Outwards and coarsely, since a rival's median rests on one firm too.
        low, high = table.loc[median, ["ci_low", "ci_high"]].iloc[0]
        line["ci_low"] = np.minimum(line["ci_low"], np.floor(10 * low) / 10)
        line["ci_high"] = np.maximum(line["ci_high"], np.ceil(10 * high) / 10)
    if group.on_revenue:
        line[["ci_low", "ci_high"]] = np.nan
    table.loc[median, table.select_dtypes(float).columns.difference(["group"])] = np.nan
    table.loc[median, line.columns] = line.to_numpy()
    if np.isnan(value):
        table.loc[median & (table["blanked"] == ""), "blanked"] = FEW
