"""Commands whose flags and help come from classes' fields and docstrings."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, Field
from typing import Annotated, Any

from cyclopts import Group, Parameter

from jaxmarkup.cli.common import COMPUTING, Hardware
from jaxmarkup.results.contract.documented import descriptions

Grouping = Callable[[Field[Any]], Group]  # the heading under which help lists a field's flag


def flags(cls: type, group_of: Grouping) -> list[inspect.Parameter]:
    """One keyword parameter for each field: the required first, then as they are described."""
    described = descriptions(cls)
    by_name = {field.name: field for field in dataclasses.fields(cls)}
    fields = [by_name[name] for name in described | by_name if name in by_name]
    fields.sort(key=lambda field: field.default is not MISSING)
    return [_flag(field, described.get(field.name, ""), group_of(field)) for field in fields]


def _flag(field: Field[Any], description: str, group: Group) -> inspect.Parameter:
    kind, text = field.metadata.get("flag", field.type), " ".join(description.split())
    if kind == Sequence[str]:
        kind, text = tuple[str, ...], f"{text} Repeat the flag for several."
    default = field.default
    settings = Parameter(
        help=text,
        group=group,
        negative=None if default is True or kind == bool | None else (),
        show_default=default is not False and default not in (MISSING, None, ()),
        json_list=False,
        allow_leading_hyphen=field.metadata.get("hyphen", False),
    )
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if default is MISSING else default,
        annotation=Annotated[kind, settings],
    )


def command(
    action: Callable[..., None],
    classes: Sequence[tuple[Any, Grouping]],
    help: str,
    positional: str | None = None,
    without: Mapping[type, str] | None = None,
    with_device: bool = False,
) -> Callable[..., None]:
    """A function that takes all the classes' fields as flags, and calls `action` with instances.

    A class in `without` lacks the flag named there, and comes as a dict for `action` to complete.
    `with_device` adds `--device`, which `action` need not see.
    """
    omitted = without or {}
    parameters = [
        flag.replace(kind=flag.POSITIONAL_ONLY) if flag.name == positional else flag
        for cls, group_of in classes
        for flag in flags(cls, group_of)
        if flag.name != omitted.get(cls)
    ]
    if with_device:
        parameters += flags(Hardware, lambda _: COMPUTING)
    parameters.sort(key=lambda flag: flag.name != positional)
    signature = inspect.Signature(parameters)

    def run(*arguments: object, **keywords: object) -> None:
        given = signature.bind(*arguments, **keywords).arguments

        def build(cls: type) -> object:
            names = {field.name for field in dataclasses.fields(cls)}
            values = {name: value for name, value in given.items() if name in names}
            return values if cls in omitted else cls(**values)

        action(*(build(cls) for cls, _ in classes))

    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__doc__ = help
    return run
