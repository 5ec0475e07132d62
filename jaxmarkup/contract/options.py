"""Declaring and checking a model's fields. All are static: they shape the compiled program."""

import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxmarkup.errors import InputError

MAX_TERMS = 1000

Assignments = Any  # a dict when given, and a tuple of pairs, which can be static, when stored


def option(**arguments: Any) -> Any:
    return eqx.field(static=True, kw_only=True, **arguments)


def column(**arguments: Any) -> Any:
    """A column's name or a formula."""
    return option(metadata={"column": True}, **arguments)


def columns(**arguments: Any) -> Any:
    """A list of column expressions; one string counts as a list of one."""
    return column(converter=as_tuple, **arguments)


def number(**arguments: Any) -> Any:
    """A NumPy scalar becomes a plain float, which can be static."""
    return option(converter=lambda x: x.item() if isinstance(x, np.generic) else x, **arguments)


def assignments(role: str, example: str, by_name: bool = False) -> Any:
    """Values by name: a dict or, as on the command line, texts such as `name=1` or `name=0,1`."""

    def convert(given: Any) -> Assignments:
        try:
            items = given.items() if isinstance(given, Mapping) else as_tuple(given)
            pairs = [own.rsplit("=", 1) if isinstance(own, str) else own for own in items]
            result = tuple((name.strip(), _numbers(value)) for name, value in pairs)
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"{role} must give numbers by name, such as {example}, not {given!r}."
            ) from None
        require_distinct(f"the names in {role}", tuple(name for name, _ in result))
        return result

    return option(
        default=(), converter=convert, metadata={"flag": Sequence[str], "by_name": by_name}
    )


def _numbers(value: Any) -> Any:
    """One number, or several of which any may be left open."""
    if isinstance(value, str) and "," in value:
        value = [part.strip() or None for part in value.split(",")]
    if isinstance(value, list | tuple):
        return tuple(None if part is None else float(part) for part in value)
    return float(value)


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def as_tuple(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def given(*expressions: str | None) -> tuple[str, ...]:
    return tuple(expression for expression in expressions if expression is not None)


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in tuple(choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}.")


def require_distinct(role: str, expressions: tuple[str, ...]) -> None:
    for expression in expressions:
        if expressions.count(expression) > 1:
            raise InputError(f"{expression} appears twice among {role}. Give each column once.")


def require_terms(count: int, remedy: str) -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"A polynomial would have {count:,} terms; the limit is {MAX_TERMS:,}. Lower {remedy}."
        )
