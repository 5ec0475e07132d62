"""What a runner of tasks takes and gives, whether in threads or on a cluster."""

from collections.abc import Callable, Generator
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

Work = Callable[[Task], Result]
Outcomes = Generator[tuple[Task, Result], None, None]
