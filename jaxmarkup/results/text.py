"""Fits and bootstraps as plain-text tables."""

import math

import pandas as pd

from jaxmarkup.contract.group import GroupFit
from jaxmarkup.data.panels.steps import DROPPED
from jaxmarkup.formats.text import (
    WIDTH,
    interval,
    number,
    paragraph,
    printable,
    ruled_table,
    warning_lines,
)
from jaxmarkup.results.draws import GroupDraws, Resampled
from jaxmarkup.results.grouped import FEW_GROUPS, Grouped
from jaxmarkup.results.overview import draw_counts, overview_cells, verdict_notes, warnings_of
from jaxmarkup.results.tables import group_table


def describe_fit(
    fit: Grouped,
    bootstrap: Resampled | None = None,
    *,
    level: float = 0.95,
    kind: str = "percentile",
    warnings: bool = True,
    details: bool = False,
) -> str:
    texts = fit.model._title, *inference_notes(fit, bootstrap, kind)
    lines = fit._lead_lines(level) + [line for text in texts for line in paragraph(text)]
    details = details or len(fit._groups) <= FEW_GROUPS
    if details:
        for group in fit._groups:
            lines += ["", *_group_lines(fit, group, bootstrap, level, kind)]
    else:
        (header, *rows), legend = overview_cells(fit, bootstrap, WIDTH)
        notes = legend, *([draw_counts(bootstrap)] if bootstrap else []), *verdict_notes(fit)
        lines += [*ruled_table(header, rows), *(own for text in notes for own in paragraph(text))]
    lines += _account_lines(fit.account())
    return "\n".join(
        lines + warning_lines(warnings_of(fit, bootstrap, not details) if warnings else [])
    )


def _group_lines(
    fit: Grouped, group: GroupFit, bootstrap: Resampled | None, level: float, kind: str
) -> list[str]:
    lines = paragraph(fit._heading(group) + group_summary(group))
    if group.estimates:
        draws = bootstrap._draws_of(group) if bootstrap else None
        header, *rows = estimate_cells(group, draws, level, kind)
        lines += ruled_table(header, rows)
        lines += [line for text in group_notes(group, bootstrap) for line in paragraph(text)]
    elif group.reason:
        lines += paragraph(failure_note(group))
    return lines


def failure_note(group: GroupFit) -> str:
    return f"Verdict: failed. {group.reason}"


def inference_notes(fit: Grouped, bootstrap: Resampled | None, kind: str) -> list[str]:
    notes = [*filter(None, [fit.model._markup_definition]), *fit._inference_notes]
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
    table = group_table(group, level)
    columns = {
        "": table["term"],
        "Estimate": table["estimate"].map(number),
        "Std. error": table["std_error"].map(number),
    }
    if draws is not None:
        table = draws.table(level, kind)
        columns["Boot. s.e."] = table["std_error_iqr"].map(number)
    columns[f"{100 * level:g}% interval"] = pd.Series(
        map(_interval, table["ci_low"], table["ci_high"])
    )
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _interval(low: float, high: float) -> str:
    return "unbounded" if high == math.inf else interval(low, high)


def group_notes(group: GroupFit, bootstrap: Resampled | None) -> list[str]:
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
    lines += group.notes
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
