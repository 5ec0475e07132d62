"""Arguments as R passes them: 199.0 for 199, and a vector of one value as that value."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _as_declared(kind: object, value: object) -> object:
    options = get_args(kind) if get_origin(kind) is UnionType else [kind]
    origins = {get_origin(one) for one in options if one is not NoneType}
    if isinstance(value, str | int | float) and origins <= {Sequence, Iterable}:
        return (value,)
    wants_int = kind is int or (int in get_args(kind) and float not in get_args(kind))
    return int(value) if wants_int and isinstance(value, float) and value.is_integer() else value


def as_declared(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For the arguments that are annotated as integers or sequences."""
    signature = inspect.signature(function)
    kinds = {name: one.annotation for name, one in signature.parameters.items()}

    @functools.wraps(function)
    def converted(*arguments: Any, **keywords: Any) -> Returned:
        declared = zip([*kinds.values(), *[None] * len(arguments)], arguments, strict=False)
        named = {name: _as_declared(kinds.get(name), value) for name, value in keywords.items()}
        return function(*(_as_declared(*pair) for pair in declared), **named)  # type: ignore[arg-type]

    return converted


def fields_as_declared(instance: Any) -> None:
    """Of a frozen dataclass, as it is being made."""
    for field in dataclasses.fields(instance):
        vars(instance)[field.name] = _as_declared(field.type, getattr(instance, field.name))
