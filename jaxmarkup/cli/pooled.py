"""`jaxmarkup fit pooled` and `jaxmarkup markups`, whose results are posteriors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxmarkup.analysis.accounts.columns import Columns
from jaxmarkup.analysis.accounts.run import markups
from jaxmarkup.cli.common import (
    DATA,
    INFERENCE,
    OUTPUT,
    Preparing,
    Release,
    Source,
    model_group,
    preparing_group,
)
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.presenting import TABLES, Display, Findings, Presentation
from jaxmarkup.contract.options import given
from jaxmarkup.models.pooled.model import DRAWS, Pooled
from jaxmarkup.results.sampling import require_sampling_options
from jaxmarkup.results.tables import require_level


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """
    Parameters
    ----------
    draws
        How many posterior draws.
    seed
        The same data and seed give the same draws.
    level
        The probability that an interval holds.
    device
        cpu or gpu, or one as in gpu:1. The default is a GPU if JAX finds one.
    """

    draws: int = DRAWS
    seed: int = 0
    level: float = 0.95
    device: str | None = None

    def __post_init__(self) -> None:
        require_level(self.level)
        require_sampling_options(self.draws, self.seed)

    def options(self, source: Source) -> dict[str, Any]:
        own = {"draws": self.draws, "seed": self.seed, "device": self.device}
        return own | source.design


class Amounts(Columns):
    __doc__ = markups.__doc__


def fit_pooled(
    source: Source,
    reading: Preparing,
    model: Pooled,
    sampling: Sampling,
    output: Release,
    display: Display,
) -> None:
    panel = source.read(reading, model.columns_used)
    folder = Folder(output, (*TABLES, "posterior"), source.inputs(reading)) if output.out else None
    result = model.fit(panel, **sampling.options(source))
    presentation = Presentation(result, sampling.level, "percentile", output, display)
    presentation.begin()
    presentation.finish(folder, Findings())


def _markups(
    source: Source,
    reading: Preparing,
    amounts: Amounts,
    sampling: Sampling,
    output: Release,
    display: Display,
) -> None:
    panel, level = (
        source.read(reading, (*amounts.needed, *given(amounts.investment))),
        sampling.level,
    )
    names = *TABLES, "posterior", "specifications", "trend"
    folder = Folder(output, names, source.inputs(reading)) if output.out else None
    result = markups(panel, **vars(amounts), **sampling.options(source))
    presentation = Presentation(result, level, "percentile", output, display)
    presentation.begin()
    tables = {"specifications": result.specifications(level), "trend": result.trend(level)}
    presentation.finish(
        folder, Findings(filed=tables, facts={"identification": result.identification})
    )


def sampling_command(action: Callable[..., None], roles: type, text: str) -> Callable[..., None]:
    classes = [
        (Source, lambda _: DATA),
        (Preparing, preparing_group),
        (roles, model_group),
        (Sampling, lambda _: INFERENCE),
        (Release, lambda _: OUTPUT),
        (Display, lambda _: OUTPUT),
    ]
    return command(action, classes, text, positional="file")


markups_command = sampling_command(
    _markups,
    Amounts,
    """Markups, markdowns and productivity from firms' accounts, with the pooled model.

Amounts are in levels, as the file has them. For example:

```
jaxmarkup markups plants.dta --id plant --time year --by industry \\
  --sales sales --wage-bill wages --materials-cost materials \\
  --capital-stock assets --employees workers --out results
```""",
)
