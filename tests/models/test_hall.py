import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from specifications import assert_recovers, fitted, flags, quietly, refit

import jaxmarkup as jm
from benchmarks.trade_monte_carlo import HALL, SUITED
from jaxmarkup.cli.app import run

TRUTH = {"markup": 1.25, "markup_premium[exporter]": 0.1}


def controlled(control, **options):
    return dataclasses.replace(HALL, control=control, **options)


@pytest.fixture(scope="module")
def frame():
    return jm.ExportEconomy().frame(0)


def test_investment_is_the_only_trace_of_productivity_in_capital(frame):
    design = np.column_stack([np.ones(len(frame)), frame.log_investment, frame.log_capital])
    assert np.linalg.lstsq(design, frame.true_productivity)[1] < 1e-20
    markup = 0.55 / (frame.materials_share * np.exp(frame.true_output_shock))
    np.testing.assert_allclose(markup, 1.25 + 0.1 * frame.exporter)


def test_plain_hall_is_biased_and_says_so(frame):
    fit = fitted(HALL, frame)
    assert fit.coef()["markup"] > 1.4
    assert "markup is biased" in fit.warnings[0]


@pytest.mark.parametrize(
    "control", ["difference", "markov", pytest.param("labor-state", marks=pytest.mark.slow)]
)
def test_a_control_removes_the_bias(frame, control):
    fit = fitted(controlled(control), frame)
    assert_recovers(fit, TRUTH, 0.03)
    growth = frame.groupby("firm")[["true_productivity", "true_output_shock"]].diff().sum(axis=1)
    assert fit.observations().productivity_growth.corr(growth) > 0.99


@pytest.mark.slow
def test_selection_equals_a_probit_and_two_stage_least_squares(frame):
    plain = {"interactions": (), "degree": 1, "time_effects": False, "weighting": "first-step"}
    fit = fitted(controlled("selection", **plain), frame)
    firms, states = frame.groupby("firm"), ["log_investment", "log_capital"]
    at_risk = frame[frame.year < frame.year.max()]
    survives = firms.year.shift(-1).notna()[at_risk.index] * 1.0
    index = sm.add_constant(at_risk[states])
    products = (at_risk.log_investment * at_risk.log_capital).rename("product")
    index = index.join([at_risk[states].pow(2).add_suffix("^2"), products])
    chance = sm.Probit(survives, index).fit(disp=0, tol=1e-12).predict(index)
    before = frame.assign(chance=chance).groupby("firm").shift().dropna(subset="year")
    growth, shares = firms.diff().loc[before.index], (frame + before).loc[before.index] / 2
    inputs = shares.labor_share * growth.log_labor + shares.materials_share * growth.log_materials

    def markup(controls):
        exogenous, older = sm.add_constant(before[controls]), before[["log_labor", "log_materials"]]
        return IV2SLS(growth.log_output, exogenous, inputs.rename("x"), older).fit().params["x"]

    assert fit.coef()["markup"] == pytest.approx(markup([*states, "chance"]), abs=1e-6)
    assert abs(markup(states) - markup([*states, "chance"])) > 1e-4


@pytest.mark.slow
def test_selection_redoes_its_probit_in_each_draw(frame):
    fit = fitted(controlled("selection"), frame)
    assert_recovers(fit, TRUTH, 0.03)
    expected = refit(fit, frame, "firm", 0, 1).coef()
    drawn = quietly(fit.bootstrap, 2).draws().loc[1, expected.index]
    np.testing.assert_allclose(drawn.astype(float), expected, atol=1e-6)
    with pytest.raises(jm.InputError, match="No firm exits"):
        fitted(controlled("selection", exit="exit"), frame.assign(exit=0))


@pytest.mark.slow
@pytest.mark.parametrize("control", SUITED)
def test_the_other_controls_where_their_assumptions_hold(control):
    fit = fitted(controlled(control, interactions=()), SUITED[control].frame(0))
    assert_recovers(fit, {"markup": 1.25}, 0.07)


@pytest.mark.slow
def test_noise_in_revenue_biases_least_squares_but_not_the_default():
    frame = jm.ExportEconomy(output_shock_sd=0.3).frame(0)
    assert_recovers(fitted(controlled("difference"), frame), {"markup": 1.25}, 0.05)
    plain = fitted(controlled("difference", noisy_shares=False), frame)
    assert plain.coef()["markup"] < 1.25 - 4 * plain.se()["markup"]


@pytest.mark.slow
def test_a_control_may_vary_by_period_and_keep_firms_with_no_investment(frame):
    """Investment's unit changes over the periods, and a twentieth of the rows report none."""
    changed = frame.assign(log_investment=frame.log_investment * (1 + frame.year % 3))
    common = fitted(controlled("difference"), changed)
    assert common.coef()["markup"] > 1.25 + 4 * common.se()["markup"]
    model = controlled("difference", varying_control=True, zero_investment=True)
    assert_recovers(fitted(model, changed), TRUTH, 0.03)
    changed.loc[changed.index % 20 == 0, "log_investment"] = np.nan
    kept = fitted(model, changed)
    assert kept.groups().n_obs[0] == common.groups().n_obs[0]
    assert any("5% of the observations follow a period with no" in text for text in kept.warnings)


def test_it_says_when_only_productivity_moves_the_inputs():
    frame = jm.ExportEconomy(
        wage_sd=0.0, materials_price_sd=0.0, export_premium=0.0, output_shock_sd=0.0
    ).frame(0)
    with pytest.raises(jm.InputError, match="Something besides productivity and capital"):
        fitted(controlled("difference"), frame)


def test_investment_that_reveals_nothing_is_pointed_out(frame):
    flat = fitted(controlled("markov"), frame.assign(log_investment=frame.year / 10))
    assert any("reveals no productivity" in text for text in flat.warnings)


@pytest.mark.slow
def test_the_papers_capital_share(frame):
    rows = fitted(
        controlled("difference", interactions=(), capital_share="residual", returns_to_scale=1.1),
        frame,
    )
    firms = frame.groupby("firm")
    growth, shares = firms.diff(), (frame + firms.shift()) / 2
    inputs = (
        shares.labor_share * growth.log_labor
        + shares.materials_share * growth.log_materials
        + (1.1 - shares.labor_share - shares.materials_share) * growth.log_capital
    )
    expected = growth.log_output - rows.coef()["markup"] * inputs
    np.testing.assert_allclose(rows.observations().productivity_growth, expected, atol=1e-12)


@pytest.mark.slow
def test_j_counts_only_the_moments_that_it_can_weight(frame):
    def lone(year):
        return (frame.firm == frame.firm[0]) * ((frame.year == year) * 1.0 - (frame.year == 2))

    frame = frame.assign(early=lone(3), late=lone(4))
    # One firm's errors give the covariance of both its instruments a rank of one.
    instruments = ["log_wage", "log_materials_price", "early", "late"]
    model = controlled("none", instruments=instruments, interactions=(), time_effects=False)
    test = fitted(model, frame).groups().iloc[0]
    assert test.j_df == 2
    assert test.j_p_value == pytest.approx(np.exp(-test.j_statistic / 2))


@pytest.mark.slow
@pytest.mark.parametrize("weighting", ["first-step", "two-step"])
def test_instruments_match_linearmodels_on_us_industries(data, weighting):
    table = pd.read_stata(data / "us_klems.dta").sort_values(["naics", "year"])
    table = table.astype(dict.fromkeys(table.select_dtypes("number"), float))
    growth = np.log1p(table[["deltaY", "deltaK", "deltaL", "deltaI"]] / 100)
    table[["q", "k", "l", "m"]] = growth.fillna(0).groupby(table.naics).cumsum().to_numpy()
    instruments = list(table.filter(like="deltainst"))
    model = jm.Hall(
        output="q",
        capital="k",
        labor="l",
        materials="m",
        labor_share="L / Y",
        materials_share="I / Y",
        instruments=instruments,
        time_effects=False,
        weighting=weighting,
    )
    fit = quietly(model.fit, jm.Panel(table, id="naics", time="year"))

    shares = table[["L", "I"]].div(table.Y, axis=0)
    shares = (shares + shares.groupby(table.naics).shift()) / 2
    inputs = shares.L * (growth.deltaL - growth.deltaK) + shares.I * (growth.deltaI - growth.deltaK)
    rows = table.assign(y=growth.deltaY - growth.deltaK, x=inputs, one=1.0).dropna(subset="x")
    arguments, clusters = (rows.y, rows.one, rows.x, rows[instruments]), pd.factorize(rows.naics)[0]
    if weighting == "first-step":
        expected = IV2SLS(*arguments).fit(cov_type="clustered", clusters=clusters, debiased=False)
        assert fit.se()["markup"] == pytest.approx(expected.std_errors["x"], abs=1e-8)
    else:
        expected = IVGMM(*arguments, weight_type="clustered", clusters=clusters).fit()
        assert fit.groups().j_statistic[0] == pytest.approx(expected.j_stat.stat, abs=1e-8)
    assert fit.coef()["markup"] == pytest.approx(expected.params["x"], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("control", "biased"), [("difference", False), ("markov", True)])
def test_export_histories_warn_under_a_control_that_they_bias(frame, control, biased):
    histories = jm.export_history(jm.Panel(frame, id="firm", time="year"), "exporter")
    histories = histories.add_suffix("_firm")
    model = controlled(control, interactions=(), histories=list(histories), biased_histories=biased)
    fit = fitted(model, frame.join(histories))
    truth = {"starter_before": 0, "switcher": 0, "switcher_exporting": 0.1, "quitter_before": 0.1}
    errors = [fit.coef()[f"markup_premium[{name}_firm]"] - value for name, value in truth.items()]
    assert (np.abs(errors).max() > 0.05) == biased
    assert any("Export histories" in text for text in fit.warnings) == biased


@pytest.mark.slow
def test_export_histories_and_zero_investment_on_the_command_line(frame, tmp_path, capsys):
    spending = np.exp(frame.log_investment).mask(frame.index % 50 == 0, 0)
    frame.assign(spending=spending).to_csv(file := tmp_path / "panel.csv")
    roles = {
        name: getattr(HALL, name)
        for name in ("output", "capital", "labor", "materials", "labor_share", "materials_share")
    }
    options = roles | {
        "investment": "log(spending)",
        "control": "difference",
        "export_history": "exporter",
    }
    assert (
        run(["fit", "hall", str(file), "--id=firm", "--time=year", "--json", *flags(options)]) == 0
    )
    document = json.loads(capsys.readouterr().out)
    estimates = document["groups"][0]["estimates"]
    after, before = (
        estimates[f"markup_premium[exporter_starter_{when}]"] for when in ("after", "before")
    )
    assert after["estimate"] == pytest.approx(0.1, abs=4 * after["std_error"])
    assert abs(before["estimate"]) < 4 * before["std_error"] < 0.1
    assert any("log of zero" in row["reason"] for row in document["account"])
