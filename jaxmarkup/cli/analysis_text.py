"""What `jaxmarkup aggregate`, `decompose` and `regress` print."""

import math
from collections.abc import Iterator

import pandas as pd

from jaxmarkup.analysis.aggregates.labor import NO_REGIME
from jaxmarkup.analysis.captions import CAPTION
from jaxmarkup.analysis.cells import ALL
from jaxmarkup.results.fit import Result
from jaxmarkup.results.formats.text import frame_lines, interval, number, paragraph, ruled_table
from jaxmarkup.results.tables import WIDENED, revenue_note, widening_note

_UNPRINTED = "p10", "p90", "iqr", "sd", "top5_share", "top20_share", "tfpr_iqr", "tfpq_iqr"
_RAVAL = (
    "Raval's slope is that of the log markup from labour on the one from materials. Unless it is "
    "one, the ratio of the two may be technology or noise, and no markdown."
)
_RAVAL_REJECTS = (
    "Where that test rejects, no regime is named. The model labor-augmenting lets technology move "
    "the ratio, and so does cost-share --bins 5 if you have no input prices."
)
_SHOCK_KEPT = (
    "The first stage lacks a regressor, whose effect it would take for the output shock. The "
    "outcome therefore keeps that shock."
)


def analysis_lines(
    tables: dict[str, pd.DataFrame], result: Result, level: float, groups: bool
) -> list[str]:
    """Of several groups, only all together unless asked, except for markdowns."""
    *others, (name, table) = tables.items()
    if name == "regression":
        lines, notes = _by_term(table, level), [f"The outcome is {table['outcome'].iloc[0]}."]
        notes += [_SHOCK_KEPT] * bool(table["shock_kept"].any())
    elif "statistic" in table and (table["statistic"] == "raval_slope").any():
        table = next(iter(tables.values())).loc[lambda rows: rows["period"] == ALL]
        lines, notes = _markdowns(table), [_RAVAL, *_notes(table, level, of_all=False)]
        if NO_REGIME in [*table.get("regime", ())]:
            notes.insert(1, _RAVAL_REJECTS)
        table = table[table["statistic"].isin(["aggregate", "raval_slope"])]
    else:
        table = pd.concat(tables.values()) if groups else table
        if "statistic" in table:
            table = table[~table["statistic"].isin(_UNPRINTED)]
        lines, notes = [], list(_notes(table, level, of_all=bool(others) and not groups))
        notes.insert(0, f"The variable is {tables[name].attrs[CAPTION]['of']}.")
        for label, rows in table.groupby("group", dropna=False, sort=False):
            lines += paragraph(str(label) * (groups and bool(others))) + _by_period(rows)
    if (doubt := table["not_sound_share"].max()) > 0:
        notes.append(f"Up to {doubt:.0%} of the weight is from groups that are not sound.")
    notes += widening_note([table]) + revenue_note(result._groups)
    return lines + paragraph(" ".join(notes))


def _notes(table: pd.DataFrame, level: float, of_all: bool) -> Iterator[str]:
    if table["ci_low"].count():
        yield f"In brackets are {100 * level:g}% intervals."
    if of_all:
        yield "These are for all groups together, and --groups prints each."
    yield "--json and --out give every group and statistic, with counts of their rows."
    if "blanked" in table and (table["blanked"] != "").any():
        yield "They also say why each missing number is blanked."


def _marks(table: pd.DataFrame) -> list[str]:
    return [WIDENED if why else "" for why in table.get("widened", [""] * len(table))]


def _brackets(table: pd.DataFrame) -> list[str]:
    ends = zip(table["ci_low"], table["ci_high"], _marks(table), strict=True)
    return ["" if pd.isna(low) else _bracket(low, high) + mark for low, high, mark in ends]


def _bracket(low: float, high: float) -> str:
    return "unbounded" if high == math.inf else f"[{low:.3f},{high:.3f}]"


def _by_term(table: pd.DataFrame, level: float) -> list[str]:
    short = table[["term", "estimate"]].copy()
    for prefix in ("", "naive_"):
        if f"{prefix}ci_low" in table:
            title = f"{prefix.replace('_', ' ')}{100 * level:g}% interval"
            short[title] = [*map(interval, table[f"{prefix}ci_low"], table[f"{prefix}ci_high"])]
            if not prefix:
                short[title] += _marks(table)
    short["n_obs"] = table["n_obs"].astype("string").fillna(".")
    return frame_lines(short.join(table.filter(["blanked"])), 4)


def _by_period(table: pd.DataFrame) -> list[str]:
    rows = []
    for period, cell in table.groupby("period", sort=False):
        rows.append([str(period), *(number(value, 3) for value in cell["estimate"].round(3))])
        if cell["ci_low"].count():
            rows.append(["", *_brackets(cell)])
    return ruled_table(["", *table["part" if "part" in table else "statistic"].unique()], rows)


def _markdowns(table: pd.DataFrame) -> list[str]:
    """Each group's aggregate markdown over all periods, beside the test of its model."""
    markdown, slope, psi = (
        table[table["statistic"] == name] for name in ("aggregate", "raval_slope", "psi")
    )
    columns = {"": ["all" if pd.isna(label) else str(label) for label in markdown["group"]]}
    for title, rows in {"markdown": markdown, "Raval's slope": slope}.items():
        pairs = zip(rows["estimate"], _brackets(rows), strict=True)
        columns[title] = [f"{number(value, 3)} {ends}".strip() for value, ends in pairs]
    if "regime" in psi:
        columns["regime"] = [regime or "unknown" for regime in psi["regime"]]
    return ruled_table([*columns], [list(row) for row in zip(*columns.values(), strict=True)])
