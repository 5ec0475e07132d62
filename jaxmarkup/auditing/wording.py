"""An audit on one screen."""

import pandas as pd

from jaxmarkup.auditing.verdicts import TREND
from jaxmarkup.results.formats.grids import Grid
from jaxmarkup.results.names import Names

_MARK = "?"
_NAMES = {TREND: "trend in markups", "median_markup": "markup"}


def name_of(term: str) -> str:
    return _NAMES.get(term) or Names().term(term).lower()


def by_harm(threats: pd.DataFrame) -> pd.Index:
    """Their names, from the most harmful on average over the groups."""
    return threats.groupby("threat")["harm"].mean().sort_values(ascending=False).index


def sections(
    threats: pd.DataFrame,
    findings: pd.DataFrame,
    match: pd.DataFrame,
    replications: int,
    level: float,
) -> list[tuple[str, Grid]]:
    n_groups = threats["group"].nunique(dropna=False)
    lead = f"For each threat, the same specification ran on {replications:,} look-alike panels."
    if n_groups > 1:
        lead += f" The figures are means over {n_groups} groups."
    legend = (
        "Bias is that of the most harmed estimate, and Covers is the lowest coverage of a "
        f"{level:.0%} interval. Trend is how often markups showed one where there is none, and "
        "Warned how often the verdict was not sound."
    )
    if (threats.groupby("threat")["matched"].mean() < 0.5).any():
        legend += (
            f" The mark {_MARK} says that the data speak against a threat: no economy matched."
        )
    notes = [legend, f"{_survivors(findings)} A threat that is not listed has not been tested."]
    header = [
        "Threat",
        "Most harmed",
        "What did better",
        "Size",
        "Bias",
        "Covers",
        "Trend",
        "Warned",
    ]
    body = [_row(threats[threats["threat"] == name], findings) for name in by_harm(threats)]
    grid = Grid([header], body, notes=notes, labels=3)
    return [(lead, grid), _match_section(match) if n_groups == 1 else _by_group(match)]


def _row(rows: pd.DataFrame, findings: pd.DataFrame) -> list[str]:
    name, size = rows.iloc[0][["threat", "size"]]
    by_term = findings[findings["threat"] == name].groupby("term")[["harm", "bias"]].mean()
    term = str(by_term["harm"].fillna(0).idxmax())
    shares = (
        "." if pd.isna(x) else f"{x:.2f}"
        for x in rows[["coverage", "false_trend", "warned"]].mean()
    )
    return [
        name + ("" if rows["matched"].mean() >= 0.5 else _MARK),
        name_of(term),
        rows["better"].mode().iloc[-1],
        f"{size:g}" if name != "none" else "",
        f"{by_term['bias'][term]:+.2f}" + ("%" if term == TREND else ""),
        *shares,
    ]


def _survivors(findings: pd.DataFrame) -> str:
    """An interval that covers only because it has no ends shows nothing."""
    fails = findings["harmed"] | ~(findings["median_width"] < float("inf"))
    by_threat = fails.groupby([findings["term"], findings["threat"]], sort=False).mean() >= 0.5
    safe = [
        name_of(str(term))
        for term, harmed in by_threat.groupby(level=0, sort=False)
        if not harmed.any()
    ]
    if not safe:
        return "No estimate survives every threat."
    return f"What the result says of these survives every threat: {', '.join(safe)}."


def _closest(match: pd.DataFrame) -> pd.DataFrame:
    gaps = match["gap"].abs().groupby(match["threat"], sort=False).max()
    return match[match["threat"] == gaps.idxmin()]


def _match_section(match: pd.DataFrame) -> tuple[str, Grid]:
    rows = _closest(match)
    names = rows["variable"].str.partition(" and ")
    table = rows.assign(
        row=names[2].where(names[2] != "", names[0]),
        column=rows["moment"].where(names[2] == "", "with " + names[0]),
        cell=[
            f"{real:.2f} ({ours:.2f})"
            for real, ours in zip(rows["data"], rows["simulated"], strict=True)
        ],
    )
    wide = table.pivot(index="row", columns="column", values="cell")
    wide = wide.loc[table[table["moment"] == "spread"]["row"], table["column"].unique()].fillna("")
    text = (
        f"The closest economy is that of {rows['threat'].iloc[0]}. These are the moments of log "
        "output and of each input over it, with the simulated ones in parentheses."
    )
    return text, Grid([["", *wide.columns]], wide.reset_index().to_numpy().tolist())


def _by_group(match: pd.DataFrame) -> tuple[str, Grid]:
    body = []
    for label, rows in match.groupby("group", sort=False):
        worst = _closest(rows).sort_values("gap", key=abs).iloc[-1]
        moment = f"{worst['moment']} of {worst['variable']}"
        body.append(
            [
                str(label),
                worst["threat"],
                moment,
                f"{worst['data']:.2f}",
                f"{worst['simulated']:.2f}",
            ]
        )
    header = ["Group", "Closest economy", "Its worst moment", "Data", "Simulated"]
    return "The moments are of log output, and of each input over it.", Grid(
        [header], body, labels=3
    )
