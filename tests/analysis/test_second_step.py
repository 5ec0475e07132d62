import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from specifications import GROSS_OUTPUT, fitted, quietly, refit

import jaxmarkup as jm
from jaxmarkup.analysis.fixed_effects import load_pyfixest

MODEL = jm.ACF(**GROSS_OUTPUT, price="log_price")


@pytest.fixture(scope="module")
def frame():
    frame = jm.MarketEconomy(exit_quantile=0.03).frame(0)
    late = frame[(frame.firm % 7 > 0) | (frame.year > 3)].reset_index(drop=True)
    return late.eval(
        "sales = exp(log_revenue) \n cost = exp(log_variable_cost) \n region = firm % 2"
    )


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(MODEL, frame)


@pytest.fixture(scope="module")
def bootstrap(fit):
    return quietly(fit.bootstrap, 40)


@pytest.fixture(scope="module")
def data(fit, frame):
    return frame.join(fit.observations()[["markup", "log_markup", "marginal_cost"]]).eval(
        "log_cost = log(marginal_cost)"
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_regression_equals_pyfixest_on_the_trimmed_rows(fit, data):
    step = jm.SecondStep(fit, fixed_effects=["firm", "region^year"], weights="sales", trim=0.03)
    found = step.regress("log_markup", ["acquired", "demand_state"])
    kept = data[
        data.log_markup.between(*np.quantile(data.log_markup, [0.03, 0.97], method="inverted_cdf"))
    ]
    expected = load_pyfixest().feols(
        "log_markup ~ acquired + demand_state | firm + region^year",
        kept,
        vcov={"CRV1": "firm"},
        weights="sales",
        fixef_rm="none",
    )
    np.testing.assert_allclose(found.estimate, expected.coef(), rtol=1e-5)
    np.testing.assert_allclose(found.naive_std_error, expected.se(), rtol=1e-4)
    assert (found.n_obs[0], found.n_trimmed[0]) == (len(kept), len(data) - len(kept))
    assert "std_error" not in found


def test_instrumented_regressions_equal_linearmodels(fit, data):
    step = jm.SecondStep(fit)
    instruments = ["log_wage", "log_materials_price", "log_capital"]
    found = step.regress(
        "log_price",
        "acquired",
        endogenous=["log(marginal_cost)", "log_labor"],
        instruments=instruments,
    )
    exogenous = data[["acquired"]].assign(one=1.0)
    expected = IV2SLS(
        data.log_price, exogenous, data[["log_cost", "log_labor"]], data[instruments]
    ).fit(cov_type="clustered", clusters=data.firm, debiased=True)
    order = ["log_cost", "log_labor", "acquired"]
    np.testing.assert_allclose(found.estimate, expected.params[order], rtol=1e-8)
    np.testing.assert_allclose(found.naive_std_error, expected.std_errors[order], rtol=1e-3)
    # Markups in this economy do not respond to costs.
    assert step.pass_through(instruments=instruments[:2]).estimate[0] == pytest.approx(1, abs=0.02)
    assert step.pro_competitive("acquired", "demand_state").estimate[0] == pytest.approx(
        0.04, abs=0.012
    )


def test_a_draw_redoes_the_production_function_and_the_regression(fit, frame):
    def premium(result):
        return jm.SecondStep(result, fixed_effects="year", trim=0.05).premium(
            "acquired", outcome="markup"
        )

    expected = [premium(refit(fit, frame, "firm", 0, draw)).estimate[0] for draw in (0, 1)]
    assert premium(quietly(fit.bootstrap, 2)).std_error[0] == pytest.approx(
        np.std(expected, ddof=1)
    )


def test_the_event_path_is_flat_and_then_steps_up(bootstrap):
    step = jm.SecondStep(bootstrap, fixed_effects=["firm", "year"], keep_shock=False)
    path = step.event_path("acquired", before=3, after=2, controls="demand_state")
    assert list(path.period) == [-3, -2, 0, 1, 2]
    assert ((path.estimate - 0.04 * (path.period >= 0)).abs() < 4 * path.std_error).all()
    assert ((path.ci_low > 0) == (path.period >= 0)).all()
    assert path.std_error.max() < 0.01


def test_an_event_that_the_first_stage_lacks_gets_the_true_markup_with_its_shock(bootstrap):
    step = jm.SecondStep(bootstrap, fixed_effects=["firm", "year"])
    path = step.event_path("acquired")
    truth = step.event_path("acquired", outcome="true_log_markup + true_output_shock")
    assert path.shock_kept.all()
    np.testing.assert_allclose(path.estimate, truth.estimate, atol=1e-8)


def test_bad_regressions(fit, bootstrap):
    with pytest.raises(jm.InputError, match="region is constant, or collinear"):
        jm.SecondStep(fit, fixed_effects="firm").regress("log_markup", ["acquired", "region"])
    with pytest.raises(jm.InputError, match="an instrument for each"):
        jm.SecondStep(fit).regress("log_markup", endogenous="acquired")
    with pytest.raises(jm.InputError, match="Did you mean 'log_markup'"):
        jm.SecondStep(fit).regress("log_markups", "acquired")
    with pytest.warns(jm.JaxmarkupWarning, match="only the naive errors"):
        jm.SecondStep(bootstrap, cluster="region")


def test_aggregates_redo_the_production_function(bootstrap):
    table = jm.aggregate_markups(bootstrap, "sales", cost="cost", by="region")
    found = table.query("group == 1 and period == 4")
    np.testing.assert_allclose(found.std_error, bootstrap.se()["median_markup"], rtol=0.3)
    with pytest.raises(jm.InputError, match="in levels, not logs"):
        jm.aggregate_markups(bootstrap, "log_revenue")


def test_a_regression_with_draws_has_joint_tests(fit, bootstrap):
    step = jm.SecondStep(bootstrap, fixed_effects="year")
    path = step.event_path("acquired", before=3, after=1, controls="demand_state")
    covariance = path.vcov()
    assert list(covariance) == list(path.term)
    np.testing.assert_allclose(np.diag(covariance), path.std_error**2)
    before, block = path.estimate[:2].to_numpy(), covariance.to_numpy()[:2, :2]
    test = path.wald(lambda b: [b["acquired at -3"], b["acquired at -2"]])
    assert test.statistic[0] == pytest.approx(before @ np.linalg.solve(block, before))
    # The effects on cost and on the markup add up to that on the price, in every draw.
    rest = step.policy_effects("acquired").delta(
        lambda b: b["log_price[acquired]"] - b["log_marginal_cost[acquired]"]
    )
    assert rest.std_error[0] == pytest.approx(step.premium("acquired").std_error[0])
    for unknown in (jm.SecondStep(fit), jm.SecondStep(bootstrap, min_cell=5)):
        with pytest.raises(jm.InputError, match="covariance needs draws"):
            unknown.premium("acquired").vcov()


def test_export_histories():
    statuses = {
        "starter": [0, 1, 1],
        "quitter": [1, np.nan, 0],
        "never": [0, 0, 0],
        "both": [0, 1, 0],
    }
    frame = (
        pd.DataFrame(statuses).melt(var_name="firm", ignore_index=False).reset_index(names="year")
    )
    table = jm.export_history(jm.Panel(frame[::-1], id="firm", time="year"), "value").sort_index()
    assert {name: list(table.index[column == 1]) for name, column in table.items()} == {
        "starter_before": [0],
        "starter_after": [1, 2],
        "quitter_before": [3],
        "quitter_after": [5],
        "switcher": [9, 10, 11],
        "switcher_exporting": [10],
    }
    assert table.loc[4].isna().all()


def test_unit_values_market_shares_and_input_tariffs():
    frame = pd.DataFrame(
        {"firm": [1, 1, 2], "good": list("aba"), "year": 1, "sales": [6, 5, 2], "tons": [3, 0, 4]}
    )
    panel = jm.Panel(frame, id="firm", time="year", product="good")
    np.testing.assert_allclose(jm.unit_values(panel, "sales", "tons"), [2, np.nan, 0.5])
    np.testing.assert_allclose(jm.market_shares(panel, "sales"), [0.75, 1, 0.25])
    uses = pd.DataFrame({"cars": [30, 10]}, ["steel", "glass"])
    tariffs = pd.DataFrame({1990: [0.2, 0.6]}, ["glass", "steel"])
    assert jm.input_tariffs(uses, tariffs).loc["cars", 1990] == pytest.approx(0.5)
    with pytest.raises(jm.InputError, match="missing for the suppliers steel"):
        jm.input_tariffs(uses, tariffs[:1])
