"""Commands whose flags and help come from classes' fields and docstrings."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, get_args

from cyclopts import Group, Parameter

from jaxmarkup.contract.documented import descriptions

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"


def flags(cls: Any, group_of: Callable[[Any], Group]) -> list[inspect.Parameter]:
    """One keyword parameter for each field, the required first, then in the docstring's order."""
    described = descriptions(cls)
    parameters = []
    fields = {field.name: field for field in dataclasses.fields(cls)}
    for field in (fields[name] for name in described | fields if name in fields):
        required = field.default is dataclasses.MISSING
        default = inspect.Parameter.empty if required else field.default
        kind, text = (
            field.metadata.get("flag", field.type),
            " ".join(described.get(field.name, "").split()),
        )
        if kind == Sequence[str]:
            kind, text = tuple[str, ...], f"{text} Repeat the flag for several."
        settings = Parameter(
            help=text,
            group=group_of(field),
            negative=None if default is True else (),
            show_default=not required and default is not False and default not in (None, ()),
            json_list=False,
            allow_leading_hyphen=field.metadata.get("hyphen", False),
        )
        parameters.append(
            inspect.Parameter(
                field.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=default,
                annotation=Annotated[kind, settings],
            )
        )
    return parameters


def _joined(same: list[inspect.Parameter]) -> inspect.Parameter:
    first, *later = same
    if not later:
        return first
    texts = (get_args(own.annotation)[1].help for own in same)
    described = Parameter(help=" Given a number instead: ".join(texts))
    return first.replace(annotation=Annotated[first.annotation, described])


def command(
    action: Callable[..., None],
    classes: Sequence[tuple[Any, Callable[[Any], Group]]],
    help: str,
    positional: str | None = None,
    without: Mapping[Any, str] | None = None,
) -> Callable[..., None]:
    """A function that takes all the classes' fields as flags, and calls `action` with instances.

    A class in `without` lacks the flag named there, and comes as a dict for `action` to complete.
    Two classes may share a flag: a number goes to the later one, and any other value to the first.
    """
    omitted = without or {}
    parameters = [
        parameter
        for cls, group_of in classes
        for parameter in flags(cls, group_of)
        if parameter.name != omitted.get(cls)
    ]
    names = [parameter.name for parameter in parameters]
    shared = {name for name in names if names.count(name) > 1}
    parameters = [
        _joined([own for own in parameters if own.name == name]) for name in dict.fromkeys(names)
    ]
    parameters = [
        *(
            item.replace(kind=item.POSITIONAL_ONLY)
            for item in parameters
            if item.name == positional
        ),
        *(item for item in parameters if item.name != positional),
    ]
    signature = inspect.Signature(parameters)

    def run(*arguments: Any, **keywords: Any) -> None:
        values = signature.bind(*arguments, **keywords).arguments

        def build(cls: Any) -> Any:
            names = {field.name for field in dataclasses.fields(cls)}
            own = {name: value for name, value in values.items() if name in names}
            for name in shared & set(own):
                numbers = [text for text in own[name] if re.fullmatch(_NUMBER, text)]
                if cls.__dataclass_fields__[name].type == float | None:
                    own[name] = float(numbers[-1]) if numbers else None
                else:
                    own[name] = tuple(text for text in own[name] if text not in numbers)
            return own if cls in omitted else cls(**own)

        action(*(build(cls) for cls, _ in classes))

    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__doc__ = help
    return run
