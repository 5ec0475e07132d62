"""`jaxmarkup markups`."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxmarkup.analysis.accounts.run import markups
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import Preparing, Release, Source
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.pooled import Sampling, sampling_command
from jaxmarkup.cli.presenting import TABLES, Display
from jaxmarkup.cli.records import fit_document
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


def _markups(
    source: Source,
    reading: Preparing,
    amounts: Amounts,
    sampling: Reweighting,
    output: Release,
    display: Display,
) -> None:
    model = Accounts(**{name: value for name, value in vars(amounts).items() if name != "compare"})
    panel, level = source.read(reading, model.columns_used), sampling.level
    folder = Folder(output, (*TABLES, *_SUMMARIES), source.inputs(reading)) if output.out else None
    result = markups(panel, **vars(amounts), **sampling.options(source))
    tables = {name: getattr(result, name)(level) for name in _SUMMARIES}
    if output.json:
        terminal.print_json(
            {"headline": result.headline(level), "identification": result.identification}
            | {name: table.to_dict("records") for name, table in tables.items()}
            | fit_document(result, None, level, "percentile")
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
