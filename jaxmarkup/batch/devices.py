"""Which devices the programs run on, and the batch sizes and memory that suit them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeAlias

import jax

from jaxmarkup.batch import host
from jaxmarkup.errors import InputError

Device: TypeAlias = str | jax.Device | Sequence[jax.Device] | None

MAX_THREADS = 8
_CPU_MEMORY = 1e9
_ACCELERATOR_MEMORY = 4e9  # where the device does not report its own

_chosen: ContextVar[tuple[jax.Device, ...]] = ContextVar("devices", default=())


class Emulated(tuple[jax.Device, ...]):
    """CPU devices that get a GPU's batch widths and layout, so that those can be checked."""


def find(device: Device) -> tuple[jax.Device, ...]:
    """All of this host's devices of a kind (`gpu`), some (`gpu:0,2`), or the current ones."""
    if device is None:
        return current()
    if isinstance(device, Emulated):
        return device
    if not isinstance(device, str):
        listed = tuple(device) if isinstance(device, Sequence) else (device,)
        if not listed or not all(isinstance(item, jax.Device) for item in listed):
            raise InputError(f"device must be a name such as 'cpu' or 'gpu:0', not {device!r}.")
        return tuple(dict.fromkeys(listed))
    kind, numbers = parse(device)
    try:
        present = jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind} on this machine. For an NVIDIA GPU, install jaxmarkup's cuda "
            "extra and check that nvidia-smi lists the card; or use the device cpu."
        ) from None
    if numbers and max(numbers) >= len(present):
        raise InputError(
            f"There is no device {kind}:{max(numbers)}. JAX finds {len(present)} of that kind, "
            f"numbered from 0; {kind} alone uses all."
        )
    return tuple(present[number] for number in numbers or range(len(present)))


def parse(name: str) -> tuple[str, list[int]]:
    match = re.fullmatch(r"(cpu|gpu|cuda|rocm)(?::(\d{1,4}(?:,\d{1,4})*))?", name.strip().lower())
    if match is None:
        raise InputError(f"device must be cpu or gpu, or numbered as in gpu:0,1, not {name!r}.")
    return match[1], list(dict.fromkeys(map(int, match[2].split(",")))) if match[2] else []


@contextmanager
def using(device: Device) -> Iterator[None]:
    """Run this thread's programs on `device`, and its single operations too."""
    chosen = find(device)
    # Left alone where it is right already, since JAX traces its own functions again for each value.
    moved = nullcontext() if chosen[0] == current()[0] else jax.default_device(chosen[0])
    token = _chosen.set(chosen)
    try:
        with moved:
            yield
    finally:
        _chosen.reset(token)


def current() -> tuple[jax.Device, ...]:
    """Those that `using` has set, or `jax.default_device`; otherwise all of JAX's own kind."""
    default = jax.config.values["jax_default_device"]
    return _chosen.get() or (find(default) if default else tuple(jax.local_devices()))


def on_accelerator() -> bool:
    return isinstance(current(), Emulated) or current()[0].platform != "cpu"


def thread_count() -> int:
    """XLA runs small operations on one core, so on a CPU several chunks run side by side."""
    if on_accelerator() or len(current()) > 1:
        return 1
    return min(host.core_count(), MAX_THREADS)


def memory_ceiling(memory_gb: float | None) -> float:
    """The bytes that draws may not exceed, over all the devices: by default half of theirs."""
    if memory_gb is not None:
        return memory_gb * 1e9
    if current()[0].platform == "cpu":
        return host.memory_bytes() / 2
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in current()]
    return float(sum(limit / 2 if limit else _ACCELERATOR_MEMORY for limit in limits))


def memory_budget(memory_gb: float | None) -> float:
    """The bytes that chunks are planned for. A CPU gains nothing from more than its default."""
    ceiling = memory_ceiling(memory_gb)
    return ceiling if memory_gb is not None or on_accelerator() else min(ceiling / 2, _CPU_MEMORY)
