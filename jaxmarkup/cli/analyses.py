"""`jaxmarkup aggregate`, `decompose` and `regress`, which work on a saved result."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.aggregates.aggregation import PERCENTILES, aggregate
from jaxmarkup.analysis.aggregates.decomposition import Gaps, Method, decompose
from jaxmarkup.analysis.aggregates.labor import markdowns
from jaxmarkup.analysis.cells import is_overall
from jaxmarkup.analysis.second_step import SecondStep
from jaxmarkup.cli import terminal
from jaxmarkup.cli.analysis_text import analysis_lines
from jaxmarkup.cli.common import DATA, OPTIONS, OUTPUT, Release
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import Folder, heading
from jaxmarkup.cli.guarding import guarded
from jaxmarkup.cli.reopening import Saved
from jaxmarkup.results.contract.options import given
from jaxmarkup.results.contract.verdict import GRADES
from jaxmarkup.results.fit import Fit, Result

_ROLES = "labor", "labor_share", "materials", "materials_share"
_NO_DRAWS = "A fit has no draws, so there are no intervals. Fit with --bootstrap or --posterior."


@dataclass(frozen=True, kw_only=True)
class Cutting:
    __doc__ = f"""{str(aggregate.__doc__).rstrip()}
    groups
        Print each group's rows too.
    """

    size: str
    by: tuple[str, ...] | None = None
    weights: str | None = None
    verdicts: tuple[str, ...] | None = None
    level: float = 0.95
    groups: bool = False

    @property
    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "groups"}

    @property
    def formulas(self) -> tuple[str, ...]:
        return *given(self.size, self.weights), *(self.by or ())


@dataclass(frozen=True, kw_only=True)
class Aggregating(Cutting):
    __doc__ = str(aggregate.__doc__)

    of: str = "markup"
    trim: float | None = None
    cost: str | None = None
    percentiles: tuple[float, ...] = PERCENTILES
    weighted_percentiles: bool = False
    labor: str | None = None
    labor_share: str | None = None
    materials: str | None = None
    materials_share: str | None = None
    substitution: float = 3.0


@dataclass(frozen=True, kw_only=True)
class Decomposing(Cutting):
    __doc__ = str(decompose.__doc__).partition("    result, size")[0]

    of: str = "productivity"
    method: Method = "fhk"
    horizon: int = 1
    gaps: Gaps = "omit"
    trim: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Regressing:
    __doc__ = f"""{str(SecondStep.__doc__).rstrip()}
    outcome
        A formula of the rows' values and the columns.
    covariates
        A regressor.
    endogenous
        A regressor that the instruments stand in for.
    instruments
        An excluded instrument.
    """

    outcome: str = "log_markup"
    covariates: Sequence[str] = ()
    endogenous: Sequence[str] = ()
    instruments: Sequence[str] = ()
    fixed_effects: Sequence[str] = ()
    weights: str | None = None
    trim: float = 0.0
    keep_shock: bool | None = None
    cluster: str | None = None
    verdicts: tuple[str, ...] = GRADES[:-1]
    level: float = 0.95


def _aggregate(saved: Saved, options: Aggregating, output: Release) -> None:
    formulas = [
        *options.formulas,
        *given(options.cost, options.labor_share, options.materials_share),
    ]
    if options.of not in ("markdown", "misallocation"):
        formulas.insert(0, options.of)
    names = "aggregates", "overall", "firms"
    with _run(saved, options, formulas, output, *names) as (result, tables):
        tables |= _by_scope("aggregates", aggregate(result, **options.arguments, **_rules(output)))
        if options.of == "markdown" and output.out and not output.disclosure:
            roles = {role: getattr(options, role) for role in _ROLES}
            tables["firms"] = markdowns(
                result, **roles, verdicts=options.verdicts, level=options.level
            )


def _decompose(saved: Saved, options: Decomposing, output: Release) -> None:
    formulas = [options.of, *options.formulas]
    with _run(saved, options, formulas, output, "decomposition", "overall") as (result, tables):
        tables |= _by_scope(
            "decomposition", decompose(result, **options.arguments, **_rules(output))
        )


def _regress(saved: Saved, options: Regressing, output: Release) -> None:
    rest = dict(vars(options))
    sides = {
        name: rest.pop(name) for name in ("outcome", "covariates", "endogenous", "instruments")
    }
    variables = [options.outcome, *options.covariates, *options.endogenous, *options.instruments]
    formulas = [*variables, *options.fixed_effects, *given(options.cluster, options.weights)]
    with _run(saved, options, formulas, output, "regression") as (result, tables):
        tables["regression"] = SecondStep(result, **rest, **_rules(output)).regress(**sides)


def _rules(output: Release) -> dict[str, Any]:
    return {"min_cell": output.min_cell, "dominance": output.dominance} if output.disclosure else {}


def _by_scope(name: str, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    for place, column in enumerate(("ci_low", "ci_high"), 4):
        if column not in table:
            table.insert(place, column, np.nan)
    overall = is_overall(table)
    return {name: table[~overall]} | ({"overall": table[overall]} if overall.any() else {})


@contextmanager
def _run(
    saved: Saved, options: Cutting | Regressing, formulas: list[str], output: Release, *names: str
) -> Iterator[tuple[Result, dict[str, pd.DataFrame]]]:
    """The result, and a place for the tables, which are then printed and written."""
    result = saved.open(formulas)
    folder = Folder(output, names, [saved.file]) if output.out else None
    tables: dict[str, pd.DataFrame] = {}
    with terminal.warnings_shown():
        yield result, tables
    shown = {name: table for name, table in tables.items() if name != "firms"}
    if output.json:
        terminal.print_tables_as_json(shown, level=options.level)
    else:
        print(
            *analysis_lines(shown, result, options.level, getattr(options, "groups", False)),
            sep="\n",
        )
    sys.stdout.flush()
    terminal.tell_wrapped(_left_out(result, options.verdicts, list(shown.values())[-1]))
    if isinstance(result, Fit):
        terminal.tell(_NO_DRAWS)
    if folder is not None and output.disclosure:
        folder.release(tables)
    elif folder is not None:
        sections = {heading(name): table for name, table in shown.items()}
        folder.write(tables, result, save=False, level=options.level, tables=sections)


def _left_out(result: Result, verdicts: Sequence[str] | None, table: pd.DataFrame) -> str:
    """The weight comes from the table, so that one that is blanked is not stated."""
    shares, weight = table["left_out_share"], ""
    if shares.max() > 0:
        low, high = f"{shares.min():.1%}", f"{shares.max():.1%}"
        weight = f", with {high if low == high else f'{low} to {high}'} of the weight"
    return Admitted(result, verdicts).note(weight)


def _command(action: Callable[..., None], options: type, text: str) -> Callable[..., None]:
    classes = [(Saved, lambda _: DATA), (options, lambda _: OPTIONS), (Release, lambda _: OUTPUT)]
    return command(guarded(action), classes, text, positional="result", with_device=True)


aggregate_command = _command(
    _aggregate,
    Aggregating,
    "Markups, productivity, markdowns or misallocation by group and period.",
)
decompose_command = _command(
    _decompose, Decomposing, "Split aggregate productivity or markups, or their change, into parts."
)
regress_command = _command(
    _regress, Regressing, "Regress the rows' markups or productivity on what may move them."
)
