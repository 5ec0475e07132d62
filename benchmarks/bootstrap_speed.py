"""The ACF bootstrap against a NumPy/SciPy loop over the same draws, and the three solvers."""

import dataclasses
import math
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxmarkup as jm
from benchmarks import peers
from benchmarks.common import data_file, run_named, show, timed
from benchmarks.scipy_acf import Floats, ScipyACF
from jaxmarkup.batch.draws import cluster_weights, stream_of
from jaxmarkup.benchmark import tasks

DRAWS = 1000
TURNS = 9
CHILE = jm.ACF(
    output="log_y",
    free=["log_lab1", "log_lab2"],
    state=["log_k"],
    proxy="log_materials",
    first_stage_degree=2,
    markov_degree=3,
)
COLOMBIA = jm.ACF(
    output="log_output",
    free=["log_labor", "log_materials"],
    state=["log_capital"],
    proxy="log_materials",
    technology="translog",
)


def firm_weights(n_firms: int, draws: int, group: str = "None") -> Floats:
    """The weights of `fit.bootstrap(draws, seed=0)`."""
    with jax.enable_x64(True):
        key, firms = stream_of(0, group), np.ones(n_firms)
        one = jax.vmap(lambda draw: cluster_weights(key, draw, firms, "multinomial"))
        return np.asarray(one(np.arange(draws)))


def time_bootstrap(model: jm.ACF, panel: jm.Panel) -> tuple[jm.Bootstrap, dict[str, float]]:
    fit, first_fit = timed(partial(model.fit, panel))
    draw = partial(fit.bootstrap, DRAWS, progress=False)
    cold = timed(draw)[1]
    bootstrap, warm = timed(draw, repeats=9 if cold < 8 else 1)
    return bootstrap, {
        "first fit, s": first_fit,
        "bootstrap compilation, s": cold - warm,
        "ms a draw": 1000 * warm / DRAWS,
    }


def against_scipy(model: jm.ACF, frame: pd.DataFrame, compared: int) -> dict[str, float | str]:
    """SciPy is timed on the first `compared` of the same draws."""
    bootstrap, times = time_bootstrap(model, jm.Panel(frame, id="id", time="year"))
    baseline = ScipyACF(model, frame)
    start = bootstrap.coef()[model._start_names].to_numpy(copy=True)
    ours = bootstrap.draws()[:compared]
    points = ours[model._start_names].to_numpy()
    if model.technology == "translog":
        # The baseline centres the inputs, which moves the linear terms to the mean elasticities.
        start[:3], points, same = bootstrap.coef().filter(like="elasticity"), points[:, 3:], 3
    else:
        same = 0
    weights = firm_weights(frame["id"].nunique(), compared)
    # A shared machine has slow spells, so the two sides take turns of about equal length.
    draw, turns = partial(bootstrap.fit.bootstrap, DRAWS, progress=False), []
    for _ in range(TURNS):
        theirs, seconds = timed(lambda: [baseline.solve(row, start) for row in weights])
        repeats = math.ceil(1000 * seconds / (times["ms a draw"] * DRAWS))
        turns.append((timed(draw, repeats)[1] / DRAWS, seconds / compared))
    compiled, loop = 1000 * np.transpose(turns)
    low, middle, high = np.quantile(loop / compiled, [0, 0.5, 1])
    roots = ours["status"] == "converged"
    agree = abs(points - np.array(theirs)[:, same:]).max(axis=1) < 1e-5
    return times | {
        "ms a draw": np.median(compiled),
        "SciPy, ms a draw": np.median(loop),
        "ratio": f"{middle:.0f} ({low:.0f} to {high:.0f})",
        "same root": f"{agree[roots].sum()} of {roots.sum()}",
    }


def by_degree(model: jm.ACF, frame: pd.DataFrame, compared: int) -> list[dict[str, float | str]]:
    return [
        {"Markov degree": degree}
        | against_scipy(dataclasses.replace(model, markov_degree=degree), frame, compared)
        for degree in (3, 1)
    ]


def chile() -> None:
    file = data_file("chile.csv")
    rows = by_degree(CHILE, pd.read_csv(file), DRAWS)
    show(f"ACF on chile.csv, {DRAWS} draws", rows)
    for peer, ours in ((peers.r_prodest, rows[0]), (peers.pymarkup, rows[1])):
        if (seconds := peer(file)) is None:
            print(f"{peer.__name__}: not timed")
        else:
            ratio = 1000 * seconds / ours["ms a draw"]
            print(f"{peer.__name__}: {1000 * seconds:.0f} ms a draw, {ratio:,.0f} times ours")


def translog() -> None:
    rows = by_degree(COLOMBIA, pd.read_csv(data_file("colombia.csv")), 50)
    show(f"Translog ACF on colombia.csv, {DRAWS} draws", rows)


def _across_industries(model: jm.ACF, panel: jm.Panel, draws: int = 999) -> dict[str, float | str]:
    """Each side takes every draw of every industry, from the same estimates, in three turns."""
    fit, loops = model.fit(panel, by="industry"), []
    for label, frame in panel.frame.rename(columns={"firm": "id"}).groupby("industry"):
        start = fit[label].coef()[model._start_names].to_numpy()
        weights = firm_weights(frame["id"].nunique(), draws, str(label))
        loops.append((ScipyACF(model, frame), weights, start))
    draw = partial(fit.bootstrap, draws, progress=False)
    ours, seconds, theirs, loop_seconds = draw().draws(), [], [], 0.0
    for part in np.array_split(np.arange(len(loops)), 3):
        seconds.append(timed(draw)[1])
        for baseline, weights, start in (loops[at] for at in part):
            points, taken = timed(partial(list, map(partial(baseline.solve, start=start), weights)))
            theirs, loop_seconds = theirs + points, loop_seconds + taken
    roots = ours["status"] == "converged"
    agree = abs(ours[model._start_names].to_numpy() - theirs).max(axis=1) < 1e-5
    return {
        "first-stage and Markov degree": f"{model.first_stage_degree}, {model.markov_degree}",
        "seconds": np.median(seconds),
        "SciPy": loop_seconds,
        "ratio": loop_seconds / np.median(seconds),
        "same root": f"{agree[roots].sum():,} of {roots.sum():,}",
    }


def industries() -> None:
    economy, model = tasks.CASES["ACF"]
    panel = tasks.survey(economy, tasks.FULL, None)
    models = model, dataclasses.replace(model, first_stage_degree=3, markov_degree=3)
    show(
        "30 industries of 100,000 rows, 999 draws",
        [_across_industries(one, panel) for one in models],
    )


def solvers() -> None:
    panel = jm.read_panel(data_file("chile.csv"), id="id", time="year")
    rows = [
        {"solver": solver} | time_bootstrap(dataclasses.replace(CHILE, solver=solver), panel)[1]
        for solver in ("jaxopt", "lbfgs")
    ]
    show("The other solvers, Markov degree 3", rows)


if __name__ == "__main__":
    run_named(chile, translog, industries, solvers)
