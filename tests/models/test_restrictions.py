"""Restrictions and chosen instruments, against least squares in NumPy and against the truth."""

import dataclasses

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import lsq_linear
from specifications import VALUE_ADDED, assert_recovers, fitted, quietly, refit

import jaxmarkup as jm
from benchmarks.survey_monte_carlo import BY_INVESTMENT, PRICED

INPUTS = ["log_labor", "log_materials", "log_capital"]
BASICS = {"output": "log_output", "free": INPUTS[:2], "state": INPUTS[2]}
LABOR, CAPITAL = "elasticity[log_labor]", "elasticity[log_capital]"
TRUTH = {LABOR: 0.6, CAPITAL: 0.4}


@pytest.fixture(scope="module")
def frame():
    return jm.ACFEconomy().frame(0)


@pytest.fixture(scope="module")
def survey():
    return jm.SurveyEconomy(n_industries=1).frame(0)


def test_constant_returns_and_a_fixed_value_equal_the_substituted_regression(survey):
    model = jm.OLS(**BASICS, returns_to_scale=1, fixed={"log_capital": 0.1}, weighting="first-step")
    fit = fitted(model, survey)
    left = survey.log_output - 0.1 * survey.log_capital - 0.9 * survey.log_materials
    right = sm.add_constant(survey.log_labor - survey.log_materials)
    clusters = {"groups": survey.firm, "use_correction": False}
    expected = sm.OLS(left, right).fit(cov_type="cluster", cov_kwds=clusters)
    slope = expected.params.iloc[1]
    np.testing.assert_allclose(fit.coef()[:4], [slope, 0.9 - slope, 0.1, 1], atol=1e-8)
    np.testing.assert_allclose(fit.se()[:4], [*[expected.bse.iloc[1]] * 2, 0, 0], atol=1e-8)
    assert fit.groups().loc[0, "j_df"] == 2


@pytest.mark.parametrize("total", [None, 1.0])
def test_bounds_give_the_bounded_minimum_and_no_errors_at_a_bound(survey, total):
    bounds = {"log_labor": (0, 0.3), "log_materials": (None, 0.9), "log_capital": (0.2, None)}
    fit = fitted(jm.OLS(**BASICS, bounds=bounds, returns_to_scale=total), survey)
    centred = survey[["log_output", *INPUTS]].apply(lambda column: column - column.mean())
    design, target = centred[INPUTS].to_numpy(), centred.log_output.to_numpy()
    if total is not None:
        design, target = np.vstack([design, [1e5] * 3]), np.append(target, 1e5)
    expected = lsq_linear(design, target, ([0, -np.inf, 0.2], [0.3, 0.9, np.inf]), method="bvls").x
    if total is None:
        np.testing.assert_allclose(fit.coef()[:3], expected, atol=1e-5)
    assert fit.coef()[CAPITAL] == pytest.approx(0.2, abs=1e-5)
    assert fit.coef()[:3].sum() == pytest.approx(expected.sum(), abs=1e-5)
    assert fit.se().isna().all()
    assert any("A bound holds" in text for text in fit.warnings)


@pytest.mark.slow
def test_bounds_that_do_not_bind_change_nothing_but_remove_the_false_root(frame):
    plain = fitted(jm.ACF(**VALUE_ADDED), frame)
    fit = fitted(jm.ACF(**VALUE_ADDED, bounds=["log_labor=0,0.9", "log_capital=0.1,"]), frame)
    numbers = (one.tidy().select_dtypes(float) for one in (fit, plain))
    np.testing.assert_allclose(*numbers, atol=1e-6)
    assert plain.minima().root.sum() > fit.minima().root.sum() == 1


@pytest.mark.slow
def test_constant_returns_and_second_lags_keep_every_row_and_redo_in_a_draw(frame):
    holed = frame[(frame.firm + frame.year) % 7 > 0]
    fit = fitted(jm.ACF(**VALUE_ADDED, returns_to_scale=1, second_lags=True), holed)
    assert_recovers(fit, TRUTH, 0.02)
    with_lag = holed.groupby("firm").year.diff().eq(1).sum()
    assert fit.groups().loc[0, ["n_obs", "j_df"]].tolist() == [with_lag, 3]
    rescaled = fitted(fit.model, holed.assign(log_labor=holed.log_labor + 10))
    np.testing.assert_allclose(rescaled.coef(), fit.coef(), atol=1e-7)
    expected = refit(fit, holed, "firm", 0, 3).coef()
    draws = quietly(fit.bootstrap, 8).draws()
    np.testing.assert_allclose(draws.loc[3, expected.index].astype(float), expected, atol=1e-6)


@pytest.mark.slow
def test_a_translog_has_the_returns_everywhere(survey):
    fit = fitted(jm.OLS(**BASICS, technology="translog", returns_to_scale=0.98), survey)
    elasticities = fit.observations().filter(like="elasticity")
    np.testing.assert_allclose(elasticities.sum(axis=1), 0.98, atol=1e-8)
    assert elasticities.std().min() > 1e-3


@pytest.mark.slow
def test_lagged_investment_can_replace_a_noisy_capital_stock():
    large = jm.SurveyEconomy(
        n_industries=1, fewest_firms=4000, most_firms=4000, capital_error_sd=0.3
    )
    frame, model = large.frame(0), dataclasses.replace(PRICED, markov_degree=1)
    truth = frame[f"true_{CAPITAL}"].mean()
    fit = fitted(dataclasses.replace(model, **BY_INVESTMENT), frame)
    assert fit.groups().loc[0, "j_df"] == 0
    # The first stage still has the noisy stock, so these moments often have no root and no errors.
    assert fit.coef()[CAPITAL] == pytest.approx(truth, abs=0.04)
    assert fitted(model, frame).coef()[CAPITAL] < truth / 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"capital": 0.1}}, r"cannot restrict. Choose from elasticity\[log_labor\]"),
        ({"fixed": "log_capital=a"}, "numbers by name, such as log_capital=0.1"),
        ({"fixed": {"log_capital": (0, 1)}}, "one number"),
        ({"fixed": {"log_capital": 0.1, "log_labor": 0.9}}, "leave none"),
        ({"fixed": {"log_capital": 0.1}, "returns_to_scale": 1}, "leave none"),
        ({"fixed": {"log_capital": 0.1}, "bounds": {CAPITAL: (0, 1)}}, "appears twice"),
        ({"bounds": {"log_capital": (1, 0)}}, "a lower and then a higher"),
        ({"bounds": ["log_capital=0,0.2", "log_labor=0,0.5"], "returns_to_scale": 1}, "add up"),
        ({"returns_to_scale": -1}, "must be positive"),
        ({"default_instruments": False}, "the model has none"),
        ({"free_shares": ["a", "b"]}, "one of free_shares for each of log_labor"),
    ],
)
def test_bad_restrictions(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.ACF(**VALUE_ADDED | options)
