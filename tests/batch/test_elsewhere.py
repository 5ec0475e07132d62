"""Several devices, a cluster and a resumed run each give one process's results."""

import dataclasses
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from specifications import VALUE_ADDED, fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.batch import cluster as dask
from jaxmarkup.cli.app import run

pytestmark = pytest.mark.slow

MODEL, ECONOMY = jm.ACF(**VALUE_ADDED), jm.ACFEconomy(n_firms=200, n_periods=6)
OLS = jm.OLS(output="log_output", free="log_labor", state="log_capital")
DRAWS = 20_000
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows that ends a process as abruptly
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


@pytest.fixture(scope="module")
def frame():
    return ECONOMY.frame(0).assign(sector=lambda rows: rows.firm % 2)


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(MODEL, frame, by="sector")


@pytest.fixture(scope="module")
def boot(fit):
    return quietly(fit.bootstrap, DRAWS)


@pytest.fixture(scope="module")
def study():
    return quietly(jm.monte_carlo, ECONOMY, OLS, 10)


@pytest.fixture(scope="module")
def command(frame, tmp_path_factory):
    frame.to_parquet(file := tmp_path_factory.mktemp("data") / "panel.parquet")
    source = "--id=firm", "--time=year", "--by=sector"
    return ["fit", "acf", str(file), *source, *flags(VALUE_ADDED), "--json"]


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, **LOCAL) as cluster, Client(cluster) as client:
        yield client


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=0, atol=1e-8)


def assert_same_intervals(printed, boot):
    groups = json.loads(printed)["groups"]
    table = pd.DataFrame(row for group in groups for row in group["estimates"].values())
    ours = boot.tidy()[["ci_low", "ci_high", "std_error"]]
    theirs = table[["ci_low", "ci_high", "bootstrap_std_error"]]
    np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-8)


def test_a_cluster_gives_the_same_fit_and_study(client, frame, fit, study):
    there = fitted(MODEL, frame, by="sector", client=client)
    assert_same(there.tidy(), fit.tidy())
    assert_same(there.observations(), fit.observations())
    assert_same(quietly(jm.monte_carlo, ECONOMY, OLS, 10, client=client).draws(), study.draws())


def test_the_command_takes_a_scheduler(client, command, boot, capsys):
    assert run([*command, f"--bootstrap={DRAWS}", "--scheduler", client.scheduler.address]) == 0
    assert_same_intervals(capsys.readouterr().out, boot)


def test_the_data_go_once_and_a_killed_worker_loses_nothing(client, fit, boot, tmp_path):
    victim, killed = next(iter(client.run(os.getpid).values())), []

    def kill_midway():
        wait_until(lambda: len(list(tmp_path.glob("bootstrap/*.npz"))) >= 5)
        killed.append(len(list(tmp_path.glob("bootstrap/*.npz"))))
        os.kill(victim, KILL)

    submitted, submit = [], client.submit
    client.submit = lambda *given, **named: submitted.append(given) or submit(*given, **named)
    (killer := threading.Thread(target=kill_midway)).start()
    there = quietly(fit.bootstrap, DRAWS, client=client, checkpoint=tmp_path)
    killer.join()
    del client.submit
    assert killed[0] < len(submitted) / 2
    assert_same(there.draws(), boot.draws())
    # A task holds its draws' numbers and none of the 1,200 rows.
    assert max(len(dask.pickle.dumps(given)) for given in submitted) < 3000
    plugins = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.worker_plugins])
    assert not [name for name in plugins if name.startswith("jaxmarkup")]


def test_a_cluster_that_cannot_do_the_work_says_why(client, fit, monkeypatch):
    with pytest.raises(jm.InputError, match="no device cpu:9"):
        fit.bootstrap(DRAWS, client=client, device="cpu:9")
    with pytest.raises(jm.InputError, match="client must be"):
        fit.bootstrap(DRAWS, client=3)
    monkeypatch.setattr(dask, "source_fingerprint", lambda: "another")
    with pytest.raises(jm.InputError, match="another version"):
        fit.bootstrap(DRAWS, client=client)


def test_a_run_whose_workers_leave_for_good_says_what_it_waits_for(
    fit, boot, tmp_path, caplog, monkeypatch
):
    def parts():
        return len(list(tmp_path.glob("bootstrap/*.npz")))

    def reminders():
        return [
            message for message in caplog.messages if message.startswith("Waiting for a worker")
        ]

    monkeypatch.setattr(dask, "_LOOK_SECONDS", 0.02)
    monkeypatch.setattr(dask, "_REMIND_SECONDS", 0.1)
    with (
        ThreadPoolExecutor(1) as background,
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        waiting = background.submit(
            quietly, fit.bootstrap, DRAWS, client=client, checkpoint=tmp_path
        )
        wait_until(lambda: parts() >= 3)
        assert not reminders()
        cluster.scale(0)
        wait_until(lambda: len(reminders()) >= 3)
        assert client.scheduler.address in reminders()[0] and "walltime" in reminders()[0]
        assert not waiting.done()
        kept = parts()
        cluster.scale(1)
        assert_same(waiting.result(120).draws(), boot.draws())
    assert 3 <= kept < parts()
    assert "The cluster has a worker now, and the run goes on." in caplog.messages


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to one process")
@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (KILL, -9)])
def test_the_same_command_resumes(command, boot, tmp_path, capsys, stop, code):
    def parts():
        return {file: file.stat().st_mtime_ns for file in tmp_path.glob("*/*.npz")}

    arguments = [*command, f"--bootstrap={DRAWS}", f"--checkpoint={tmp_path}"]
    # A test run in the background would otherwise pass on its deafness to Ctrl-C.
    hearing = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    script = f"{hearing}; import jaxmarkup.__main__"
    with subprocess.Popen([sys.executable, "-c", script, *arguments]) as process:
        wait_until(lambda: len(parts()) > 5)
        process.send_signal(stop)
    assert process.returncode == code
    before = parts()
    assert run(arguments) == 0
    assert_same_intervals(capsys.readouterr().out, boot)
    assert before.items() < parts().items()


def test_a_checkpoint_from_another_run_is_refused(frame, fit, study, tmp_path):
    fitted(MODEL, frame, by="sector", checkpoint=tmp_path)
    assert_same(fitted(MODEL, frame, by="sector", checkpoint=tmp_path).minima(), fit.minima())
    with pytest.raises(jm.InputError, match="the data changed"):
        fitted(
            MODEL, frame.assign(log_labor=frame.log_labor + 1e-9), by="sector", checkpoint=tmp_path
        )
    with pytest.raises(jm.InputError, match="markov_degree was 1 and is now 2"):
        fitted(dataclasses.replace(MODEL, markov_degree=2), frame, by="sector", checkpoint=tmp_path)
    quietly(fit.bootstrap, 300, checkpoint=tmp_path)
    with pytest.raises(jm.InputError, match="seed was 0 and is now 1"):
        fit.bootstrap(300, seed=1, checkpoint=tmp_path)
    for _ in range(2):
        again = quietly(jm.monte_carlo, ECONOMY, OLS, 10, checkpoint=tmp_path)
        assert_same(again.draws(), study.draws())
    with pytest.raises(jm.InputError, match=r"depreciation was 0\.2 and is now 0\.1"):
        jm.monte_carlo(dataclasses.replace(ECONOMY, depreciation=0.1), OLS, 10, checkpoint=tmp_path)
