"""What every estimator states about itself, however it is computed."""

import dataclasses
import textwrap
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal, get_args, get_origin

import equinox as eqx

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.documented import introduction
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import as_tuple, is_number, require_choice
from jaxmarkup.results.contract.sampled import GroupPosterior


class Specification(eqx.Module):
    """The roles of the columns, and options."""

    _name: ClassVar[str]
    _listing: ClassVar[Listing]

    def __init_subclass__(cls) -> None:
        """List the fields' help in the docstring, where `help` and the manual look for it."""
        super().__init_subclass__()
        members = cls.__dataclass_fields__ | dict(vars(cls))  # its own fields are not gathered yet
        entries = [
            f"{name}\n{textwrap.indent(textwrap.fill(text, break_on_hyphens=False), '    ')}"
            for name, field in members.items()
            if isinstance(field, dataclasses.Field) and (text := field.metadata.get("help"))
        ]
        if entries:
            cls.__doc__ = "\n".join([introduction(cls), "\nParameters\n----------", *entries])

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            _require_type(field.name, field.type, getattr(self, field.name))
        self._check_options()

    @property
    def columns_used(self) -> tuple[str, ...]:
        """Every column and formula that the model reads, for `read_panel(columns=...)`."""
        needs = self._needs()
        return tuple(dict.fromkeys(needs.expressions + needs.categories + needs.product))

    @property
    def _product(self) -> str | None:
        """The product column, if the model wants a row for each product."""
        return next(iter(self._needs().product), None)

    @property
    @abstractmethod
    def _title(self) -> str: ...

    @property
    def _assumption(self) -> str | None:
        """A sentence for the table's heading, if every number rests on what no test can check."""
        return None

    @property
    def _markup_definition(self) -> str | None:
        """Where the user pairs an input with a share, a sentence that says which."""
        return None

    @property
    def _mix_is_technology(self) -> bool:
        """Whether its elasticities follow the ratio of the bills, which then shows no markdown."""
        return False

    @abstractmethod
    def _check_options(self) -> None:
        """Refuse options that contradict each other; each field's own type is checked already."""

    @abstractmethod
    def _needs(self) -> Needs: ...


class DirectlySampled(Specification):
    """An estimator whose `fit` is a posterior, and whose rows' values follow from its estimates."""

    @abstractmethod
    def _rows_of(self, panel: Panel, group: GroupPosterior) -> Callable[..., dict[str, Floats]]:
        """A function of positions among the draws and of names: those values, by draw and row."""

    @abstractmethod
    def _row_intervals(self, group: GroupPosterior, level: float) -> dict[str, Floats]:
        """The ends of the rows' intervals, by the names of their columns."""


def _require_type(name: str, kind: object, value: object) -> None:
    if value is None and type(None) in get_args(kind):
        return
    if get_origin(kind) is Literal:
        require_choice(name, value, get_args(kind))
    elif kind is bool:
        require_choice(name, value, (True, False))
    elif kind in (float, float | None) and not is_number(value):
        raise InputError(f"{name} must be a number, not {value!r}.")
    elif kind in (str, str | None):
        _require_expression(name, value)
    elif kind in (Sequence[str], str | Sequence[str]):
        if value == () and kind != Sequence[str]:  # one or several, but not none
            _require_expression(name, value)
        for text in as_tuple(value):
            _require_expression(name, text)


def _require_expression(name: str, text: object) -> None:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{name} must name a column or give a formula, not {text!r}.")
