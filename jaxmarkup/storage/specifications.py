"""Models and economies by name and options. A user's own code is never stored."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NoReturn

import equinox as eqx
from jaxtyping import Array

from jaxmarkup.contract.options import option
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.fitting.model import Model
from jaxmarkup.formats.values import decode
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.catalogue import ESTIMATORS
from jaxmarkup.parts import roles
from jaxmarkup.simulation.economies import ECONOMIES, Economy

# What a saved result means if it lacks an option: the value that changes nothing for it.
_BEFORE: dict[str, dict[str, object]] = {
    "hall": {"noisy_shares": False},
    "roeger": {"noisy_shares": False},
    "joint-demand": {"input_prices_in_output": True},
    "pricing": {"bill_ratio": False, "margin_lag": 1, "laws": "cubic", "summary": "margin"},
    "multi-product": {
        "quality_within": "product",
        "method": "two-stages",
        "min_spell": 3,
        "assume_shares": False,
        "selection_in_law": False,
    },
}
_RENAMED = {"winsorize": "clip_scale"}
# Earlier releases gave these even to models in which they did nothing.
_ONCE_SHARED = {
    *("weighting", "solver", "n_starts", "choice", "score"),
    *("controls", "fixed_effects", "time_effects"),
}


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


def read_model(record: Mapping[str, Any], version: int, given: Model | None = None) -> Any:
    """Version 1 knew one rule of choice, which its results must keep."""
    choice = "persistence" if version == 1 else record.get("choice")
    rule: dict[str, Any] = {"choice": choice} if choice else {}
    if given is not None:
        return dataclasses.replace(given, **rule) if hasattr(given, "choice") else given
    if record["name"] is None:
        described = tuple(record["described"].items())
        return StoredModel(kind=record["kind"], title=record["title"], described=described, **rule)
    cls = (ESTIMATORS | {Accounts._name: Accounts})[record["name"]]
    options: dict[str, Any] = _BEFORE.get(cls._name, {}) | _options(record) | rule
    idle = _ONCE_SHARED - {field.name for field in dataclasses.fields(cls)}
    return cls(**{_RENAMED.get(name, name): options[name] for name in options.keys() - idle})


def read_economy(record: Mapping[str, Any]) -> Economy:
    if record["name"] is None:
        return StoredEconomy(record["kind"], tuple(record["described"].items()))
    return ECONOMIES[record["name"]](**_options(record))


def _options(record: Mapping[str, Any]) -> dict[str, Any]:
    return {name: decode(value) for name, value in record["options"].items()}
