"""How many draws, and how many groups, one task takes on the devices that will run it."""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from jaxmarkup.batch import devices

_WIDTH_STEP = 16  # wider chunks come in multiples of this, which fill the solver's lanes


class Capacity(NamedTuple):
    """Of one process, of which a cluster has several."""

    is_accelerator: bool
    n_devices: int
    threads: int
    budget: float  # in bytes
    workers: int = 1


class Plan(NamedTuple):
    draws: int
    groups: int
    threads: int  # how many such tasks fit at once


def capacity(memory_gb: float | None) -> Capacity:
    """Of the current devices."""
    return Capacity(
        devices.on_accelerator(),
        len(devices.current()),
        devices.thread_count(),
        devices.memory_budget(memory_gb),
    )


def plan(room: Capacity, count: int, bytes_each: float, on_cpu: int, n_groups: int = 1) -> Plan:
    """For `count` draws in each of some alike groups. `on_cpu` is the best chunk for one core.

    An accelerator takes as many draws as its memory allows, and then as many groups.
    """
    affordable = max(int(room.budget // bytes_each // room.n_devices), 1)
    threads = min(room.threads, affordable)
    # So that no core, device or worker is idle.
    share = _divided(count, room.n_devices * max(threads, _divided(room.workers, n_groups)))
    if not room.is_accelerator:
        size = 1 << (min(affordable // threads, on_cpu).bit_length() - 1)
        return Plan(room.n_devices * min(size, _rounded(share)), 1, threads)
    size = min(_rounded(_even_part(share, affordable)), affordable)
    groups = _even_part(_divided(n_groups, room.workers), affordable // size)
    return Plan(room.n_devices * size, groups, threads)


def _even_part(count: int, most: int) -> int:
    """The size of the fewest equal parts of `count` that are at most `most`."""
    return _divided(count, _divided(count, most))


def alike(kinds: Mapping[int, Hashable]) -> Iterator[tuple[int, ...]]:
    """The keys of each kind."""
    for kind in dict.fromkeys(kinds.values()):
        yield tuple(key for key, other in kinds.items() if other == kind)


def _divided(count: int, parts: int) -> int:
    return -(-count // parts)


def _rounded(size: int) -> int:
    """So that similar counts share a program, but not so far that much of it is idle."""
    return min(1 << (size - 1).bit_length(), _divided(size, _WIDTH_STEP) * _WIDTH_STEP)
