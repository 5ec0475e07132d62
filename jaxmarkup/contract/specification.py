"""What every estimator states about itself, however it is computed."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, get_args, get_origin

from jaxmarkup.contract.documented import Documented
from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import is_number, require_choice
from jaxmarkup.contract.sampled import GroupPosterior
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.errors import InputError


class Specification(Documented):
    """The roles of the columns, and options."""

    _name: ClassVar[str]
    _listing: ClassVar[Listing]
    # What a saved result means if it lacks an option: the value that changes nothing for it.
    _before: ClassVar[Mapping[str, Any]] = {}

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if get_origin(field.type) is Literal:
                require_choice(field.name, value, get_args(field.type))
            elif field.type is bool:
                require_choice(field.name, value, (True, False))
            elif field.type is float or (field.type == float | None and value is not None):
                if not is_number(value):
                    raise InputError(f"{field.name} must be a number, not {value!r}.")
            elif field.type in (str, Sequence[str]) or (
                field.type == str | None and value is not None
            ):
                for text in value if field.type == Sequence[str] else [value]:
                    if not isinstance(text, str) or not text.strip():
                        raise InputError(
                            f"{field.name} must name a column or give a formula, not {text!r}."
                        )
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
    def _markup_definition(self) -> str | None:
        """Where the user pairs an input with a share, a sentence that says which."""
        return None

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
