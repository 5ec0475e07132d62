"""Compile every model's programs for an H100, and count their kernel launches. Nothing runs.

It needs the `cuda` extra, but no card.
"""

import argparse
import json
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from functools import cache

os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

import jax
from jax.experimental import topologies

from benchmarks.common import show
from benchmarks.programs import WIDENING, WIDTHS, Programs, as_on_an_accelerator
from benchmarks.specimens import SPECIMENS
from jaxmarkup.batch.compilation import options_for
from jaxmarkup.batch.memory import working_bytes

# The H100 SXM with 80 GB, in the fields of XLA's GpuTargetConfigProto.
_H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 1024,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{major: 9}",
}
_COMPUTATION = re.compile(r"^(ENTRY )?%?(\S+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_KERNEL = re.compile(r" (?:fusion|custom-call|copy|sort|scatter)\(")
_CALLER = re.compile(r" (while|conditional|call)\((.*)")


@cache
def card() -> jax.sharding.Sharding:
    fields = " ".join(f"{name}: {value}" for name, value in _H100.items())
    target = (
        f'platform_name: "CUDA" device_description_str: "NVIDIA H100" gpu_device_info {{{fields}}} '
        "runtime_version {major: 13} dnn_version_info {major: 9 minor: 10}"
    )
    topology = topologies.get_topology_desc("", "cuda", target_config=target, topology="1x1x1")
    return jax.sharding.make_single_device_sharding(topology.devices[0])


def count_launches(hlo: str) -> int:
    """A loop counts once unless the compiler knows its trips, and of branches the longest."""
    totals: Counter[str] = Counter()
    for is_entry, name, body in _COMPUTATION.findall(hlo):  # each comes after those that it calls
        totals[name] = len(_KERNEL.findall(body))
        for kind, rest in _CALLER.findall(body):
            attributes = rest.partition("), ")[2].partition("metadata=")[0]
            inner = [totals[word] for word in re.findall(r"[\w.\-]+", attributes)]
            trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
            totals[name] += (int(trips[1]) if kind == "while" and trips else 1) * max(inner)
        if is_entry:
            return totals[name]
    raise ValueError("The program has no entry computation.")


def rows_for(name: str, tasks: list[str], widenings: list[int]) -> Iterator[dict[str, object]]:
    programs = Programs(*SPECIMENS[name], card())
    for task in tasks:
        for width in (WIDTHS[task] * widening for widening in widenings):
            built = [one.lower().compile(options_for("gpu")) for one in programs.of(task, width)]
            row = {"model": name, "task": task, "width": width}
            row["launches"] = sum(count_launches(one.as_text()) for one in built)
            row["memory_gb"] = max(map(working_bytes, built)) / 1e9
            print(*row.values(), file=sys.stderr, flush=True)
            yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="by default all")
    parser.add_argument("--task", action="append", choices=WIDTHS, help="by default all")
    parser.add_argument("--wide-only", action="store_true", help="to see only that they compile")
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    tasks, widenings = given.task or [*WIDTHS], [WIDENING] if given.wide_only else [1, WIDENING]
    with as_on_an_accelerator():
        rows = [
            row for name in given.models or SPECIMENS for row in rows_for(name, tasks, widenings)
        ]
    if given.json:
        print(json.dumps(rows, indent=1))
    else:
        show(f"Compiled for an H100 with JAX {jax.__version__}", rows)


if __name__ == "__main__":
    main()
