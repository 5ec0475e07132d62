"""`jaxmarkup markups`."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.accounts.run import markups
from jaxmarkup.analysis.disclosure.accounts import released_markups
from jaxmarkup.analysis.disclosure.fits import rules_for
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import Preparing, Release, Source
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.guarding import guarded
from jaxmarkup.cli.pooled import Sampling, sampling_command
from jaxmarkup.cli.presenting import TABLES, Display
from jaxmarkup.cli.records import document
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.model import SCALE, USER_COST, Accounts
from jaxmarkup.results.sampling import DRAWS
from jaxmarkup.results.text import describe_fit

_SUMMARIES = "industries", "specifications", "trend"


@dataclass(frozen=True, kw_only=True)
class Amounts:
    __doc__ = markups.__doc__

    sales: str
    materials_cost: str
    capital_stock: str
    wage_bill: str | None = None
    other_costs: Sequence[str] = ()
    employees: str | None = None
    sales_deflator: str | None = None
    materials_deflator: str | None = None
    capital_deflator: str | None = None
    investment: str | None = None
    user_cost: float = USER_COST
    user_cost_range: tuple[float, float] | None = None
    scale: tuple[float, float] = SCALE
    scale_instrument: Sequence[str] = ()
    compare: bool = False
    keep_extremes: bool = False


@dataclass(frozen=True, kw_only=True)
class Reweighting(Sampling):
    """
    Parameters
    ----------
    draws
        How many random weightings of the firms give the intervals.
    """

    draws: int = DRAWS


@guarded
def _markups(
    source: Source,
    reading: Preparing,
    amounts: Amounts,
    sampling: Reweighting,
    output: Release,
    display: Display,
) -> None:
    if amounts.compare and output.disclosure:
        raise InputError(
            "--disclosure cannot check --compare, whose methods may differ by a few firms. Leave "
            "that out, and run jaxmarkup compare with --disclosure."
        )
    model = Accounts(**{name: value for name, value in vars(amounts).items() if name != "compare"})
    panel, level = source.read(reading, model.columns_used), sampling.level
    folder = (
        Folder(output, (*TABLES, *_SUMMARIES, "headline"), source.inputs(reading))
        if output.out
        else None
    )
    result = markups(panel, **vars(amounts), **sampling.options(source))
    if output.disclosure:
        _release(result, level, output, folder)
        return
    tables = {name: getattr(result, name)(level) for name in _SUMMARIES}
    if output.json:
        terminal.print_json(
            {"headline": result.headline(level), "identification": result.identification}
            | {name: table.to_dict("records") for name, table in tables.items()}
            | document(result, level)
        )
    elif display.details:
        print(describe_fit(result, level=level, warnings=False, details=True))
    else:
        print(*result._lead_lines(level), sep="\n")
    terminal.warn(result._concise_warnings, wrapped=True)
    if folder is not None:
        tables |= {
            "estimates": result.tidy(level),
            "observations": result.observations(level=level),
            "groups": result.groups(),
            "excluded": result.excluded(),
        }
        folder.write(tables, result, level=level)


def _release(result: Markups, level: float, output: Release, folder: Folder | None) -> None:
    tables = released_markups(result, rules_for(result, output.min_cell, output.dominance), level)
    shown = tables if output.json else {name: tables[name] for name in ("headline", "industries")}
    terminal.print_released(shown, output.json, model=result.model._name, level=level)
    terminal.warn(result.warnings)
    if folder is not None:
        folder.release(tables)


markups_command = sampling_command(
    _markups,
    Amounts,
    """What firms' accounts show about markups: their range, their growth and how they differ.

Amounts are in levels, as the file has them. For example:

```
jaxmarkup markups plants.dta --id plant --time year --by industry \\
  --sales sales --wage-bill wages --materials-cost materials \\
  --capital-stock assets --employees workers --out results
```""",
    Reweighting,
)
