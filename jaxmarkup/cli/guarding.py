"""Under --disclosure, no message that may quote the data reaches the terminal."""

import traceback
import warnings
from collections.abc import Callable
from functools import wraps

from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import Release
from jaxmarkup.errors import EstimationError, InputError

# Their errors quote only flags, formulas and the names of columns and files. Any other may name a
# row, so a new message is withheld until its module is listed here.
_QUOTE_NO_DATA = (
    "analysis.admitted",
    "analysis.aggregates.",
    "analysis.cells",
    "analysis.disclosure.",
    "analysis.fixed_effects",
    "analysis.second_step",
    "analysis.variables",
    "analysis.weighted",
    "cli.",
    "results.contract.options",
    "data.panels.names",
    "data.panels.parsing",
    "errors",
    "models.accounts.model",
    "results.tables",
)
_TO_READ = "To read it, run the same command without --disclosure, inside the secure room."


def guarded(action: Callable[..., None]) -> Callable[..., None]:
    """For a command's action, one of whose arguments is a `Release`."""

    @wraps(action)
    def run(*arguments: object) -> None:
        if not any(isinstance(each, Release) and each.disclosure for each in arguments):
            return action(*arguments)
        try:
            with terminal.warnings_withheld(), warnings.catch_warnings(action="ignore"):
                action(*arguments)
        except Exception as error:
            if isinstance(error, BrokenPipeError) or _quotes_no_data(error):
                raise
            if isinstance(error, InputError):
                message = "The input was refused, with a message that may show a firm."
                raise InputError(f"{message} {_TO_READ}") from None
            message = "The run failed, with a message that may show a firm."
            raise EstimationError(f"{message} {_TO_READ}") from None

    return run


def _quotes_no_data(error: BaseException) -> bool:
    cause = error.__cause__
    if not isinstance(error, InputError | EstimationError):
        return False
    if isinstance(cause, FileNotFoundError | PermissionError):
        return True
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    listed = frame.f_globals["__name__"].removeprefix("jaxmarkup.").startswith(_QUOTE_NO_DATA)
    return listed and (cause is None or isinstance(cause, OSError) or _quotes_no_data(cause))
