"""Models and economies by name and options. A user's own code is never stored."""

import dataclasses
from typing import Any, NoReturn

import equinox as eqx
from jaxtyping import Array

from jaxmarkup.errors import InputError
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.catalogue import ESTIMATORS
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.parts import roles
from jaxmarkup.results.contract.options import option
from jaxmarkup.results.formats.archive import Record
from jaxmarkup.results.formats.values import decode
from jaxmarkup.simulation.economies import ECONOMIES, Economy


def _refuse(argument: str) -> NoReturn:
    raise InputError(
        f"This result's {argument} holds code of your own, which a file does not store. To compute "
        f"more from it, give it again: jaxmarkup.load(path, {argument}=...)."
    )


class StoredModel(Model):
    """Stands in for a model with a user's function, so that its results can still be read."""

    kind: str = option()
    title: str = option()
    described: tuple[tuple[str, str], ...] = option()
    choice: Rule = roles.choice()

    _name = "custom"

    @property
    def _title(self) -> str:
        return self.title

    def _check_options(self) -> None:
        pass

    def _needs(self) -> NoReturn:
        _refuse("model")

    _require_size = _prepare = _needs  # type: ignore[assignment]


class StoredEconomy(Economy):
    """Stands in for a user's own economy."""

    kind: str = eqx.field(static=True)
    described: tuple[tuple[str, str], ...] = eqx.field(static=True)

    def simulate(self, key: Array) -> NoReturn:
        _refuse("economy")


def read_model(record: Record, given: Model | None = None) -> Any:
    """A model that is `given` again must choose among minima as the saved one did."""
    rule = {"choice": record["choice"]} if "choice" in record else {}
    if given is not None:
        return dataclasses.replace(given, **rule) if hasattr(given, "choice") else given
    if record["name"] is None:
        described = tuple(record["described"].items())
        return StoredModel(kind=record["kind"], title=record["title"], described=described, **rule)
    return (ESTIMATORS | {Accounts._name: Accounts})[record["name"]](**_options(record))


def read_economy(record: Record) -> Economy:
    if record["name"] is None:
        return StoredEconomy(record["kind"], tuple(record["described"].items()))
    return ECONOMIES[record["name"]](**_options(record))


def _options(record: Record) -> Record:
    return {name: decode(value) for name, value in record["options"].items()}
