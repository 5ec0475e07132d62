"""Results as plain-text tables."""

import pandas as pd

from jaxmarkup.data.panels.steps import DROPPED
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.draws import GroupDraws, draw_counts
from jaxmarkup.results.formats import text
from jaxmarkup.results.formats.grids import Grid, text_lines
from jaxmarkup.results.formats.text import WIDTH, number, paragraph, printable, warning_lines
from jaxmarkup.results.grouped import Grouped
from jaxmarkup.results.overview import overview_grid, verdict_notes
from jaxmarkup.results.tables import WIDENED, Interval, group_table, widening_note


def describe_fit(
    result: Grouped,
    *,
    level: float = 0.95,
    interval: Interval = "percentile",
    warnings: bool = True,
    details: bool = False,
) -> str:
    lines = result._lead_lines(level) + paragraph(result.model._title, *result._notes(interval))
    if result._has_many_groups and not details:
        lines += text_lines(overview_grid(result, WIDTH)) + paragraph(*verdict_notes(result))
    else:
        for group in result._groups:
            lines += ["", *paragraph(result._heading(group) + group_summary(group))]
            if group.estimates:
                lines += text_lines(group_grid(group, result._draws_of(group), level, interval))
            elif group.reason:
                lines += paragraph(failure_note(group))
    lines += _account_lines(result.account())
    if warnings:
        lines += warning_lines(result._all_warnings if details else result._concise_warnings)
    return "\n".join(lines)


def failure_note(group: GroupFit) -> str:
    return f"Verdict: failed. {group.reason}"


def group_summary(group: GroupFit) -> str:
    counts = {"observation": group.n_obs, "row": group.n_rows, "firm": group.n_firms}
    used, rows, firms = (
        f"1 {noun}" if count == 1 else f"{count:,} {noun}s" for noun, count in counts.items()
    )
    return f"{group.status.replace('_', ' ')}; {used} from {rows} of {firms}"


def group_grid(group: GroupFit, draws: GroupDraws | None, level: float, interval: Interval) -> Grid:
    """A row for each estimate, and the group's tests and verdict as notes."""
    table = group_table(group, level)
    columns = {
        "": table["term"],
        "Estimate": table["estimate"].map(number),
        "Std. error": table["std_error"].map(number),
    }
    if draws is not None:
        table = draws.table(level, interval)
        columns["Boot. s.e."] = table["std_error_iqr"].map(number)
    columns[f"{100 * level:g}% interval"] = pd.Series(
        map(text.interval, table["ci_low"], table["ci_high"])
    )
    if note := widening_note([table]):
        columns[f"{100 * level:g}% interval"] += [
            WIDENED if why else " " for why in table["widened"]
        ]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Grid([list(columns)], rows, notes=note + _group_notes(group, draws))


def _group_notes(group: GroupFit, draws: GroupDraws | None) -> list[str]:
    lines = []
    if (test := group.overidentification) is not None:
        resampled = "" if draws is None else f" (bootstrap p = {number(draws.j_p_value, 3)})"
        lines.append(
            f"Hansen's J = {test.statistic:.2f} on {test.df} df, p = {test.p_value:.3f}{resampled}"
        )
    lines += [
        f"Test of {name}: chi-squared = {statistic:.2f} on {df} df, p = {p_value:.3f}"
        for name, (statistic, df, p_value) in group.tests.items()
    ]
    lines += group.notes
    if draws is not None:
        lines.append(draw_counts([draws]))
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
