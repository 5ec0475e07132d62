"""What fits, bootstraps, posteriors and `markups` share, against NumPy, SciPy and statsmodels."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from specifications import fitted, quietly
from statsmodels.stats import multivariate

import jaxmarkup as jm
from jaxmarkup.results.contract.joint import Joint

LABOR, CAPITAL = "elasticity[log_labor]", "elasticity[log_capital]"


def stored(kind):
    return jm.load(Path(__file__).parents[1] / "storage" / "saved" / f"{kind}-4.jaxmarkup")


@pytest.fixture(scope="module", params=["bootstrap", "posterior"])
def result(request):
    return stored(request.param)


@pytest.mark.parametrize("kind", ["bootstrap", "posterior", "markups"])
def test_vcov_is_that_of_the_draws(kind):
    with pytest.raises(jm.InputError, match=r"fit\[group\]\.vcov"):
        stored(kind).vcov()
    part = stored(kind)[1]
    draws = part.draws()[part.coef().index]
    np.testing.assert_allclose(part.vcov(), np.cov(draws.T), atol=1e-14)
    np.testing.assert_allclose(np.diag(part.vcov()) ** 0.5, part.se(), atol=1e-12)


def test_delta_evaluates_the_function_in_each_draw(result):
    table = result.delta(lambda b: [b[CAPITAL] / b[LABOR], b[LABOR]], 0.8)
    assert table[["group", "term"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    draws, estimates = result[1].draws(), result[1].coef()
    ratios = (draws[CAPITAL] / draws[LABOR]).to_numpy()
    ends = np.quantile(ratios, [0.1, 0.9])
    columns = ["estimate", "std_error", "ci_low", "ci_high"]
    np.testing.assert_allclose(
        table.loc[2, columns].astype(float),
        [estimates[CAPITAL] / estimates[LABOR], ratios.std(ddof=1), *ends],
    )
    labor = result.tidy(0.8).query("term == @LABOR")
    np.testing.assert_allclose(table.query("term == 1")[columns], labor[columns])


def test_wald_uses_the_draws_covariance(result):
    test = result[1].wald(lambda b: [b[LABOR] - 0.9, b[CAPITAL] - 0.1]).loc[0]
    gaps = result[1].coef()[[LABOR, CAPITAL]].to_numpy() - [0.9, 0.1]
    expected = gaps @ np.linalg.solve(np.cov(result[1].draws()[[LABOR, CAPITAL]].T), gaps)
    assert (test.statistic, test.df) == (pytest.approx(expected), 2)
    assert test.p_value == pytest.approx(scipy.stats.chi2.sf(expected, 2))
    with pytest.raises(jm.InputError, match="no estimate 'scale'"):
        result.wald(lambda b: b["scale"])


def test_draws_in_which_the_function_is_undefined_are_counted():
    part = stored("posterior")[0]
    labor = part.draws()[LABOR]
    floor = labor.quantile(0.1)
    with pytest.warns(jm.JaxmarkupWarning, match=f"in {(labor <= floor).sum()} of 200 draws"):
        table = part.delta(lambda b: jnp.log(b[LABOR] - floor))
    assert table.std_error[0] == pytest.approx(np.log(labor[labor > floor] - floor).std())


def test_an_industry_of_few_firms_has_its_wider_intervals_in_delta_too():
    result, name = stored("markups"), "growth[materials]"
    ends = result.delta(lambda b: b[name])[["ci_low", "ci_high"]]
    np.testing.assert_allclose(ends, result.confint().xs(name, level="term"))
    assert np.ptp(ends.loc[0]) > 1.3 * np.ptp(result[0].draws()[name].quantile([0.025, 0.975]))
    test = result[0].wald(lambda b: b[name]).loc[0]
    assert test.p_value > scipy.stats.chi2.sf((result[0].coef() / result[0].se())[name] ** 2, 1)


def test_for_firms_of_one_size_the_test_of_reweighted_means_is_hotellings():
    firms = np.random.default_rng(0).normal(0.5, size=(9, 2))
    under_dirichlet_weights = np.cov(firms.T, ddof=0) / (9 + 1)
    means = dict(zip("ab", firms.mean(0), strict=True))
    test = Joint(means, under_dirichlet_weights, effective_clusters=9).wald()
    expected = multivariate.test_mvmean(firms)
    assert (test.statistic, test.p_value) == pytest.approx((expected.t2, expected.pvalue))


def test_a_bootstrap_has_its_fits_rows_and_a_failed_group_has_no_numbers():
    frame = jm.ACFEconomy(n_firms=200, n_periods=6).frame(0).eval("lone = firm == 1")
    model = jm.OLS(output="log_output", free="log_labor", state="log_capital")
    fit = fitted(model, frame, by="lone")
    boot = quietly(fit.bootstrap, 8)
    for table in ("observations", "account", "excluded", "tests"):
        pd.testing.assert_frame_equal(getattr(boot, table)(), getattr(fit, table)())
    assert boot.wald(lambda b: b[LABOR]).group.tolist() == [False]
    assert boot[True].coef().empty and boot[True].se().empty and boot[True].vcov().empty
    assert not np.allclose(boot[False].vcov(), fit[False].vcov())
