"""`jaxmarkup fit pooled`, and the flags of a command whose result has draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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
        return {"draws": self.draws, "seed": self.seed, "device": self.device, **source.design}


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


def sampling_command(
    action: Callable[..., None], roles: type, text: str, draws: type = Sampling
) -> Callable[..., None]:
    classes = [
        (Source, lambda _: DATA),
        (Preparing, preparing_group),
        (roles, model_group),
        (draws, lambda _: INFERENCE),
        (Release, lambda _: OUTPUT),
        (Display, lambda _: OUTPUT),
    ]
    return command(action, classes, text, positional="file")
