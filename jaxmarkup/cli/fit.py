"""`jaxmarkup fit MODEL FILE`."""

import re
import warnings
from dataclasses import dataclass
from typing import Literal

from cyclopts import App

from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import (
    AFTERWARDS,
    COMPUTING,
    DATA,
    INFERENCE,
    OUTPUT,
    READING,
    Computing,
    Output,
    Reading,
    Source,
    model_group,
)
from jaxmarkup.cli.extras import EXTRAS, Extras
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.records import estimates_table, fit_document
from jaxmarkup.contract.documented import introduction
from jaxmarkup.errors import EstimationError, JaxmarkupWarning
from jaxmarkup.fitting.model import Model
from jaxmarkup.formats.text import frame_lines
from jaxmarkup.models.catalogue import MODELS
from jaxmarkup.results.grouped import FEW_GROUPS
from jaxmarkup.results.overview import warnings_of
from jaxmarkup.results.resampling import require_bootstrap_options
from jaxmarkup.results.tables import Interval, require_level
from jaxmarkup.results.text import describe_fit

_EXAMPLE_WIDTH = 74
_TABLES = "estimates", "observations", "groups", "minima", "excluded"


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
    seed
        The seed of the bootstrap. The estimates never depend on it.
    bootstrap_weights
        Resample with replacement (multinomial), or give every firm a random weight (bayesian).
    interval
        The kind of bootstrap interval.
    level
        The confidence level.
    """

    bootstrap: int = 0
    seed: int = 0
    bootstrap_weights: Literal["multinomial", "bayesian"] = "multinomial"
    interval: Interval = "percentile"
    level: float = 0.95


@dataclass(frozen=True, kw_only=True)
class Display:
    """
    Parameters
    ----------
    details
        Print each group's full table and warnings. By default, more than three get a line each.
    """

    details: bool = False


def fit(
    source: Source,
    reading: Reading,
    windows: Windows,
    model: Model,
    resampling: Resampling,
    output: Output,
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
    panel = source.read(reading, (*model.columns_used, *extras.columns), model._product)
    panel, model = extras.prepare(panel, model)
    folder = Folder(output, (*_TABLES, *extras.tables), source.file) if output.out else None
    result = model.fit(
        panel,
        by=source.by,
        cluster=source.cluster,
        window=windows.window,
        step=windows.step,
        **computing.place,
    )
    estimated = not result.tidy().empty
    bootstrap = None
    if draws and estimated:
        bootstrap = result.bootstrap(
            draws,
            seed=resampling.seed,
            weights=resampling.bootstrap_weights,
            memory_gb=computing.memory_gb,
            **computing.place,
        )
    if not output.json:
        print(
            describe_fit(
                result,
                bootstrap,
                level=level,
                kind=interval,
                warnings=False,
                details=display.details,
            )
        )
    with warnings.catch_warnings(record=True) as later:
        warnings.simplefilter("always", JaxmarkupWarning)
        more, prices = extras.follow_up(result, bootstrap, level) if estimated else ({}, None)
    if output.json:
        records = {name: table.to_dict("records") for name, table in more.items()}
        terminal.print_json(fit_document(result, bootstrap, level, interval) | records)
    else:
        for name, table in more.items():
            print("", _heading(name), *frame_lines(table, 4), sep="\n")
    at_a_glance = len(result._groups) > FEW_GROUPS and not display.details
    terminal.warn(warnings_of(result, bootstrap, at_a_glance), at_a_glance)
    terminal.warn(doubts := [line for own in later for line in str(own.message).splitlines()])
    if not estimated:
        raise EstimationError("No group could be estimated. The warnings give each one's reason.")
    if folder is not None:
        tables = {
            "estimates": estimates_table(result, bootstrap, level, interval),
            "observations": result.observations(),
            "groups": result.groups(),
            "minima": result.minima(),
            "excluded": result.excluded(),
        }
        shown = {_heading(name): table for name, table in more.items()}
        folder.write(
            tables | more,
            bootstrap or result,
            level=level,
            interval=interval,
            tables=shown,
            prices=prices,
            warnings=doubts,
        )


def _heading(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _example(model: type[Model]) -> str:
    """Broken between flags, so that it can be read and pasted in a narrow terminal."""
    first, *options = re.split(r"\s+(?=--)", model._listing.example)
    lines = [f"jaxmarkup fit {model._name} {first}"]
    for option in options:
        if len(lines[-1]) + len(option) < _EXAMPLE_WIDTH:
            lines[-1] += f" {option}"
        else:
            lines.append(f"  {option}")
    return " \\\n".join(lines)


app = App(
    name="fit",
    help="Estimate a model on a data file. For a model's flags: jaxmarkup fit MODEL --help",
)
for name, cls in MODELS.items():
    classes = [
        (Source, lambda _: DATA),
        (Reading, lambda _: READING),
        (Windows, lambda _: DATA),
        (cls, model_group),
        (Resampling, lambda _: INFERENCE),
        (Output, lambda _: OUTPUT),
        (Display, lambda _: OUTPUT),
        (Computing, lambda _: COMPUTING),
        (EXTRAS.get(cls, Extras), lambda _: AFTERWARDS),
    ]
    text = f"{introduction(cls)}\n\nFor example:\n\n```\n{_example(cls)}\n```"
    app.command(command(fit, classes, text, positional="file"), name=name)
