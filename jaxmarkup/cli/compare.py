"""`jaxmarkup compare FILE`."""

from typing import Any

from jaxmarkup.analysis.comparison import compare, describe_comparison
from jaxmarkup.analysis.disclosure.comparisons import released_comparison
from jaxmarkup.analysis.lineup import Lineup
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import (
    DATA,
    OPTIONS,
    OUTPUT,
    Preparing,
    Release,
    Source,
    model_group,
    preparing_group,
)
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.guarding import guarded
from jaxmarkup.models.robust.model import RobustMarkup
from jaxmarkup.results.contract.options import given

_TABLES = "markups", "correlations", "effects", "input_check", "estimates", "observations"


@guarded
def _compare(
    source: Source, reading: Preparing, roles: dict[str, Any], lineup: Lineup, output: Release
) -> None:
    models = {name: lineup.model(name, roles) for name in lineup.names}
    formulas = [*lineup.determinants, *given(lineup.labor_share, lineup.materials_share)]
    panel = source.read(
        reading, [*formulas, *(text for model in models.values() for text in model.columns_used)]
    )
    folder = Folder(output, _TABLES, source.inputs(reading)) if output.out else None
    comparison = compare(panel, models, **source.design)
    shares = None
    has_elasticities = comparison.tidy()["term"].str.startswith("elasticity").any()
    if lineup.labor_share and lineup.materials_share and has_elasticities:
        shares = {roles["labor"]: lineup.labor_share, roles["materials"]: lineup.materials_share}
    if output.disclosure:
        rules = output.min_cell, output.dominance
        released = released_comparison(
            comparison, *rules, determinants=lineup.determinants, shares=shares
        )
        terminal.print_released(released, output.json)
        terminal.warn(comparison.warnings)
        if folder is not None:
            folder.release(released)
        return
    tables = {
        "markups": comparison.markups(),
        "correlations": comparison.correlations().reset_index(names="model"),
    }
    more = {}
    if lineup.determinants:
        title = "Effects on log markups, given period dummies"
        more[title] = tables["effects"] = comparison.effects(lineup.determinants)
    if shares:
        title = "Log markups from labour, less those from materials"
        tables["input_check"] = comparison.input_check(shares)
        more[title] = tables["input_check"].filter(regex="^(?!mean_log)")
    if output.json:
        terminal.print_tables_as_json(tables, warnings=comparison.warnings)
    else:
        print(describe_comparison(comparison, more, warnings=False))
    terminal.warn(comparison.warnings)
    if comparison.warnings:
        terminal.tell("To change one model's options as a warning advises, run it with `fit`.")
    if folder is not None:
        keys = panel.frame[[panel.id, panel.time]]
        tables["estimates"] = comparison.tidy()
        tables["observations"] = keys.join(comparison.observations().add_prefix("log_markup_"))
        folder.write(tables, comparison, tables=more)


compare_command = command(
    _compare,
    [
        (Source, lambda _: DATA),
        (Preparing, preparing_group),
        (RobustMarkup, model_group),
        (Lineup, lambda _: OPTIONS),
        (Release, lambda _: OUTPUT),
    ],
    "Estimate markups in several ways on one data file: their means, spreads, J tests and "
    "correlations, and what they say about a determinant.",
    positional="file",
    with_device=True,
    without={RobustMarkup: "variant"},
)
