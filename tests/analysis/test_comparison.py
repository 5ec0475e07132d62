import numpy as np
import pytest
import statsmodels.formula.api as smf
from specifications import GROSS_OUTPUT, MARGIN, quietly

import jaxmarkup as jm

SHARES = {"log_labor": "labor_share", "log_materials": "materials_share"}
MODELS = {
    "complete": jm.ACF(**GROSS_OUTPUT),
    "left out": jm.ACF(**GROSS_OUTPUT | {"demand_shifters": ["log_wage", "demand_state"]}),
    "regression": jm.MarkupRegression(
        **MARGIN, shifters=["acquired", "demand_state"], least_squares=True, degree=1
    ),
}


@pytest.fixture(scope="module")
def frame():
    return jm.MarketEconomy().frame(0).eval("dear_labor = 1.3 * labor_share")


@pytest.fixture(scope="module")
def comparison(frame):
    return quietly(jm.compare, jm.Panel(frame, id="firm", time="year"), MODELS)


@pytest.mark.slow
def test_dlw_misses_an_effect_that_its_first_stage_lacks(comparison):
    effects = comparison.effects("acquired").set_index("model")
    assert effects.estimate["complete"] == pytest.approx(0.04, abs=0.01)
    assert effects.estimate["regression"] == pytest.approx(0.04, abs=0.01)
    assert effects.estimate["left out"] < 0.01


def test_effects_match_statsmodels(comparison, frame):
    data = frame.assign(estimated=comparison.observations()["complete"])
    options = {"groups": frame.firm, "use_correction": False}
    expected = smf.ols("estimated ~ acquired + C(year)", data).fit(
        cov_type="cluster", cov_kwds=options
    )
    found = comparison.effects("acquired").iloc[0]
    assert (found.estimate, found.std_error) == pytest.approx(
        (expected.params["acquired"], expected.bse["acquired"])
    )


def test_the_tables(comparison):
    logs = {
        name: comparison.fits[name].observations().log_markup for name in ("complete", "left out")
    }
    row = comparison.markups().iloc[0]
    assert row.mean_log_markup == pytest.approx(logs["complete"].mean())
    assert row.log_markup_sd == pytest.approx(logs["complete"].std(ddof=0))
    correlation = logs["complete"].corr(logs["left out"])
    assert comparison.correlations().loc["complete", "left out"] == pytest.approx(correlation)
    assert f"{correlation:.3f}" in repr(comparison)


def test_labor_and_materials_agree_unless_a_share_is_wrong(comparison):
    right, wrong = (
        comparison.input_check(SHARES | {"log_labor": share}).iloc[0]
        for share in ("labor_share", "dear_labor")
    )
    assert abs(right.difference) < 4 * right.std_error
    assert wrong.p_value < 0.001
    # Under Cobb-Douglas the shares' ratio is constant, so all uncertainty is the elasticities'.
    delta = comparison.fits["complete"].delta(
        lambda b: b["elasticity[log_labor]"] / b["elasticity[log_materials]"]
    )
    assert right.std_error == pytest.approx((delta.std_error / delta.estimate).iloc[0])
    with pytest.raises(jm.InputError, match="No model has elasticities"):
        comparison.input_check({"a": "labor_share", "b": "materials_share"})


def test_a_model_that_fails_loses_no_other(frame):
    panel = jm.Panel(frame.assign(acquired=0.0), id="firm", time="year")
    with pytest.warns(jm.JaxmarkupWarning, match="regression: Not estimated. The shifter acquired"):
        comparison = jm.compare(panel, MODELS)
    assert list(comparison.fits) == ["complete", "left out"]
    with pytest.raises(jm.InputError, match=r"In the model 'complete'.*log_wage"):
        jm.compare(jm.Panel(frame.drop(columns="log_wage"), id="firm", time="year"), MODELS)


def test_the_bias_formula_gives_the_papers_table():
    table = [[0.052, 0.124, 0.186], [0.079, 0.192, 0.293], [0.107, 0.266, 0.412]]
    found = jm.elasticity_bias([[0.3], [0.45], [0.6]], [0.99, 0.95, 0.9])
    np.testing.assert_allclose(found, table, atol=0.005)
    assert jm.elasticity_bias(0.5, 1) == 0
    with pytest.raises(jm.InputError, match="r_squared must be above 0"):
        jm.elasticity_bias(0.5, 95)
