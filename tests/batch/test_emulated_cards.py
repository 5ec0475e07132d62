"""A GPU's batch widths and layout, on three CPU devices, give the numbers of a CPU's.

JAX fixes the number of devices when it starts, so each check runs this file as a script.
"""

import os
import subprocess
import sys

import jax
import pandas as pd
import pytest
from specifications import VALUE_ADDED, fitted, quietly

import jaxmarkup as jm
from benchmarks.pooled_monte_carlo import POOLED
from jaxmarkup.batch import devices, memory
from jaxmarkup.benchmark.measuring import agreement

MODEL, ECONOMY = jm.ACF(**VALUE_ADDED), jm.ACFEconomy(n_firms=200, n_periods=6)
OLS = jm.OLS(output="log_output", free="log_labor", state="log_capital")


def on_both(function, *arguments, cards=None, **keywords):
    cards = cards or devices.Emulated(jax.local_devices())
    return [quietly(function, *arguments, **keywords, device=device) for device in ("cpu:0", cards)]


def assert_batches_agree(function, *arguments, width=None, cards=None):
    layouts, require_room = [], memory.require_room

    def record(executable):
        sharding = jax.tree.leaves(executable.output_shardings)[0]
        layouts.append((len(sharding.device_set), jax.tree.leaves(executable.out_info)[0].shape[0]))
        require_room(executable)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(memory, "require_room", record)
        found = agreement(
            *(result.draws() for result in on_both(function, *arguments, cards=cards, memory_gb=12))
        )
    assert found["agrees"], found
    assert layouts[0][0] == 1 and layouts[-1][0] == 3
    assert width is None or layouts[-1][1] == 3 * width


def batches():
    fit = fitted(MODEL, ECONOMY.frame(0).assign(sector=lambda rows: rows.firm % 2), by="sector")
    assert_batches_agree(fit.bootstrap, 3000, width=1008)
    assert_batches_agree(jm.monte_carlo, ECONOMY, OLS, 38, width=16)  # more would compile slowly
    frame = ECONOMY.frame(0)
    on_third = fitted(OLS, frame, device="cpu:2").tidy()
    pd.testing.assert_frame_equal(on_third, fitted(OLS, frame).tidy(), rtol=0, atol=1e-8)
    # Plain CPU devices share a chunk too.
    assert_batches_agree(fit.bootstrap, 200, cards="cpu")


def samplers():
    fit = fitted(MODEL, ECONOMY.frame(0))
    survey = jm.SurveyEconomy(n_industries=4, fewest_firms=100, most_firms=200).frame(0)
    panel = jm.Panel(survey, id="firm", time="year")
    for results in on_both(fit.posterior, 400), on_both(POOLED.fit, panel, by="industry"):
        pd.testing.assert_frame_equal(*(result.tidy() for result in results), rtol=0, atol=1e-6)


def in_three_devices(*arguments):
    environment = {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, __file__, *arguments], env=os.environ | environment, check=True)


@pytest.mark.slow
def test_draws_and_replications():
    in_three_devices("batches")


@pytest.mark.slow
def test_the_samplers():
    in_three_devices("samplers")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
