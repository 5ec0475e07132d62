"""What a runner of tasks takes and gives, whether in threads or on a cluster."""

from collections.abc import Callable, Generator
from typing import Any

Work = Callable[[Any], Any]
Outcomes = Generator[tuple[Any, Any], None, None]
