"""Declaring and checking a model's fields. All are static: they shape the compiled program."""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import MISSING
from typing import Any, TypeGuard

import equinox as eqx
import numpy as np

from jaxmarkup.errors import InputError

MAX_TERMS = 1000

# A dict when given, and a tuple of pairs, which can be static, when stored.
Assignments = Mapping[str, object] | Sequence[tuple[str, object]]


def option(
    help: str = "",
    *,
    default: object = MISSING,
    converter: Callable[[Any], object] | None = None,
    **marks: object,
) -> Any:
    """A field whose `help` describes it in the class's docstring and on the command line.

    The marks are `column` if it holds column expressions, `by_name` if it holds values by the names
    of estimates, and `flag` for a type that the command line takes in place of the field's.
    """
    metadata = {"help": help, **marks}
    return eqx.field(
        static=True, kw_only=True, default=default, converter=converter, metadata=metadata
    )


def switch(help: str, *, default: bool = False) -> Any:
    return option(help, default=default)


def column(help: str = "", *, default: object = MISSING) -> Any:
    """A column's name or a formula."""
    return option(help, default=default, column=True)


def columns(help: str = "", *, default: object = (), required: bool = False) -> Any:
    """A list of them; one string counts as a list of one."""
    return option(help, default=MISSING if required else default, converter=as_tuple, column=True)


def number(help: str = "", *, default: float | None) -> Any:
    """A NumPy scalar becomes a plain float, which can be static."""

    def plain(value: object) -> object:
        return value.item() if isinstance(value, np.generic) else value

    return option(help, default=default, converter=plain)


def assignments(role: str, help: str, *, example: str, by_name: bool = False) -> Any:
    """Values by name: a dict or, as on the command line, texts such as `name=1` or `name=0,1`."""

    def convert(given: object) -> Assignments:
        try:
            items = given.items() if isinstance(given, Mapping) else as_tuple(given)
            pairs = [item.rsplit("=", 1) if isinstance(item, str) else item for item in items]
            result = tuple((name.strip(), _numbers(value)) for name, value in pairs)
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"{role} must give numbers by name, such as {example}, not {given!r}."
            ) from None
        require_distinct(f"the names in {role}", tuple(name for name, _ in result))
        return result

    return option(help, default=(), converter=convert, flag=Sequence[str], by_name=by_name)


def _numbers(value: str | float | Sequence[str | float | None]) -> float | tuple[float | None, ...]:
    """One number, or several of which any may be left open."""
    if isinstance(value, str) and "," in value:
        value = [part.strip() or None for part in value.split(",")]
    if isinstance(value, Sequence) and not isinstance(value, str):
        return tuple(None if part is None else float(part) for part in value)
    return float(value)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def as_tuple(value: object) -> tuple[Any, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def given(*expressions: str | None) -> tuple[str, ...]:
    return tuple(expression for expression in expressions if expression is not None)


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in tuple(choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}.")


def require_distinct(role: str, expressions: Sequence[str]) -> None:
    for expression in expressions:
        if expressions.count(expression) > 1:
            raise InputError(f"{expression} appears twice among {role}. Give each column once.")


def require_instruments(*sources: object) -> None:
    """`sources` are the options that give a model instruments."""
    if not any(sources):
        raise InputError(
            "Without the default instruments the model has none. List those that you want "
            "under instruments, such as lag(log_labor) and lag(log_investment)."
        )


def require_terms(count: int, remedy: str) -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"A polynomial would have {count:,} terms; the limit is {MAX_TERMS:,}. Lower {remedy}."
        )
