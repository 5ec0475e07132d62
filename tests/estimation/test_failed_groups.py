"""A failed group has a reason and no number, and advice names only what the model has."""

import dataclasses
import json
import re

import numpy as np
import pandas as pd
import pytest
from specifications import fitted, flags, quietly

import jaxmarkup as jm
from benchmarks.specimens import specimen
from jaxmarkup.cli.app import run
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.gmm import tempering
from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.models.catalogue import MODELS
from jaxmarkup.models.fitting.solving import Solver
from jaxmarkup.results import doubts
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.residuals import Residuals

FRAME = jm.ACFEconomy(n_firms=2000, n_periods=6).frame(0).assign(share=0.5)
ROLES = {"output": "log_output", "free": "log_labor", "state": "log_capital", "share": "share"}
OLS = jm.OLS(**ROLES)
REASON = "The solver did not converge."


@pytest.fixture
def stuck(monkeypatch):
    """The positions of the groups whose solver runs out of steps."""
    positions, solve = {0}, Solver.__call__

    def solved(solver, task):
        (index,), (found,) = task[0], solve(solver, task)
        if index not in positions:
            return [found]
        status = DRAW_STATUSES.index("not_converged")
        return [found._replace(optimum=found.optimum._replace(status=status))]

    monkeypatch.setattr(Solver, "__call__", solved)
    return positions


@pytest.mark.parametrize("n_groups", [2, 4])
def test_a_solver_that_did_not_converge_leaves_no_number(stuck, n_groups, tmp_path):
    copies = [FRAME.assign(firm=FRAME.firm + 2000 * copy) for copy in range(n_groups // 2)]
    frame = pd.concat(copies, ignore_index=True).eval(f"part = firm % {n_groups}")
    fit = fitted(OLS, frame, by="part")
    assert fit.groups().loc[0, ["status", "verdict"]].tolist() == ["not_converged", "failed"]
    last_point = fit[0].minima()["elasticity[log_capital]"].iloc[0]
    fit.save(tmp_path / "fit")
    boot, posterior = quietly(fit.bootstrap, 20), quietly(fit.posterior)
    for result in (fit, jm.load(tmp_path / "fit"), boot, posterior):
        assert set(result.tidy().group) == set(range(1, n_groups))
        for text in (str(result), result._repr_html_(), jm.table(result, digits=4).text()):
            assert REASON in " ".join(text.split())
        assert f"{last_point:.4f}" not in str(result) + jm.table(result, digits=4).text()
    for result in (fit, posterior):
        assert result.observations().markup.isna().equals(frame.part == 0)
    assert 0 not in {*boot.draws().group, *posterior.draws().group, *fit.influence().group}
    with pytest.raises(jm.EstimationError, match=REASON):
        fit[0].observations("markup")


def test_the_command_writes_no_number_and_fails_if_nothing_remains(stuck, tmp_path, capsys):
    FRAME.assign(part=FRAME.firm % 2).to_parquet(file := tmp_path / "panel.parquet")
    command = ["fit", "ols", str(file), "--id=firm", "--time=year", "--by=part", *flags(ROLES)]
    assert run([*command, "--bootstrap=20", "--json", f"--out={tmp_path}"]) == 0
    lost, kept = json.loads(capsys.readouterr().out)["groups"]
    assert (lost["estimates"], lost["bootstrap"], lost["verdict_reason"]) == ({}, None, REASON)
    assert kept["estimates"] and set(pd.read_csv(tmp_path / "estimates.csv").group) == {1}
    assert REASON in (tmp_path / "report.html").read_text("utf-8")
    stuck.add(1)
    assert run(command) == 1
    shown = capsys.readouterr().out
    assert REASON in shown and not re.search(r"\d\.\d", shown)


def test_a_sampler_that_was_stopped_early_leaves_no_draws(monkeypatch, tmp_path):
    fit = fitted(OLS, FRAME.assign(part=FRAME.firm % 2), by="part")
    monkeypatch.setattr(tempering, "MAX_STEPS", 1)
    quietly(fit.posterior).save(tmp_path / "posterior")
    posterior = jm.load(tmp_path / "posterior")
    assert set(posterior.groups().verdict) == {"failed"}
    assert posterior.tidy().empty and posterior.draws().empty and not posterior.fit.tidy().empty


@pytest.mark.parametrize("name", MODELS)
def test_advice_names_only_what_the_model_has(name, monkeypatch):
    """Of one fit without groups, in each state that the common checks doubt."""
    model, (base,) = specimen(MODELS[name])[1], fitted(OLS, FRAME)._groups
    monkeypatch.setattr(type(model), "_doubts", lambda *_: [])
    monkeypatch.setattr(type(model), "_caveats", lambda *_: [])
    states = [
        {"status": "not_converged"},
        {"status": "no_root", "minima": base.minima.assign(j_statistic=50.0)},
        {"overidentification": chi_squared(50, 1)},
        {"influence": 100 * base.influence},
        {"n_clusters": 10, "n_firms": 10},
    ]
    options = vars(model)
    possible = {
        "groups": False,
        "cluster": False,
        "weighting": False,
        "instruments": "instruments" in options,
        "degree": any(options.get(key, 1) > 1 for key in ("degree", "markov_degree")),
        "restriction|returns_to_scale": "fixed" in options,
    }
    for state in states:
        group = dataclasses.replace(base, **state)
        residuals = Residuals.of(group, None, np.full(len(FRAME), -1))
        verdict = doubts.judged(model, group, residuals, []).verdict
        assert verdict.grade != "sound"
        for words, can in possible.items():
            assert can or not re.search(words, verdict.next_step), verdict


def test_an_earlier_releases_bootstrap_of_such_a_group_can_be_replayed(stuck, tmp_path):
    with pytest.MonkeyPatch.context() as earlier:
        earlier.setattr(
            GroupFit,
            "failed",
            lambda group, _, verdict: dataclasses.replace(group, verdict=verdict),
        )
        boot = quietly(fitted(OLS, FRAME.assign(part=FRAME.firm % 2), by="part").bootstrap, 20)
    boot.save(tmp_path / "boot")
    loaded = jm.load(tmp_path / "boot")
    assert set(loaded.tidy().group) == {0, 1}
    np.testing.assert_allclose(loaded._draws[1].points, boot._draws[1].points)
