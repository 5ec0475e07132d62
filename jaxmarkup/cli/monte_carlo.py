"""`jaxmarkup monte-carlo MODEL ECONOMY`."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cyclopts import App

from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import COMPUTING, DATA, OUTPUT, Computing, Output, model_group
from jaxmarkup.cli.flags import command
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.markups import Amounts
from jaxmarkup.errors import EstimationError, InputError
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.catalogue import MODELS
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results.contract.options import require_choice
from jaxmarkup.results.tables import require_level
from jaxmarkup.simulation.cells import RANGE_LEVEL
from jaxmarkup.simulation.economies import ECONOMIES, Economy
from jaxmarkup.simulation.laboratory import monte_carlo
from jaxmarkup.simulation.study import describe_study


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """
    Parameters
    ----------
    economy
        One of the economies that `jaxmarkup simulate` lists.
    set
        A setting of the economy, as n_firms=500. Several values, as design=1,2,3, make a grid.
    by
        A column of the economy, such as industry, whose values are estimated separately.
    replications
        How many panels, for each point of the grid.
    seed
        The seed of the panels.
    level
        The confidence level whose coverage is measured.
    """

    economy: str
    set: Sequence[str] = ()
    by: str | None = None
    replications: int = 1000
    seed: int = 0
    level: float = 0.95


def _settings(cls: type[Economy], texts: Sequence[str]) -> dict[str, list[object]]:
    kinds: dict[str, Any] = {field.name: field.type for field in dataclasses.fields(cls)}
    settings = {}
    for text in texts:
        name, _, values = text.partition("=")
        name = name.strip().replace("-", "_")
        require_choice("The name in --set NAME=VALUE", name, kinds)
        converters = {bool: {"true": True, "false": False}.__getitem__, float | None: float}
        convert = converters.get(kinds[name], kinds[name])
        try:
            settings[name] = [convert(value.strip().lower()) for value in values.split(",")]
        except (KeyError, ValueError):
            wanted = {bool: "true or false", int: "whole numbers"}.get(kinds[name], "numbers")
            raise InputError(f"--set {name} takes {wanted}, not {values!r}.") from None
    return settings


def run_study(
    experiment: Experiment, model: Model | Accounts, output: Output, computing: Computing
) -> None:
    require_choice("ECONOMY", experiment.economy, ECONOMIES)
    require_level(level := experiment.level)
    cls = ECONOMIES[experiment.economy]
    settings = _settings(cls, experiment.set)
    folder = Folder(output, ("estimates", "summary", "draws")) if output.out else None
    study = monte_carlo(
        cls(**{name: values[0] for name, values in settings.items()}),
        model,
        experiment.replications,
        experiment.seed,
        grid={name: values for name, values in settings.items() if len(values) > 1},
        by=experiment.by,
        memory_gb=computing.memory_gb,
        **computing.place,
    )
    tables = {"estimates": study.tidy(level), "summary": study.summary(level)}
    if output.json:
        terminal.print_tables_as_json(
            tables, replications=study.replications, seed=study.seed, warnings=study.warnings
        )
    else:
        print(describe_study(study, level=level, warnings=False))
    terminal.warn(study._concise_warnings)
    if not tables["estimates"]["estimates"].any():
        raise EstimationError("No replication could be estimated. The warnings say why.")
    if folder is not None:
        folder.write(tables | {"draws": study.draws()}, study, level=level)


def _study_markups(
    experiment: Experiment, amounts: dict[str, Any], output: Output, computing: Computing
) -> None:
    if experiment.level != RANGE_LEVEL:
        raise InputError(f"A study of markups is at the level {RANGE_LEVEL}. Leave out --level.")
    run_study(experiment, Accounts(**amounts), output, computing)


def _command(action: Callable[..., None], roles: type, studied: str) -> Callable[..., None]:
    classes = [
        (Experiment, lambda _: DATA),
        (roles, model_group),
        (Output, lambda _: OUTPUT),
        (Computing, lambda _: COMPUTING),
    ]
    text = f"A Monte Carlo study of `jaxmarkup {studied}`. Roles name the economy's columns."
    return command(action, classes, text, positional="economy", without={Amounts: "compare"})


app = App(name="monte-carlo", help="Measure a model's bias and coverage on many simulated panels.")
app.command(_command(_study_markups, Amounts, "markups"), name="markups")
for name, cls in MODELS.items():
    app.command(_command(run_study, cls, f"fit {name}"), name=name)
