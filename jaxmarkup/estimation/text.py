"""Fits and bootstraps as plain-text tables."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.data.selection import DROPPED
from jaxmarkup.estimation.bootstrap import Bootstrap, GroupDraws, all_warnings
from jaxmarkup.estimation.fit import FEW_GROUPS, Fit
from jaxmarkup.estimation.group import GroupFit
from jaxmarkup.estimation.overview import (
    concise_warnings,
    draw_counts,
    overview_cells,
    verdict_notes,
)
from jaxmarkup.estimation.tables import normal_table

WIDTH = 100


def number(value: float, digits: int = 4) -> str:
    if not np.isfinite(value):
        return "."
    value = 0.0 if abs(value) < 1e-20 else value
    return (
        f"{value:.{digits}f}" if value == 0 or 10.0**-digits <= abs(value) < 1e5 else f"{value:.1e}"
    )


def interval(low: float, high: float) -> str:
    return f"[{number(low)}, {number(high)}]" if np.isfinite(low) else "."


def printable(text: Any) -> str:
    """Users' labels may hold control characters, which a terminal would obey."""
    return "".join(mark if mark.isprintable() else repr(mark)[1:-1] for mark in str(text))


def ruled_table(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> list[str]:
    """Lines with the first `labels` columns on the left and the numbers on the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if position < labels else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    return [rule, lines[0], rule, *lines[1:], rule]


def frame_cells(table: pd.DataFrame, digits: int) -> tuple[list[str], list[list[str]], int]:
    """The header, the rows and how many columns are labels; no `group` that names no group."""
    if "group" in table and table["group"].isna().all():
        table = table.drop(columns="group")
    numeric = [column.dtype.kind in "fi" and name != "group" for name, column in table.items()]
    rows = [
        [number(cell, digits) if isinstance(cell, float) else str(cell) for cell in row]
        for row in table.itertuples(index=False)
    ]
    return list(map(str, table)), rows, [*numeric, True].index(True)


def frame_lines(table: pd.DataFrame, digits: int = 3) -> list[str]:
    return ruled_table(*frame_cells(table, digits)) if len(table) else ["(none)"]


def paragraph(text: str) -> list[str]:
    return textwrap.wrap(
        printable(text),
        WIDTH,
        subsequent_indent="  ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def describe_fit(
    fit: Fit,
    bootstrap: Bootstrap | None = None,
    *,
    level: float = 0.95,
    kind: str = "percentile",
    warnings: bool = True,
    details: bool = False,
) -> str:
    texts = fit.model._title, *inference_notes(fit, bootstrap, kind)
    lines = [line for text in texts for line in paragraph(text)]
    result = bootstrap or fit
    if details or len(fit._groups) <= FEW_GROUPS:
        for group in fit._groups:
            lines += ["", *_group_lines(fit, group, bootstrap, level, kind)]
        messages = all_warnings(result)
    else:
        (header, *rows), legend = overview_cells(fit, bootstrap, WIDTH)
        notes = legend, *([draw_counts(bootstrap)] if bootstrap else []), *verdict_notes(fit)
        lines += [*ruled_table(header, rows), *(own for text in notes for own in paragraph(text))]
        messages = concise_warnings(result)
    lines += _account_lines(fit.account())
    return "\n".join(lines + warning_lines(messages if warnings else []))


def _group_lines(
    fit: Fit, group: GroupFit, bootstrap: Bootstrap | None, level: float, kind: str
) -> list[str]:
    lines = paragraph(fit._heading(group) + group_summary(group))
    if group.estimates:
        draws = bootstrap._draws_of(group) if bootstrap else None
        header, *rows = estimate_cells(group, draws, level, kind)
        lines += ruled_table(header, rows)
        lines += [line for text in group_notes(group, bootstrap) for line in paragraph(text)]
    return lines


def warning_lines(messages: Sequence[str]) -> list[str]:
    lines = [line for message in messages for line in paragraph(f"Warning: {message}")]
    return ["", *lines] if lines else []


def inference_notes(fit: Fit, bootstrap: Bootstrap | None, kind: str) -> list[str]:
    notes = [
        f"Standard errors are clustered by {fit.cluster or fit._panel.id} and include every stage."
    ]
    if bootstrap is not None:
        notes.append(
            f"Bootstrap: {bootstrap.n_draws:,} {bootstrap.weights} draws, seed {bootstrap.seed}; "
            f"{kind} intervals; s.e. from the interquartile range."
        )
    return notes


def group_summary(group: GroupFit) -> str:
    counts = {"observation": group.n_obs, "row": group.n_rows, "firm": group.n_firms}
    used, rows, firms = (f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    return f"{group.status.replace('_', ' ')}; {used} from {rows} of {firms}"


def estimate_cells(
    group: GroupFit, draws: GroupDraws | None, level: float, kind: str
) -> list[list[str]]:
    """The header, then a row for each estimate."""
    table = normal_table(group.estimates, group.std_errors, level)
    columns = {
        "": table["term"],
        "Estimate": table["estimate"].map(number),
        "Std. error": table["std_error"].map(number),
    }
    if draws is not None:
        table = draws.table(level, kind)
        columns["Boot. s.e."] = table["std_error_iqr"].map(number)
    columns[f"{100 * level:g}% interval"] = pd.Series(
        map(interval, table["ci_low"], table["ci_high"])
    )
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def group_notes(group: GroupFit, bootstrap: Bootstrap | None) -> list[str]:
    """What stands under a group's estimates."""
    lines, draws = [], bootstrap._draws_of(group) if bootstrap else None
    if (test := group.overidentification) is not None:
        resampled = "" if draws is None else f" (bootstrap p = {number(draws.j_p_value, 3)})"
        lines.append(
            f"Hansen's J = {test.statistic:.2f} on {test.df} df, p = {test.p_value:.3f}{resampled}"
        )
    lines += [
        f"Test of {name}: chi-squared = {own.statistic:.2f} on {own.df} df, p = {own.p_value:.3f}"
        for name, own in group.tests.items()
    ]
    if len(group.minima) > 1:
        lines.append(f"Of {len(group.minima)} minima, chose {group.minima['reason'].iloc[0]}.")
    if bootstrap is not None and draws is not None:
        lines.append(draw_counts(bootstrap, group))
    verdict = group.verdict
    explained = verdict.reason if verdict.grade == "sound" else verdict.text
    return [*lines, f"Verdict: {verdict.grade}. {explained}"]


def _account_lines(account: pd.DataFrame) -> list[str]:
    totals = account.groupby(["effect", "reason"], sort=False)["rows"].sum().reset_index()
    totals = totals.sort_values("effect", key=lambda effect: effect != DROPPED, kind="stable")
    lines = [
        printable(f"{rows:>8,}  {effect}: {reason}")
        for effect, reason, rows in totals.to_numpy().tolist()
    ]
    return ["", "Rows not used in full", *lines] if lines else []
