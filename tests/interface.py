"""The public interface as plain data. `python tests/interface.py` prints it."""

import dataclasses
import inspect
import json

import jaxmarkup as jm
from jaxmarkup.cli.app import app


def arguments(function):
    """By name: its place if it can be given by position, and its default if it has one."""
    found = {}
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        default = "required" if own.default is own.empty else repr(own.default)
        found[own.name] = default if own.kind is own.KEYWORD_ONLY else f"{default} at {place}"
    return found


def python():
    found = {}
    for name in jm.__all__:
        value = getattr(jm, name)
        found[name] = {}
        # Results are made by the package alone, so their constructors are not public.
        is_result = dataclasses.is_dataclass(value) and not hasattr(value, "__check_init__")
        if callable(value) and not is_result and not name.endswith(("Error", "Warning")):
            found[name] = arguments(value.__init__ if inspect.isclass(value) else value)
        if inspect.isclass(value) and not issubclass(value, Exception):
            fields = getattr(value, "__dataclass_fields__", {})
            for member in {*dir(value), *fields} - {own for own in fields if own[0] == "_"}:
                own = getattr(value, member, None)
                if member[0] != "_":
                    found[f"{name}.{member}"] = arguments(own) if inspect.isfunction(own) else {}
    return found


def commands(parent=app, path="jaxmarkup"):
    found = {}
    for name in (own for own in parent if not own.startswith("-")):
        command = parent[name]
        if command.default_command is None:
            found |= commands(command, f"{path} {name}")
        else:
            found[f"{path} {name}"] = {
                flag: "required" if own.required else repr(own.field_info.default)
                for own in command.assemble_argument_collection()
                for flag in own.names
            }
    return found


if __name__ == "__main__":
    print(json.dumps(python() | commands(), sort_keys=True, separators=(",", ":")))
