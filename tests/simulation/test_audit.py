import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest
from specifications import fitted, quietly

import jaxmarkup as jm
from jaxmarkup.auditing.casting import cast_of
from jaxmarkup.auditing.look_alike import _lines
from jaxmarkup.cli.app import run

ROLES = {
    "output": "log(units)",
    "free": ["log(bought)", "log(workers)"],
    "state": "log(assets)",
    "share": "materials_cost / sales",
    "markup_input": "log(bought)",
}
CAPITAL = "elasticity[log(assets)]"
THREATS = ["noisy-capital", "labor-augmenting"]


def survey(**settings):
    economy = jm.SurveyEconomy(n_industries=1, fewest_firms=400, most_firms=400, n_periods=6)
    rows = dataclasses.replace(economy, **settings).frame(0)
    levels = np.exp(rows[["log_output", "log_materials", "log_labor", "log_capital"]])
    return rows.join(levels.set_axis(["units", "bought", "workers", "assets"], axis=1))


@pytest.fixture(scope="module")
def frame():
    return survey(capital_error_sd=0.15)


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(jm.Within(**ROLES), frame)


@pytest.fixture(scope="module")
def audit(fit):
    return quietly(jm.audit, fit, threats=THREATS, replications=12)


@pytest.mark.slow
def test_it_predicts_the_bias_of_noisy_capital_and_a_false_trend(audit, fit, frame):
    found = audit.findings().set_index(["threat", "term"])
    # Noise shrinks the estimate in proportion, and the audit's truth is the shrunken estimate.
    real = fit.coef()[CAPITAL] / frame["true_elasticity[log_capital]"].mean() - 1
    assert 0.5 < (found.bias / found.truth)["noisy-capital", CAPITAL] / real < 2
    assert found.bias["noisy-capital", CAPITAL] < found.bias["none", CAPITAL] - 0.02
    assert (
        found.coverage["none", "markup_trend"]
        > 0.8
        > 0.2
        > found.coverage["labor-augmenting", "markup_trend"]
    )
    assert audit.threats().harm.is_monotonic_decreasing
    assert "has not been tested" in " ".join(repr(audit).split())


@pytest.mark.slow
def test_its_panels_have_the_datas_rows_and_moments(audit, frame):
    drawn = audit.frame(0, threat="noisy-capital")
    np.testing.assert_array_equal(drawn.year, frame.year)
    for ratio in ("log_output", "log_labor - log_output", "log_capital - log_output"):
        assert drawn.eval(ratio).std() == pytest.approx(frame.eval(ratio).std(), rel=0.15)
    assert drawn.materials_share.median() == pytest.approx(frame.materials_share.median(), rel=0.05)
    assert audit.match().query("threat == 'noisy-capital'").gap.abs().max() < 1.5


@pytest.mark.slow
def test_the_command_prints_json_and_saves_the_whole_audit(audit, fit, tmp_path, capsys):
    fit.save(tmp_path / "fit.jaxmarkup")
    flags = ["--replications=12", *(f"--threats={name}" for name in THREATS), "--json"]
    assert run(["audit", str(tmp_path / "fit.jaxmarkup"), *flags, f"--out={tmp_path}/audit"]) == 0
    rows = pd.DataFrame(json.loads(capsys.readouterr().out)["audit"])
    columns = ["threat", "term", "bias", "coverage"]
    pd.testing.assert_frame_equal(rows[columns], audit.findings()[columns], check_dtype=False)
    assert repr(jm.load(tmp_path / "audit" / "result.jaxmarkup")) == repr(audit)
    assert "The bias under each threat" in (tmp_path / "audit" / "report.html").read_text()


@pytest.mark.slow
def test_the_data_can_speak_against_a_threat_or_against_all(fit, frame):
    loud = quietly(
        jm.audit, fit, threats="noisy-inputs", sizes={"noisy-inputs": 0.9}, replications=2
    )
    assert loud.threats().set_index("threat").matched.to_dict() == {
        "none": True,
        "noisy-inputs": False,
    }
    zigzag = frame.assign(workers=frame.workers * 3.0 ** ((-1.0) ** (frame.year + frame.firm)))
    with pytest.raises(jm.EstimationError, match="autocorrelation of labor"):
        jm.audit(fitted(fit.model, zigzag), threats="noisy-inputs")


@pytest.mark.slow
def test_it_audits_markups_by_industry():
    rows = survey(n_industries=2, overhead_share=0.35, lowest_markup=1.3, highest_markup=1.4)
    amounts = {name: name for name in ("sales", "wage_bill", "materials_cost", "capital_stock")}
    result = quietly(jm.markups, jm.Panel(rows, id="firm", time="year"), by="industry", **amounts)
    found = quietly(jm.audit, result, threats="overhead", replications=4).findings()
    level = found.query("term == 'markup'").pivot(index="group", columns="threat", values="bias")
    assert list(level.index) == [1, 2]
    assert (level["overhead"] < -0.08).all() and (level["none"].abs() < 0.05).all()


def test_each_formula_keeps_its_meaning(frame):
    options = {
        "demand_shifters": ["log(wage_bill / workers)", "firm > 30"],
        "fixed_effects": "industry",
    }
    options["instruments"] = "lag(log(workers), 2) * true_markup"
    model = jm.ACF(**ROLES, **options, proxy="log(bought)")
    panel = jm.Panel(frame, id="firm", time="year")
    cast = cast_of(
        dataclasses.replace(fitted(jm.Within(**ROLES), frame), model=model, _panel=panel)
    )
    assert cast.inputs == {
        "labor": "log(workers)",
        "materials": "log(bought)",
        "capital": "log(assets)",
    }
    assert (
        cast.model.free == ("log_materials", "log_labor") and cast.model.share == "materials_share"
    )
    simulated = frame.assign(**{f"kept_{at}": x for at, x in enumerate(cast.kept.values())})
    other = jm.Panel(simulated, id="firm", time="year")
    for role in ("demand_shifters", "instruments"):
        for ours, theirs in zip(getattr(cast.model, role), getattr(model, role), strict=True):
            np.testing.assert_allclose(other.evaluate(ours), panel.evaluate(theirs))
    assert set(cast.kept) == {"firm > 30", "industry", "true_markup"}


def test_firms_that_leave_are_those_with_the_least_merit():
    last = np.array([2, 0, 1, 2, 3])  # the last line is padding
    merit = np.array([[0, 5, 1], [0, 1, 9], [0, 4, 0], [0, 3, 2], [0, -9, -9]], float)
    assert jax.jit(_lines)(last, merit).tolist() == [0, 1, 2, 3, 4]
    assert jax.jit(_lines)(last, merit[[1, 2, 0, 3, 4]]).tolist() == [2, 0, 1, 3, 4]


def test_refusals(fit, frame):
    with pytest.raises(jm.InputError, match="must be one of none, revenue"):
        jm.audit(fit, threats="weather")
    with pytest.raises(jm.InputError, match="The size of overhead is the share"):
        jm.audit(fit, sizes={"overhead": 35})
    with pytest.raises(jm.InputError, match="30 firms and three periods"):
        jm.audit(fitted(fit.model, frame.query("firm < 25")))
    shares = {name: name for name in ("labor_share", "materials_share")}
    hall = jm.Hall(
        **{name: f"log_{name}" for name in ("output", "capital", "labor", "materials")}, **shares
    )
    with pytest.raises(jm.InputError, match="Hall is neither"):
        jm.audit(fitted(hall, frame))
