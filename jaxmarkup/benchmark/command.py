"""Running the benchmark, and printing its table."""

import platform
import sys
import warnings
from collections.abc import Iterator
from json import dumps
from typing import Any

import jax

from jaxmarkup.batch import devices, host
from jaxmarkup.benchmark import tasks
from jaxmarkup.benchmark.measuring import TOLERANCE, Deadline, measure
from jaxmarkup.errors import EstimationError, JaxmarkupWarning, require_count
from jaxmarkup.results.formats.text import paragraph, ruled_table
from jaxmarkup.version import __version__

# No run starts after this, which leaves the last one a minute of the five.
_QUICK_SECONDS = 240


def benchmark(
    *,
    quick: bool = False,
    draws: int | None = None,
    replications: int | None = None,
    device: str | None = None,
    json: bool = False,
) -> None:
    """Run fits, bootstraps and a Monte Carlo study on the GPU and the CPU, and compare them.

    Without a GPU it times the CPU, and with --quick it checks a GPU's layout there.

    Parameters
    ----------
    quick
        Use a small survey, and end within five minutes.
    draws
        For each industry, of just-identified ACF: 999 by default. The others take a tenth.
    replications
        Of the Monte Carlo study: 1,000 by default.
    device
        What to compare with the CPU, such as gpu:0. The default is every GPU that JAX finds.
    json
        Print JSON instead of a table.
    """
    deadline = Deadline(_QUICK_SECONDS if quick else None)
    size = tasks.QUICK if quick else tasks.FULL
    for name, count in {"draws": draws, "replications": replications}.items():
        if count is not None:
            require_count(name, count, 2, 1_000_000)
            size = size._replace(**{name: count})
    chosen, cpu = devices.find(device), devices.find("cpu:0")
    has_card = chosen[0].platform != "cpu"
    other = chosen if has_card else devices.Emulated(chosen) if quick else None
    print("A task runs twice in a place, since the first run may compile.", file=sys.stderr)
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxmarkupWarning)
        for task in tasks.tasks(size, cpu):
            print(f"{task.name} ...", file=sys.stderr)
            rows.append(measure(task, cpu, other, deadline))
    machine = {
        "device": f"{len(chosen)} x {chosen[0].device_kind}" if has_card else None,
        "cores": min(host.core_count(), devices.MAX_THREADS),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "jax": jax.__version__,
        "jaxmarkup": __version__,
        "industries": size.industries,
        "rows": size.rows,
    }
    if json:
        print(dumps(machine | {"tolerance": TOLERANCE, "tasks": rows}, indent=1))
    else:
        print("\n".join(_lines(machine, rows)))
    if failed := [row["task"] for row in rows if row["agrees"] is False]:
        raise EstimationError(
            f"The results differ from the CPU's in: {'; '.join(failed)}. Use --device cpu for "
            "your work, and report this output to the maintainers."
        )


def _verdicts(rows: list[dict[str, Any]]) -> Iterator[str]:
    compared = [row for row in rows if row["agrees"] is not None]
    for row in (row for row in compared if not row["agrees"]):
        yield (
            f"{row['task']} DOES NOT AGREE to {TOLERANCE:.0e}. {row['compared']:,} of "
            f"{row['rows']:,} results converged in both runs; {row['other_status']:,} changed "
            "status."
        )
    if agreeing := [row for row in compared if row["agrees"]]:
        settled, total = (sum(row[key] for row in agreeing) for key in ("compared", "rows"))
        yield (
            f"{len(agreeing)} of {len(compared)} tasks agree to {TOLERANCE:.0e}. Of their "
            f"{total:,} results, {settled:,} converged and were compared, and none changed status."
        )
    if unfinished := [row["task"] for row in rows if not row["finished"]]:
        yield f"Time ran out before these were finished: {'; '.join(unfinished)}."


def _lines(machine: dict[str, Any], rows: list[dict[str, Any]]) -> list[str]:
    columns = {"CPU first": "cpu_first_seconds", "CPU later": "cpu_seconds"}
    if machine["device"]:
        columns |= {"GPU first": "device_first_seconds", "GPU later": "device_seconds"}
        columns["Ratio"] = "ratio"
        lead = (
            f"GPU: {machine['device']}. Times are in seconds. The ratio is the CPU's later time "
            "over the GPU's, so the GPU is faster where it is above 1."
        )
    else:
        lead = (
            "No GPU was used, so this says nothing of a GPU's speed or rounding. Times are in "
            "seconds. With --quick, the difference is that of a GPU's layout run on the CPU."
        )
    cells = [
        [
            row["task"],
            *("-" if row[key] is None else f"{row[key]:.2f}" for key in columns.values()),
            "-" if row["difference"] is None else f"{row['difference']:.0e}",
        ]
        for row in rows
    ]
    notes = [*_verdicts(rows)]
    versions = (
        "jaxmarkup {jaxmarkup}, JAX {jax}, Python {python}, {system}, CPU cores used: {cores}. "
        "The survey has {industries} industries and {rows:,} rows."
    ).format(**machine)
    return [
        *paragraph(f"{versions} {lead}"),
        *ruled_table(["Task", *columns, "Difference"], cells),
        *(line for note in notes for line in paragraph(note)),
    ]
