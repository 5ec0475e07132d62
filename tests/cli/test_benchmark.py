import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from jaxmarkup.batch import devices
from jaxmarkup.benchmark import command, measuring, tasks
from jaxmarkup.cli.app import run

RESULT = pd.DataFrame(
    {"status": ["converged", "converged", "no_root"], "x": [0.5, 2000.0, 3.0], "j": np.nan}
)


@pytest.mark.parametrize(
    ("change", "agrees"),
    [
        ({"x": [0.5 + 1e-9, 2000.0001, 7.0]}, True),
        ({"x": [0.5 + 1e-5, 2000.0, 3.0]}, False),
        ({"x": [np.nan, 2000.0, 3.0]}, False),
        ({"j": 1.0}, False),
        ({"status": ["converged", "failed", "no_root"]}, False),
    ],
)
def test_only_rounding_counts_as_agreement(change, agrees):
    assert measuring.agreement(RESULT, RESULT.assign(**change))["agrees"] is agrees


def test_nothing_compared_is_no_agreement():
    assert not measuring.agreement(RESULT[2:], RESULT[2:])["agrees"]


@pytest.mark.parametrize(("error", "code"), [(0.0, 0), (0.01, 1)])
def test_a_card_gets_a_ratio_and_a_verdict(error, code, monkeypatch, capsys):
    card, find, clock = (SimpleNamespace(platform="gpu", device_kind="Card"),), devices.find, [0]

    def work(device):
        clock[0] += 2 if device is card else 6
        return RESULT.assign(x=RESULT.x + error * (device is card))

    monkeypatch.setattr(devices, "find", lambda name: find(name) if name else card)
    monkeypatch.setattr(measuring, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(tasks, "tasks", lambda *_: [tasks.Task("Work", work)])
    assert run(["benchmark"]) == code
    shown = " ".join(capsys.readouterr().out.split())
    assert "GPU: 1 x Card" in shown and "Work 6.00 6.00 2.00 2.00 3.00" in shown
    assert ("DOES NOT AGREE" in shown) == bool(code)


def test_without_a_card_no_ratio_is_claimed(monkeypatch, capsys):
    widened = []

    def work(device):
        with devices.using(device):
            widened.append(devices.on_accelerator())
        return RESULT

    monkeypatch.setattr(tasks, "tasks", lambda *_: [tasks.Task("Work", work)])
    assert run(["benchmark", "--quick"]) == 0
    shown = capsys.readouterr().out
    assert "No GPU was used" in " ".join(shown.split()) and "Ratio" not in shown
    assert widened == [False, False, True]
    assert run(["benchmark", "--device", "gpu:99"]) == 2


def test_the_quick_form_starts_nothing_once_its_time_is_up(monkeypatch, capsys):
    clock = [0]

    def work(device):
        clock[0] += command._QUICK_SECONDS / 3.5
        return RESULT

    monkeypatch.setattr(measuring, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(tasks, "tasks", lambda *_: [tasks.Task(name, work) for name in "ABC"])
    assert run(["benchmark", "--quick"]) == 0
    assert "before these were finished: B; C." in " ".join(capsys.readouterr().out.split())
    assert clock[0] < 300


@pytest.mark.slow
def test_its_first_model_agrees_and_needs_only_numerical_libraries():
    absent = "cyclopts docstring_parser jinja2 lazy_loader matplotlib pyarrow rich threadpoolctl"
    script = f"""
import runpy, sys
sys.modules.update(dict.fromkeys({absent.split()}))
from jaxmarkup.benchmark import tasks
tasks.CASES = {{"ACF": tasks.CASES["ACF"]}}
runpy.run_module("jaxmarkup.benchmark", run_name="__main__")
"""
    printed = subprocess.check_output([sys.executable, "-c", script, "--quick", "--json"])
    found = json.loads(printed)["tasks"]
    assert len(found) == 3
    for task in found:
        assert task["agrees"] and task["ratio"] is None
        assert task["compared"] > 0.9 * task["rows"]
