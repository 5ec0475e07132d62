"""What a compiled program needs of a device's memory, and narrowing its work until it fits."""

import math
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from jax.stages import Compiled

from jaxmarkup.batch import devices
from jaxmarkup.errors import EstimationError

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Room(NamedTuple):
    bytes_on_each_device: float
    can_narrow: bool


_room: ContextVar[_Room | None] = ContextVar("room", default=None)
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


def excess(executable: Compiled) -> float:
    """The memory that it needs, over what it may take."""
    room = _room.get()
    allowed = room.bytes_on_each_device if room else _on_each_device(None)
    return working_bytes(executable) / allowed


def require_room(executable: Compiled) -> None:
    """The narrowest chunk is tried whatever it needs, since nothing else can be."""
    room = _room.get()
    if room and room.can_narrow and excess(executable) > 1:
        raise TooWide(excess(executable))


@dataclass
class Narrowing:
    """Runs items side by side, as many as fit, and remembers that width for their kind."""

    memory_gb: float | None
    widths: dict[Hashable, int] = field(default_factory=dict)

    def parts(
        self,
        run: Callable[[Sequence[Item], int], Result],
        items: Sequence[Item],
        kind: Hashable,
        planned: int,
        *,
        step: int = 1,
        threads: int = 1,
    ) -> Iterator[Result]:
        """`run` gets some items and the width to fill, which is a multiple of `step`."""
        allowed = _on_each_device(self.memory_gb) / threads
        while len(items):
            width = min(self.widths.get(kind, planned), planned)
            token = _room.set(_Room(allowed, width > step))
            try:
                result = run(items[:width], width)
            except Exception as error:
                if not _ran_out(error):
                    raise
                if width <= step:
                    raise EstimationError(
                        "A single fit or draw does not fit in the device's memory. Use a device "
                        "with more, or a smaller model or sample."
                    ) from error
                narrower = step * _narrower(width // step, error)
                self.widths[kind] = min(narrower, self.widths.get(kind, width))
                continue
            finally:
                _room.reset(token)
            yield result
            items = items[width:]


def filled(items: Sequence[Item], width: int) -> list[Item]:
    """With the last repeated, so that a short part needs no program of its own."""
    return [*items, *[items[-1]] * (width - len(items))]


def _on_each_device(memory_gb: float | None) -> float:
    return devices.memory_ceiling(memory_gb) / len(devices.current())


def _ran_out(error: Exception) -> bool:
    """JAX reports it under several types, and CUDA's libraries in words of their own."""
    words = "resource_exhausted|out.of.memory|alloc_failed"
    return isinstance(error, MemoryError) or bool(re.search(words, str(error), re.IGNORECASE))


def _narrower(width: int, error: Exception) -> int:
    """By halves, and as far as is needed at once, since each new width costs a compilation."""
    halvings = math.ceil(math.log2(error.excess)) if isinstance(error, TooWide) else 1
    return -(-width >> halvings)
