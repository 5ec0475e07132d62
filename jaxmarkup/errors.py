"""The exceptions and the warning that jaxmarkup raises."""

import inspect
import numbers
import warnings


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause and a remedy."""


class EstimationError(RuntimeError):
    """The input is well formed, but no estimate could be computed from it."""


class JaxmarkupWarning(UserWarning):
    """There is an estimate, and a reason to doubt it."""


def warn(message: str) -> None:
    """At the user's own line, past our frames and those that equinox wraps around methods."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("jaxmarkup", "equinox"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxmarkupWarning, stacklevel=level)


def reason_of(error: Exception) -> str:
    """Why one part of a run failed. Only our own errors are written to stand without their type."""
    expected = isinstance(error, InputError | EstimationError)
    return str(error) if expected else f"{type(error).__name__}: {error}"


def require_count(name: str, value: object, least: int, most: int = 2**32 - 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be between {least} and {most:,}, not {value}.")
