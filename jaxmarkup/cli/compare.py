"""`jaxmarkup compare FILE`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from jaxmarkup.analysis.comparison import compare, describe_comparison
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import (
    DATA,
    OPTIONS,
    OUTPUT,
    Output,
    Preparing,
    Source,
    model_group,
    preparing_group,
)
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import Folder
from jaxmarkup.contract.options import given, require_choice
from jaxmarkup.errors import InputError
from jaxmarkup.fitting.model import Model
from jaxmarkup.models.acf.model import ACF
from jaxmarkup.models.robust.model import RobustMarkup

_ROBUST = ("pf", "focl", "foc", "sys", "csys", "sysmc", "proxy", "sysproxy")
_TABLES = "markups", "correlations", "effects", "input_check", "estimates", "observations"
_RATIO: dict[str, Any] = {"dlw": "cobb-douglas", "dlw-translog": "translog"}


@dataclass(frozen=True, kw_only=True)
class Lineup:
    """
    Parameters
    ----------
    models
        What to compare: pf, focl, foc, sys, csys, sysmc, proxy, sysproxy, or the ACF ratio
        markups dlw and dlw-translog.
        By default pf, focl, foc and sys, and dlw if its share is given.
    materials_share
        Spending on materials over revenue, for dlw.
    labor_share
        Spending on labour over revenue. With both shares, the two inputs' markups are compared.
    demand_shifters
        Variables for dlw's first stage, besides the input prices.
    determinants
        Regress each model's log markups on this, with period dummies.
    """

    models: Sequence[str] = ()
    materials_share: str | None = None
    labor_share: str | None = None
    demand_shifters: Sequence[str] = ()
    determinants: Sequence[str] = ()


def _model(name: str, roles: dict[str, Any], lineup: Lineup) -> Model:
    require_choice("models", name, (*_ROBUST, *_RATIO))
    if name in _ROBUST:
        unused = {"shifters": name != "csys", "proxies": "proxy" not in name}
        own = {role: value for role, value in roles.items() if not unused.get(role)}
        return RobustMarkup(variant=cast(Any, name), **own)
    if lineup.materials_share is None or "output" not in roles:
        raise InputError(f"{name} needs --output and --materials-share. Give both.")
    shared = {field.name for field in dataclasses.fields(Model)} | {"output", "fixed_effects"}
    return ACF(
        free=[roles["labor"], roles["materials"]],
        state=[roles["capital"]],
        proxy=roles["materials"],
        demand_shifters=[
            *given(roles.get("wage"), roles.get("materials_price")),
            *lineup.demand_shifters,
        ],
        time_effects=roles.get("time_effects", True),
        technology=_RATIO[name],
        share=lineup.materials_share,
        **{role: value for role, value in roles.items() if role in shared},
    )


def _compare(
    source: Source, reading: Preparing, roles: dict[str, Any], lineup: Lineup, output: Output
) -> None:
    names = lineup.models or (*_ROBUST[:4], *["dlw"] * (lineup.materials_share is not None))
    models = {name: _model(name, roles, lineup) for name in names}
    formulas = [*lineup.determinants, *given(lineup.labor_share, lineup.materials_share)]
    panel = source.read(
        reading, [*formulas, *(own for model in models.values() for own in model.columns_used)]
    )
    folder = Folder(output, _TABLES, source.inputs(reading)) if output.out else None
    comparison = compare(panel, models, **source.design)
    tables = {
        "markups": comparison.markups(),
        "correlations": comparison.correlations().reset_index(names="model"),
    }
    more = {}
    if lineup.determinants:
        title = "Effects on log markups, given period dummies"
        more[title] = tables["effects"] = comparison.effects(lineup.determinants)
    has_elasticities = comparison.tidy()["term"].str.startswith("elasticity").any()
    if lineup.labor_share and lineup.materials_share and has_elasticities:
        shares = {roles["labor"]: lineup.labor_share, roles["materials"]: lineup.materials_share}
        title = "Log markups from labour, less those from materials"
        tables["input_check"] = comparison.input_check(shares)
        more[title] = tables["input_check"].filter(regex="^(?!mean_log)")
    if output.json:
        terminal.print_tables_as_json(tables, warnings=comparison.warnings)
    else:
        print(describe_comparison(comparison, more, warnings=False))
    terminal.warn(comparison.warnings)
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
        (Output, lambda _: OUTPUT),
    ],
    "Estimate markups in several ways on one data file: their means, spreads, J tests and "
    "correlations, and what they say about a determinant.",
    positional="file",
    without={RobustMarkup: "variant"},
)
