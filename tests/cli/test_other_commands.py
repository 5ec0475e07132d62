import importlib.util
import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from specifications import MARGIN, VALUE_ADDED, flags

import jaxmarkup as jm
from jaxmarkup.cli.app import run


@pytest.mark.slow
def test_simulate_then_compare(tmp_path, capsys):
    file = tmp_path / "panel.csv"
    assert run(["simulate", "market", "--markup", "1.5", "--seed", "3", "--out", str(file)]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(file), jm.MarketEconomy(markup=1.5).frame(3))
    options = MARGIN | {
        "models": ["pf", "dlw"],
        "output": "log_output",
        "degree": 1,
        "materials_share": "materials_share",
        "labor_share": "labor_share",
        "wage": "log_wage",
        "demand_shifters": ["demand_state", "acquired"],
        "determinants": "acquired",
        "out": tmp_path,
    }
    assert run(["compare", str(file), "--id=firm", "--time=year", "--json", *flags(options)]) == 0
    document = json.loads(capsys.readouterr().out)
    for markups, effect in zip(document["markups"], document["effects"], strict=True):
        assert markups["mean_log_markup"] == pytest.approx(0.41, abs=4 * markups["std_error"])
        assert effect["estimate"] == pytest.approx(0.04, abs=0.015)
    assert [row["model"] for row in document["input_check"]] == ["pf", "dlw"]
    assert "log_markup_dlw" in pd.read_csv(tmp_path / "observations.csv")


@pytest.mark.slow
def test_monte_carlo_over_a_grid(tmp_path, capsys):
    arguments = ["acf", "acf", "--set", "labor-elasticity=0.5,0.7", "--replications", "8"]
    assert run(["monte-carlo", *arguments, *flags(VALUE_ADDED), "--out", str(tmp_path)]) == 0
    assert "acf, labor_elasticity 0.7" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "estimates.csv").query("term == 'elasticity[log_labor]'")
    assert list(table["mean"]) == pytest.approx([0.5, 0.7], abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "market", "--markup", "0.9"], "markup is 0.9"),
        (["simulate", "acf", "--out", "panel.png"], "its extension must be"),
        (["monte-carlo", "acf", "mars", *flags(VALUE_ADDED)], "ECONOMY must be one of"),
        (["monte-carlo", "acf", "acf", "--set=n_firms=many", *flags(VALUE_ADDED)], "whole numbers"),
        (["compare", "x.csv", "--id=a", "--time=b", "--models=dlw", *flags(MARGIN)], "dlw needs"),
    ],
)
def test_bad_input(arguments, message, capsys):
    assert run(arguments) == 2
    assert message in capsys.readouterr().err


def test_a_study_too_large_to_plot_gets_advice_for_a_study(tmp_path):
    model = "ols acf --output log_output --free log_labor --state log_capital --replications 10"
    grid = "--set n_firms=200 --set n_periods=6 --set labor_elasticity=" + ",".join(
        f"0.5{n}" for n in range(8)
    )
    assert run(["monte-carlo", *model.split(), *grid.split(), f"--out={tmp_path}"]) == 0
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "fewer models or points in its grid" in report and "boot[group]" not in report
    with pytest.raises(jm.InputError, match="Run a study with fewer"):
        jm.plot_draws(jm.load(tmp_path / "result.jaxmarkup"))


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform != "linux" or importlib.util.find_spec("libtpu") is not None,
    reason="JAX looks for an unused TPU only on Linux",
)
def test_nothing_is_said_of_a_tpu():
    """JAX is shown a TPU's identifiers where it lists the machine's cards."""
    script = """
import glob, pathlib, sys, tempfile
with tempfile.TemporaryDirectory() as card:
    pathlib.Path(card, "vendor").write_text("0x1ae0")
    pathlib.Path(card, "device").write_text("0x0063")
    find = glob.glob
    glob.glob = lambda at, **more: [f"{card}/vendor"] if "/pci/" in at else find(at, **more)
    __import__(sys.argv[1])
    import jax
    jax.local_devices()
"""
    plain = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    jax_alone, with_ours = (
        subprocess.run(
            [sys.executable, "-c", script, first], env=plain, capture_output=True, check=True
        ).stderr
        for first in ("jax", "jaxmarkup")
    )
    if b"TPU" not in jax_alone:
        pytest.skip("JAX says nothing of a TPU here")
    assert b"TPU" not in with_ours
