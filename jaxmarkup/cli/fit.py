"""`jaxmarkup fit MODEL FILE`."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

from cyclopts import App

from jaxmarkup.cli.common import (
    AFTERWARDS,
    COMPUTING,
    DATA,
    INFERENCE,
    OUTPUT,
    SAMPLE,
    Computing,
    Preparing,
    Release,
    Source,
    model_group,
    preparing_group,
)
from jaxmarkup.cli.extras import EXTRAS, Extras
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.guarding import guarded
from jaxmarkup.cli.pooled import fit_pooled, sampling_command
from jaxmarkup.cli.presenting import TABLES, Display, Findings, Presentation
from jaxmarkup.errors import EstimationError, InputError, JaxmarkupWarning
from jaxmarkup.estimation.priors import stated
from jaxmarkup.models.catalogue import ESTIMATORS
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results.contract.documented import introduction
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.fit import Result
from jaxmarkup.results.resampling import require_bootstrap_options
from jaxmarkup.results.sampling import DRAWS, require_sampling_options
from jaxmarkup.results.tables import Interval, require_level

_EXAMPLE_WIDTH = 74


@dataclass(frozen=True, kw_only=True)
class Windows:
    """
    Parameters
    ----------
    window
        Estimate each group in rolling windows of this many periods.
    step
        How many periods apart the windows start.
    """

    window: int | None = None
    step: int = 1


@dataclass(frozen=True, kw_only=True)
class Resampling:
    """
    Parameters
    ----------
    bootstrap
        Resample firms this many times, redoing every stage; 999 is usual.
    posterior
        Sample the quasi-posterior instead, which weighs all minima, and report its means.
    draws
        How many posterior draws.
    priors
        In place of the posterior's default ones, as in returns_to_scale=normal(1,0.05).
    seed
        The seed of the draws. The GMM estimates never depend on it.
    bootstrap_weights
        Resample with replacement (multinomial), or give every firm a random weight (bayesian).
    interval
        The kind of bootstrap interval.
    level
        The confidence level.
    """

    bootstrap: int = 0
    posterior: bool = False
    draws: int = DRAWS
    priors: Sequence[str] = ()
    seed: int = 0
    bootstrap_weights: Literal["multinomial", "bayesian"] = "multinomial"
    interval: Interval = "percentile"
    level: float = 0.95


@guarded
def fit(
    source: Source,
    reading: Preparing,
    windows: Windows,
    model: Model,
    resampling: Resampling,
    output: Release,
    display: Display,
    computing: Computing,
    extras: Extras,
) -> None:
    level, interval, draws = resampling.level, resampling.interval, resampling.bootstrap
    require_level(level)
    if draws:
        require_bootstrap_options(
            draws, resampling.seed, resampling.bootstrap_weights, computing.memory_gb
        )
    priors = dict(stated(resampling.priors))
    if resampling.posterior:
        require_sampling_options(resampling.draws, resampling.seed)
    if resampling.posterior and draws:
        raise InputError("--posterior and --bootstrap are two kinds of draws. Give one of them.")
    if not resampling.posterior and (priors or resampling.draws != DRAWS):
        raise InputError("--priors and --draws are the posterior's. Add --posterior.")
    panel = source.read(reading, (*model.columns_used, *extras.columns), model._product)
    panel, model = extras.prepare(panel, model)
    names = [*TABLES, "minima", *extras.tables]
    if resampling.posterior:
        names.append("posterior")
    folder = Folder(output, names, source.inputs(reading)) if output.out else None
    result = model.fit(
        panel, **source.design, window=windows.window, step=windows.step, **computing.place
    )
    estimated = not result.tidy().empty
    shown: Result = result
    if draws and estimated:
        shown = result.bootstrap(
            draws,
            seed=resampling.seed,
            weights=resampling.bootstrap_weights,
            memory_gb=computing.memory_gb,
            **computing.place,
        )
    elif resampling.posterior and estimated:
        shown = result.posterior(
            resampling.draws, priors=priors, seed=resampling.seed, **computing.place
        )
    presentation = Presentation(shown, level, interval, output, display)
    presentation.begin()
    try:
        with warnings.catch_warnings(record=True) as later:
            warnings.simplefilter("always", JaxmarkupWarning)
            tables, prices = extras.follow_up(result, shown, level) if estimated else ({}, None)
    except EstimationError:
        presentation.finish(folder, Findings())  # the fit itself is not lost
        raise
    doubts = [line for warning in later for line in str(warning.message).splitlines()]
    presentation.finish(folder, Findings(tables, prices, doubts))


def _example(model: type[Specification]) -> str:
    """Broken between flags, so that it can be read and pasted in a narrow terminal."""
    first, *options = re.split(r"\s+(?=--)", model._listing.example)
    lines = [f"jaxmarkup fit {model._name} {first}"]
    for option in options:
        if len(lines[-1]) + len(option) < _EXAMPLE_WIDTH:
            lines[-1] += f" {option}"
        else:
            lines.append(f"  {option}")
    return " \\\n".join(lines)


def _help(model: type[Specification]) -> str:
    return f"{introduction(model)}\n\nFor example:\n\n```\n{_example(model)}\n```"


@cache
def _command(name: str) -> Callable[..., None]:
    cls = ESTIMATORS[name]
    text = _help(cls)
    if not issubclass(cls, Model):
        return sampling_command(guarded(fit_pooled), cls, text)
    classes = [
        (Source, lambda _: DATA),
        (Preparing, preparing_group),
        (Windows, lambda _: SAMPLE),
        (cls, model_group),
        (Resampling, lambda _: INFERENCE),
        (Release, lambda _: OUTPUT),
        (Display, lambda _: OUTPUT),
        (Computing, lambda _: COMPUTING),
        (EXTRAS.get(cls, Extras), lambda _: AFTERWARDS),
    ]
    return command(fit, classes, text, positional="file")


def __getattr__(name: str) -> Callable[..., None]:
    """A model's command is built only when it is called for."""
    if name not in ESTIMATORS:
        raise AttributeError(name)
    return _command(name)


app = App(
    name="fit",
    help="Estimate a model on a data file. For a model's flags: jaxmarkup fit MODEL --help",
)
for name, cls in ESTIMATORS.items():
    app.command(f"{__name__}:{name}", name=name, help=_help(cls))
