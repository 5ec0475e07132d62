"""What a compiled program needs of a device's memory, and the ceiling that a chunk runs under."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

from jax.stages import Compiled

_ceiling: ContextVar[float | None] = ContextVar("ceiling", default=None)
_needs: WeakKeyDictionary[Compiled, int] = WeakKeyDictionary()


class TooWide(MemoryError):
    """A chunk's program was not run, since it needs `excess` times the memory that it may take."""

    def __init__(self, excess: float) -> None:
        super().__init__(excess)
        self.excess = excess


def working_bytes(executable: Compiled) -> int:
    """On each device, beyond the arguments, as the compiler laid it out; 0 if it does not say."""
    if executable not in _needs:
        layout = executable.memory_analysis()
        _needs[executable] = (
            layout.temp_size_in_bytes + layout.output_size_in_bytes if layout else 0
        )
    return _needs[executable]


@contextmanager
def ceiling(bytes_on_each_device: float | None) -> Iterator[None]:
    token = _ceiling.set(bytes_on_each_device)
    try:
        yield
    finally:
        _ceiling.reset(token)


def require_room(executable: Compiled) -> None:
    room = _ceiling.get()
    if room is not None and (needed := working_bytes(executable)) > room:
        raise TooWide(needed / room)


def ran_out(error: Exception) -> bool:
    """JAX reports it under several types, and CUDA's libraries in words of their own."""
    words = "resource_exhausted|out.of.memory|alloc_failed"
    return isinstance(error, MemoryError) or bool(re.search(words, str(error), re.IGNORECASE))


def halvings(error: Exception) -> int:
    """How often to halve a chunk that ran out. Each new width costs a compilation."""
    return math.ceil(math.log2(error.excess)) if isinstance(error, TooWide) else 1
