"""Taking 199.0 for 199, which is what R passes unless one writes 199L."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, get_args

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _as_declared(kind: object, value: object) -> object:
    wants_int = kind is int or (int in get_args(kind) and float not in get_args(kind))
    return int(value) if wants_int and isinstance(value, float) and value.is_integer() else value


def whole_numbers(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For the arguments that are annotated as integers."""
    signature = inspect.signature(function)
    kinds = {name: one.annotation for name, one in signature.parameters.items()}

    @functools.wraps(function)
    def converted(*arguments: Any, **keywords: Any) -> Returned:
        declared = zip([*kinds.values(), *[None] * len(arguments)], arguments, strict=False)
        named = {name: _as_declared(kinds.get(name), value) for name, value in keywords.items()}
        return function(*(_as_declared(*pair) for pair in declared), **named)  # type: ignore[arg-type]

    return converted


def make_fields_whole(instance: Any) -> None:
    """Of a frozen dataclass, as it is being made."""
    for field in dataclasses.fields(instance):
        vars(instance)[field.name] = _as_declared(field.type, getattr(instance, field.name))
