"""What a class's docstring and fields say about it, for the command line's help."""

import dataclasses
import inspect
from functools import cache


@cache
def descriptions(cls: type) -> dict[str, str]:
    """By field. A model's fields carry their own; a plain dataclass has them in its docstrings."""
    import docstring_parser  # here, so that estimation needs only numerical libraries

    fields = dataclasses.fields(cls)
    if carried := {field.name: text for field in fields if (text := field.metadata.get("help"))}:
        return carried
    found: dict[str, str] = {}
    docstrings = (ancestor.__doc__ or "" for ancestor in cls.__mro__)
    for docstring in (text for text in docstrings if "Parameters\n" in text):
        parsed = docstring_parser.parse(docstring, docstring_parser.Style.NUMPYDOC)
        for entry in parsed.params:
            for name in entry.arg_name.split(","):
                found.setdefault(name.strip(), entry.description or "")
    return found


def introduction(cls: type) -> str:
    """A class's docstring without its list of parameters."""
    return f"\n{inspect.cleandoc(cls.__doc__ or '')}".partition("\nParameters\n")[0].strip()
