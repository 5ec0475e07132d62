"""What a command may know about how it was called."""

from contextvars import ContextVar

# As the user typed it, for the report.
command_line: ContextVar[str | None] = ContextVar("command_line", default=None)
