"""A fit's and a regression's tables, with nothing that is a single firm's."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.published.disclosure import (
    SECONDARY,
    Rules,
    blanked,
    smoothed_quantiles,
    withheld,
)
from jaxmarkup.analysis.variables import Variable
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.redrawing import survey_weights

_QUANTILE = re.compile(r"median|(^|_)(p\d+|min|max)($|_)")


def rules_for(fit: Estimates, min_cell: int, dominance: float) -> Rules:
    """A firm's size is its revenue or its output, if the model reads either."""
    logs = [getattr(fit.model, role, None) for role in ("revenue", "output")]
    sizes = (np.exp(np.minimum(fit._panel._read(text), 700)) for text in logs if text)
    return Rules(min_cell, dominance, fit._panel._firm, next(sizes, np.ones(len(fit._panel))))


def released_fit(
    fit: Estimates, estimates: pd.DataFrame, rules: Rules, level: float
) -> dict[str, pd.DataFrame]:
    """`estimates` is the result's own table. No message is kept, since one may name a row."""
    groups, counts, tables = fit.groups(), survey_weights(fit), []
    groups["blanked"] = [rules.fault(group.rows) for group in fit._groups]
    groups["group"] = withheld(groups["group"], groups["n_firms"])
    for group, label, fault in zip(fit._groups, groups["group"], groups["blanked"], strict=True):
        own = (
            estimates[estimates["group"].isin([group.label])] if len(fit._groups) > 1 else estimates
        )
        is_quantile = (
            own["term"].map(lambda term: bool(_QUANTILE.search(family(term)))).astype(bool)
        )
        own = own[~is_quantile | (own["term"] == "median_markup")].assign(group=label)
        own["blanked"] = [fault or _of_dummy(fit, rules, group.rows, term) for term in own["term"]]
        if (median := own["term"] == "median_markup").any():
            markups = group.observations["markup"]
            known = np.isfinite(markups)
            smooth = smoothed_quantiles(markups[known], counts[group.rows][known], [0.5])[0]
            own.loc[median, ["estimate", "ci_low", "ci_high"]] = smooth, np.nan, np.nan
            own.loc[median, "blanked"] = fault or rules.fault(group.rows[known])
        tables.append(own.assign(n_firms=group.n_firms))
    shown = "group n_rows n_obs n_firms n_clusters j_statistic j_df j_p_value verdict blanked"
    found = {"estimates": blanked(pd.concat(tables)), "groups": blanked(groups[shown.split()])}
    return found | (_aggregates(fit, rules, level) if isinstance(fit, Markups) else {})


def _of_dummy(fit: Estimates, rules: Rules, rows: Any, term: str) -> str:
    """The coefficient of a dummy is a mean of the few firms on one of its sides."""
    text = subject(term)
    if text == term or text not in getattr(fit.model, "columns_used", ()):
        return ""
    return _of_sides(rules, rows, fit._panel._read(text)[rows])


def _of_sides(rules: Rules, rows: Any, values: Any) -> str:
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if not len(levels):
        return ""
    usual = values == levels[counts.argmax()]
    few = min(
        rules.count(rows[np.isfinite(values) & own]) for own in (~usual, usual | (len(levels) > 2))
    )
    return "too few firms" * (few < rules.min_cell)


def _aggregates(result: Markups, rules: Rules, level: float) -> dict[str, pd.DataFrame]:
    """A method that leaves groups out is blanked, since its difference would show them."""
    rows, panel = np.concatenate([group.rows for group in result._sampled]), result._panel
    cells = {
        panel._calendar.label(own): rows[panel._period[rows] == own] for own in result._periods
    }
    faults = {period: rules.fault(own) for period, own in cells.items()}
    curve, trend = result.specifications(level).drop(columns="pooled_markup"), result.trend(level)
    partial = curve.set_index("method")["sales_share"].lt(1).map({True: SECONDARY, False: ""})
    trend["n_firms"] = trend["period"].map(
        {period: rules.count(own) for period, own in cells.items()}
    )
    own = trend["period"].map(faults)
    trend["blanked"] = own.mask(own == "", trend["method"].map(partial))
    curve["n_firms"] = rules.count(rows)
    curve["blanked"] = SECONDARY if any(faults.values()) else partial.to_numpy()
    return {"specifications": blanked(curve), "trend": blanked(trend)}


def released_regression(
    fit: Estimates, table: pd.DataFrame, texts: Sequence[str], rules: Rules
) -> pd.DataFrame:
    """`texts` are all its variables."""
    values = {text: Variable(text, fit)(fit._by_row()) for text in texts}
    rows = np.concatenate([group.rows for group in fit._groups])
    rows = rows[np.isfinite(sum(own[rows] for own in values.values()))]
    faults = [
        rules.fault(rows) or _of_sides(rules, rows, values[term][rows]) for term in table["term"]
    ]
    return blanked(table.assign(n_firms=rules.count(rows), blanked=faults))
