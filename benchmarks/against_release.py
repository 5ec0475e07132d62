"""This checkout beside the first release, in one run. The two take turns, each in a process."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jaxmarkup as jm
from benchmarks.common import CHECKOUT, data_file, first_release, run_named, show
from benchmarks.scale import simulated

ROLES = (
    "output='log_output', free=['log_labor', 'log_materials'], state='log_capital', "
    "proxy='log_materials', share='materials_share'"
)


class Side:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def __call__(self, line: str) -> dict[str, float]:
        print(line, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


@contextmanager
def sides(release: Path) -> Iterator[list[Side]]:
    """The release and then the checkout. Both work in the release's temporary folder."""
    command = [sys.executable, str(Path(__file__).with_name("release_worker.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": release}
    with ExitStack() as stack:
        environments = (os.environ | {"PYTHONPATH": str(own)} for own in (release, CHECKOUT))
        processes = (subprocess.Popen(command, env=own, **pipes) for own in environments)
        yield [Side(stack.enter_context(own)) for own in processes]


def in_turns(both: list[Side], line: str, measure: str, turns: int = 3) -> list[float]:
    found = [[side(line)[measure] for side in both] for _ in range(turns)]
    return [statistics.median(own) for own in zip(*found, strict=True)]


def compared(name: str, old: float, new: float) -> dict[str, object]:
    return {"measure": name, "first release": old, "now": new, "ratio": new / old}


def draws() -> None:
    """The release fits its own specimen. The checkout opens it, and so has the same model."""
    rows, drawing = [], "fit.bootstrap(256, progress=False)"
    with first_release() as release:
        for name in "pricing", "multi-product", "robust", "blundell-bond":
            with sides(release) as (old, new):
                old("from benchmarks.specimens import SPECIMENS, panel_for")
                old(f"fit = SPECIMENS[{name!r}][1].fit(panel_for({name!r}, 500))")
                old("fit.save('fit.jaxmarkup')")
                new("fit = jm.load('fit.jaxmarkup')")
                old(drawing), new(drawing)
                seconds = in_turns([old, new], drawing, "s", 15)
            rows.append(compared(name, *(1000 * own / 256 for own in seconds)))
    show("Milliseconds a draw, once compiled", rows, 2)


def chile() -> None:
    setting = (
        f"panel = jm.read_panel({str(data_file('chile.csv').resolve())!r}, id='id', time='year'); "
        "model = jm.ACF(output='log_y', free=['log_lab1', 'log_lab2'], state='log_k', "
        "proxy='log_materials', first_stage_degree=2, markov_degree=3)"
    )
    lines = {"the fit": "fit = model.fit(panel)", "999 draws": "fit.bootstrap(progress=False)"}
    rows = []
    with first_release() as release, sides(release) as both:
        in_turns(both, setting, "s", 1)
        for name, line in lines.items():
            first = [side(line) for side in both]
            rows += [
                compared(f"{name}: {measure}, first", *(own[measure] for own in first))
                for measure in ("equations", "CPU s")
            ]
            rows.append(compared(f"{name}: s, later", *in_turns(both, line, "s", 9)))
    show("ACF on chile.csv", rows)


def industries() -> None:
    line = "model.fit(panel, by='industry').bootstrap(199, progress=False)"
    with first_release() as release, sides(release) as both:
        jm.SurveyEconomy().frame(0).to_parquet(release / "survey.parquet")
        reading = "panel = jm.read_panel('survey.parquet', id='firm', time='year')"
        in_turns(both, f"{reading}; model = jm.ACF({ROLES})", "s", 1)
        rows = [
            compared(name, *in_turns(both, line, "CPU s", turns))
            for name, turns in (("first run", 1), ("later runs", 3))
        ]
    show("CPU seconds for ACF on 32 industries, with 199 draws", rows, 2)


def uneven_industries() -> None:
    """A model that goes over the rows in each step, and so pays for any padding."""
    roles = (
        "output='log_output', free='log_materials', state=['log_labor', 'log_capital'], "
        "share='materials_share'"
    )
    with first_release() as release, sides(release) as both:
        jm.SurveyEconomy().frame(0).to_parquet(release / "survey.parquet")
        reading = "panel = jm.read_panel('survey.parquet', id='firm', time='year')"
        in_turns(both, f"{reading}; fit = jm.GNR({roles}).fit(panel, by='industry')", "s", 1)
        found = in_turns(both, "fit.bootstrap(199, progress=False)", "CPU s", 1)
    show("CPU seconds for 199 draws of GNR on 32 industries", [compared("first run", *found)], 2)


def ten_million() -> None:
    options = "demand_shifters=['log_wage', 'demand_state', 'acquired'], first_stage_degree=2"
    line = f"jm.ACF({ROLES}, {options}).fit(jm.read_panel('big.parquet', id='firm', time='year'))"
    with first_release() as release:
        simulated(10_000_000).to_parquet(release / "big.parquet")
        with sides(release) as both:
            costs = [side(line) for side in both]
    rows = [compared(measure, *(own[measure] for own in costs)) for measure in ("s", "GB")]
    show("Reading and fitting ten million rows, with compilation", rows, 2)


if __name__ == "__main__":
    run_named(chile, draws, industries, uneven_industries, ten_million)
