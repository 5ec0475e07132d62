"""What the steps of `prepare` add to a command on a million rows."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxmarkup as jm
from benchmarks.common import run_named, show, timed

FIT = (
    "fit acf panel.parquet --id firm --time year --output log_output --free log_labor "
    "--state log_capital --proxy log_materials --first-stage-degree 2 --markov-degree 1"
)
STEPS = [
    "--merge=prices.csv",
    "--derive=sector = digits(code, 2, 4)",
    '--where=country != "XX" and price > 0',
    "--trim=log_output - log_labor",
    "--winsorize=log_capital",
    "--tails=0.01",
    "--tails-by=year",
    "--duplicates=last",
]


def million() -> None:
    frame = jm.ACFEconomy(n_firms=100_000).frame(0)
    frame = frame.assign(
        code=111 + 100 * (frame.firm % 30), country=np.where(frame.firm % 2, "ES", "PT")
    )
    prices = frame.assign(sector=frame.code // 100)[["sector", "year"]].drop_duplicates()
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(Path(folder) / "panel.parquet")
        prices.assign(price=1.0).to_csv(Path(folder) / "prices.csv", index=False)
        rows = []
        for name, steps in {"none": [], "all": STEPS}.items():
            command = [sys.executable, "-m", "jaxmarkup", *FIT.split(), *steps]

            def run(command=command):
                subprocess.run(command, cwd=folder, check=True, capture_output=True)

            rows.append({"steps": name, "first": timed(run)[1], "later": timed(run, 3)[1]})
    show(f"Seconds for {len(frame):,} rows", rows, 1)


if __name__ == "__main__":
    run_named(million)
