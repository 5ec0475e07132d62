"""A decomposition of a million rows with 200 bootstrap draws: its time and the process's memory."""

import resource

import jaxmarkup as jm
from benchmarks.common import panel_of, run_named, show, timed


def million() -> None:
    frame = jm.ACFEconomy(n_firms=100_000).frame(0)[
        ["firm", "year", "log_output", "log_labor", "log_capital"]
    ]
    model = jm.OLS(output="log_output", free="log_labor", state="log_capital")
    boot = model.fit(panel_of(frame)).bootstrap(200)
    seconds = timed(lambda: jm.decompose(boot, size="exp(log_output)"))[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    show("After an OLS fit and its bootstrap", [{"seconds": seconds, "GB": peak}], 1)


if __name__ == "__main__":
    run_named(million)
