"""The robust estimators against the truth, and against GMM written out in NumPy."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from specifications import MARGIN, assert_recovers, fitted, quietly, refit

import jaxmarkup as jm
from benchmarks.real_panels import GHANA_ROBUST

ROLES = MARGIN | {"output": "log_output"}
PRICES = {"wage": "log_wage", "materials_price": "log_materials_price", "price": "log_price"}
INPUTS = ["log_capital", "log_labor", "log_materials"]
SETTINGS = {
    "technology": "translog",
    "substitution_elasticity": 0.5,
    "adjustment_cost": 4.0,
    "markup": 1.4,
    "markup_sd": 0.07,
    "output_shock_sd": 0.03,
    "demand_effect": 0.0,
    "acquired_share": 0.0,
}


@pytest.fixture(scope="module")
def frame():
    return jm.MarketEconomy(**SETTINGS, markup_persistence=0.8).frame(0)


@pytest.fixture(scope="module")
def pf(frame):
    return fitted(jm.RobustMarkup(**ROLES, variant="pf"), frame)


def assert_recovers_the_scale(fit, frame, df):
    assert fit.groups().loc[0, "j_df"] == df
    truth = {
        "short_run_scale": frame.true_short_run_scale.mean(),
        "mean_log_markup": frame.true_log_markup.mean(),
    }
    assert_recovers(fit, truth, 0.03)
    assert fit.observations().short_run_scale.corr(frame.true_short_run_scale) > 0.6


def cubic(columns):
    factors = (itertools.combinations_with_replacement(range(3), order) for order in (1, 2, 3))
    return np.column_stack([columns[:, term].prod(1) for term in itertools.chain(*factors)])


def test_pf_equals_two_step_gmm_with_explicit_dummies(pf, frame):
    now, inputs = np.flatnonzero(frame.year > 1), frame[INPUTS].to_numpy()
    terms, output = cubic(inputs), frame.log_output.to_numpy()
    dummies = pd.get_dummies(frame.year[now]).to_numpy(float)
    instruments = np.hstack([dummies, terms[now - 1], inputs[now, :1] ** [1, 2, 3]])

    def solve(weighting):
        def profile(rho):
            target = output[now] - rho * output[now - 1]
            design = np.hstack([terms[now] - rho * terms[now - 1], dummies])
            slope, level = weighting @ instruments.T @ design, weighting @ instruments.T @ target
            coefficients, criterion = np.linalg.lstsq(slope, level)[:2]
            return criterion[0], coefficients, target - design @ coefficients

        best = minimize_scalar(lambda rho: profile(rho)[0], (0.86, 0.94), tol=1e-10)
        return best.x, *profile(best.x)

    def whitener(columns):
        return np.linalg.inv(np.linalg.cholesky(columns.T @ columns))

    by_row = instruments * solve(whitener(instruments))[3][:, None]
    by_firm = pd.DataFrame(by_row).groupby(frame.firm[now].to_numpy()).sum().to_numpy()
    rho, j_statistic, coefficients, _ = solve(whitener(by_firm))
    step = np.array([0, 1e-5, 1e-5])
    scale = (cubic(inputs + step) - cubic(inputs - step)) @ coefficients[:19] / 2e-5
    scale = np.clip(scale, *np.quantile(scale, [0.05, 0.95], method="averaged_inverted_cdf"))
    log_markup = frame.log_revenue - frame.log_variable_cost + np.log(scale)

    assert pf.coef()["persistence"] == pytest.approx(rho, abs=1e-6)
    assert pf.groups().loc[0, "j_statistic"] == pytest.approx(j_statistic, rel=1e-5)
    np.testing.assert_allclose(pf.observations().log_markup, log_markup, atol=1e-6)
    expected = [scale.std(), scale.min(), (log_markup < 0).mean()]
    names = ["short_run_scale_sd", "short_run_scale_p5", "negative_log_markup_share"]
    np.testing.assert_allclose(pf.coef()[names], expected, atol=1e-6)


def test_pf_picks_productivity_among_many_minima_in_any_units(pf, frame):
    assert_recovers_the_scale(pf, frame, 2)
    assert_recovers(pf, {"persistence": 0.9}, 0.02)
    assert len(pf.minima()) > 3
    rescaled = frame.assign(log_labor=frame.log_labor + 7, log_output=frame.log_output - 3)
    np.testing.assert_allclose(fitted(pf.model, rescaled).coef(), pf.coef(), atol=1e-7)


@pytest.mark.slow
def test_foc_borrows_its_level_and_its_uncertainty_from_pf(pf, frame):
    fit = fitted(jm.RobustMarkup(**ROLES, variant="foc"), frame)
    assert_recovers_the_scale(fit, frame, 2)
    for statistic in (jm.Fit.coef, jm.Fit.se):
        assert statistic(fit)["mean_log_markup"] == pytest.approx(statistic(pf)["mean_log_markup"])


@pytest.mark.slow
def test_focl_and_its_bootstrap_redo_the_borrowed_level():
    frame = jm.MarketEconomy(**SETTINGS, markup_persistence=0.0).frame(0)
    fit = fitted(jm.RobustMarkup(**ROLES, variant="focl", degree=2), frame)
    assert_recovers_the_scale(fit, frame, 2)
    bootstrap = quietly(fit.bootstrap, 128)
    expected = refit(fit, frame, "firm", 0, 3).coef()
    np.testing.assert_allclose(
        bootstrap.draws().loc[3, expected.index].astype(float), expected, atol=1e-6
    )
    smooth = ["short_run_scale", "mean_log_markup", "median_markup", "short_run_scale_p95"]
    np.testing.assert_allclose(bootstrap.se()[smooth], fit.se()[smooth], rtol=0.3)


@pytest.mark.slow
def test_focl_needs_no_output_and_has_three_restrictions(frame):
    model = jm.RobustMarkup(**MARGIN, variant="focl", mean_log_scale=-0.1)
    fit = fitted(model, frame.drop(columns="log_output"))
    assert fit.groups().loc[0, "j_df"] == 3
    assert np.log(fit.observations().short_run_scale).mean() == pytest.approx(-0.1)
    assert any(
        "implausible log margin" in warning
        for warning in fitted(model, frame.assign(log_revenue=frame.log_revenue + 7)).warnings
    )
    with pytest.raises(jm.InputError, match="Collinear inputs"):
        fitted(model, frame.assign(log_labor=frame.log_materials))


@pytest.mark.slow
def test_the_exact_system_agrees_with_the_linearised_one(frame):
    exact, linearised = (
        fitted(jm.RobustMarkup(**ROLES, linearize=on), frame) for on in (False, True)
    )
    for fit in (exact, linearised):
        assert_recovers_the_scale(fit, frame, 23)
        assert_recovers(fit, {"persistence": 0.9, "markup_persistence": 0.8}, 0.05)
    gap = (exact.observations().log_markup - linearised.observations().log_markup).abs()
    assert 1e-5 < gap.mean() < 0.005


@pytest.mark.slow
def test_csys_recovers_a_markup_shifter():
    frame = jm.MarketEconomy(**SETTINGS | {"demand_effect": 0.05}, markup_persistence=0.8).frame(0)
    shifters = ["demand_state", "lag(demand_state)"]
    fit = fitted(
        jm.RobustMarkup(**ROLES, **PRICES, variant="csys", shifters=shifters, linearize=True), frame
    )
    assert_recovers_the_scale(fit, frame, 22)
    truth = {"markup_shifter[demand_state]": 0.05, "markup_shifter[change in log_wage]": 0}
    assert_recovers(fit, truth, 0.02)


@pytest.mark.slow
def test_sysmc_recovers_the_scale(frame):
    fit = fitted(jm.RobustMarkup(**ROLES, **PRICES, variant="sysmc", linearize=True), frame)
    assert_recovers_the_scale(fit, frame, 14)
    with pytest.raises(jm.InputError, match="sysmc needs firm-level prices"):
        fitted(fit.model, frame.assign(log_wage=frame.log_price + frame.year))


@pytest.mark.slow
def test_materials_alone_give_the_markup_when_labour_is_set_ahead():
    frame = jm.MarketEconomy(**SETTINGS, markup_persistence=0.8, predetermined_labor=True).frame(0)
    fit = fitted(jm.RobustMarkup(**ROLES, flexible="materials", degree=2), frame)
    truth = {
        "short_run_scale": frame["true_elasticity[log_materials]"].mean(),
        "mean_log_markup": frame.true_log_markup.mean(),
    }
    assert_recovers(fit, truth, 0.05)


@pytest.mark.slow
def test_a_trend_finds_labour_augmenting_growth():
    economy = jm.MarketEconomy(**SETTINGS, markup_persistence=0.8, labor_augmenting_growth=0.1)
    frame = dataclasses.replace(economy, n_firms=5000).frame(0)
    fit = fitted(jm.RobustMarkup(**ROLES, trend="year", degree=2), frame)
    assert_recovers(fit, {"mean_log_markup": frame.true_log_markup.mean()}, 0.03)
    # The growth times the translog's own term in labour, (1 - 1 / 0.5) 0.3 (1 - 0.3).
    assert_recovers(fit, {"elasticity_trend[log_labor]": 0.1 * -0.21}, 0.005)


@pytest.mark.slow
def test_the_system_with_a_proxy_and_instruments_by_equation(frame):
    model = jm.RobustMarkup(**ROLES, variant="sysproxy", proxies="advertising", degree=1)
    fit = fitted(dataclasses.replace(model, degree=2, output_instruments="lag(log_wage)"), frame)
    assert_recovers(fit, {"mean_log_markup": frame.true_log_markup.mean()}, 0.03)
    too_few = {"output_instruments": "lag(log_wage)", "default_instruments": False}
    with pytest.raises(jm.InputError, match="fewer independent instruments"):
        fitted(dataclasses.replace(model, **too_few), frame)


@pytest.mark.slow
def test_a_proxy_separates_the_markup_from_the_output_shock():
    frame = jm.MarketEconomy(**SETTINGS | {"output_shock_sd": 0.1}, markup_persistence=0.8).frame(0)
    over_cost = "advertising * exp(log_revenue - log_variable_cost)"
    level = np.log(frame.true_short_run_scale).mean()
    model = jm.RobustMarkup(**MARGIN, variant="proxy", proxies=over_cost, mean_log_scale=level)
    rows = fitted(model, frame).observations()
    # Advertising is a noisy proxy, but the margin alone would be off by the whole shock.
    assert (rows.log_markup - frame.true_log_markup).std() < frame.true_output_shock.std() / 4
    assert rows.output_shock.corr(frame.true_output_shock) > 0.97


@pytest.mark.slow
def test_the_quasi_differenced_regression_recovers_an_acquisition():
    frame = jm.MarketEconomy(**SETTINGS | {"acquired_share": 0.5}, markup_persistence=0.8).frame(0)
    model = jm.MarkupRegression(**MARGIN, shifters="acquired", quasi_difference=True, degree=2)
    assert_recovers(fitted(model, frame), {"markup_shifter[acquired]": 0.04}, 0.009)
    with pytest.raises(jm.InputError, match="The shifter acquired is constant"):
        fitted(model, frame.assign(acquired=0.0))


@pytest.mark.slow
def test_a_draw_that_lacks_a_rare_dummy_is_flagged(frame):
    rare = frame.assign(rare=(frame.firm == 1) * 1.0)
    model = jm.MarkupRegression(**MARGIN, shifters="rare", instruments="lag(log_wage)", degree=1)
    draws = quietly(fitted(model, rare).bootstrap, 64).draws()
    assert 0.2 < (draws.status == "failed").mean() < 0.55
    assert draws["markup_shifter[rare]"].isna().equals(draws.status == "failed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "pf"}, "pf variant needs output"),
        ({"variant": "sysmc", "output": "q", "wage": "w"}, "needs materials_price and price"),
        ({"variant": "foc"}, "not their level"),
        ({"variant": "proxy", "mean_log_scale": 0}, "needs proxies"),
        ({"output": "q", "clip_scale": 5}, "clip_scale must be a share"),
        ({"variant": "foc", "mean_log_scale": "low"}, "mean_log_scale must be a number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.RobustMarkup(**MARGIN, **options)


@pytest.mark.slow
def test_a_minimum_is_judged_where_reweighting_takes_it(data):
    """Here the most persistent first step is plausible, and its second step is explosive."""
    panel = jm.read_panel(data / "ghana.dta", id="firm", time="year")
    model = dataclasses.replace(GHANA_ROBUST, variant="pf")
    fit = quietly(model.fit, panel)
    assert abs(fit.coef()["persistence"]) < 1.05
    (lost,) = fit.minima().query("not admissible and persistence < 1.05").itertuples()
    assert "reweighting" in lost.reason
    assert lost.persistence > fit.coef()["persistence"]
