"""Fields described once, in the docstring of the class that declares them."""

import inspect
import textwrap
from dataclasses import MISSING
from functools import cache
from typing import Any

import docstring_parser
import equinox as eqx


class Documented(eqx.Module):
    """A subclass's docstring is completed with the descriptions of the fields that it inherits."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        entries = (
            f"{name}\n{textwrap.indent(text, '    ')}" for name, text in descriptions(cls).items()
        )
        cls.__doc__ = "\n".join([introduction(cls), "\nParameters\n----------", *entries])


def descriptions(cls: type) -> dict[str, str]:
    """By field. The nearest class's description counts, and the required fields come first."""
    found: dict[str, str] = {}
    for ancestor in cls.__mro__:
        for name, text in _entries(ancestor.__doc__ or ""):
            found.setdefault(name, text)
    fields: dict[str, Any] = {}
    for ancestor in reversed(cls.__mro__):  # the class itself may not be a dataclass yet
        fields |= vars(ancestor).get("__dataclass_fields__", vars(ancestor))
    required = [name for name in found if getattr(fields.get(name), "default", None) is MISSING]
    return dict.fromkeys(required, "") | found


@cache
def _entries(docstring: str) -> list[tuple[str, str]]:
    if "Parameters\n" not in docstring or docstring == eqx.Module.__doc__:
        return []
    entries = docstring_parser.parse(docstring, docstring_parser.Style.NUMPYDOC).params
    return [
        (name.strip(), own.description or "") for own in entries for name in own.arg_name.split(",")
    ]


def introduction(cls: type) -> str:
    """A class's docstring without its list of parameters."""
    return f"\n{inspect.cleandoc(cls.__doc__ or '')}".partition("\nParameters\n")[0].strip()
