"""`jaxmarkup run FILE.toml`: a command and its flags, written down."""

import tomllib
from pathlib import Path

from jaxmarkup.errors import InputError

# The keys that come first and without a flag, in their order.
_POSITIONAL: dict[str, tuple[str, ...]] = {
    "fit": ("model", "file"),
    "markups": ("file",),
    "prepare": ("file",),
    **dict.fromkeys(("aggregate", "decompose", "regress", "audit"), ("result",)),
    "compare": ("file",),
    "describe": ("file",),
    "simulate": ("economy",),
    "monte-carlo": ("model", "economy"),
}
_PATHS = "file", "result", "data", "merge", "out", "checkpoint"


def arguments_from(path: Path) -> list[str]:
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path.name!r} is not valid TOML in UTF-8: {error}. Correct that."
        ) from error
    settings = _flattened(document, path)
    command = settings.pop("command", "fit")
    if not isinstance(command, str) or command not in _POSITIONAL:
        raise InputError(
            f"In {path.name!r}, command must be one of {', '.join(_POSITIONAL)}, not {command!r}."
        )
    for key in set(_PATHS) & set(settings):
        # From the file's own folder, so that a replication package runs from anywhere.
        paths = (Path(str(one)).expanduser() for one in _listed(settings[key]))
        settings[key] = [(path.parent / one).absolute() for one in paths]
    arguments = [command]
    for key in _POSITIONAL[command]:
        if key not in settings:
            raise InputError(
                f'{path.name!r} lacks {key}, which {command} needs. Add {key} = "...".'
            )
        arguments += map(str, _listed(settings.pop(key)))
    for key, value in settings.items():
        arguments += [
            f"--{key}={str(one).lower() if isinstance(one, bool) else one}"
            for one in _listed(value)
        ]
    return arguments


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _flattened(document: dict[str, object], path: Path) -> dict[str, object]:
    """Tables only group keys for the reader, except `set` and `derive`, which name their own."""
    settings: dict[str, object] = {}
    for key, value in document.items():
        if key in ("set", "derive") and isinstance(value, dict):
            value = [
                f"{name}={','.join(map(str, _listed(given)))}" for name, given in value.items()
            ]
        found = (
            _flattened(value, path) if isinstance(value, dict) else {key.replace("_", "-"): value}
        )
        if twice := set(found) & set(settings):
            raise InputError(f"{path.name!r} gives {min(twice)} twice. Keep one.")
        settings |= found
    return settings
