import numpy as np
import pandas as pd
import pytest
from specifications import CHILE, COLOMBIA, GROSS_OUTPUT, fitted, quietly, refit

import jaxmarkup as jm
from jaxmarkup.batch import host
from jaxmarkup.results import resampling
from jaxmarkup.simulation.economies import MarketEconomy


@pytest.fixture(scope="module")
def fit(colombia):
    return fitted(jm.ACF(**COLOMBIA), colombia)


@pytest.fixture(scope="module")
def bootstrap(fit):
    return quietly(fit.bootstrap, 199, seed=3)


@pytest.mark.slow
def test_an_optimised_programs_draws_equal_refits(fit, colombia):
    bootstrap = quietly(fit.bootstrap, 999, seed=3)
    for draw in (0, 700):
        expected = refit(fit, colombia, "id", 3, draw).coef()
        np.testing.assert_allclose(
            bootstrap.draws().loc[draw, expected.index].astype(float), expected, atol=1e-8
        )


@pytest.mark.slow
def test_weights_and_the_probit_are_redone_in_each_draw():
    frame = MarketEconomy(n_firms=400, exit_quantile=0.1).frame(0)
    model = jm.ACF(
        **GROSS_OUTPUT,
        instruments=["lag(log_wage)", "lag(log_capital)"],
        infer_exit=True,
        time_effects=True,
    )
    fit = fitted(model, frame)
    bootstrap = quietly(fit.bootstrap, 128)
    expected = refit(fit, frame, "firm", 0, 5).coef()
    np.testing.assert_allclose(
        bootstrap.draws().loc[5, expected.index].astype(float), expected, atol=1e-6
    )
    np.testing.assert_allclose(bootstrap.tidy().std_error_iqr, fit.se(), rtol=0.35)
    # Recentred, J is about chi-squared on 2 degrees of freedom whatever the sample's own J.
    assert fit.groups().loc[0, "j_df"] == 2
    assert np.median(bootstrap._draws[0].j_statistic) == pytest.approx(1.386, abs=0.55)


@pytest.mark.slow
def test_the_spread_matches_the_analytic_errors(fit):
    bootstrap = quietly(fit.bootstrap, 999, seed=3)
    np.testing.assert_allclose(bootstrap.se()[:3], [0.034, 0.017, 0.013], rtol=0.1)
    np.testing.assert_allclose(bootstrap.tidy().std_error_iqr, fit.se(), rtol=0.15)
    bayesian = quietly(fit.bootstrap, 999, weights="bayesian")
    np.testing.assert_allclose(bayesian.tidy().std_error_iqr, fit.se(), rtol=0.15)


def test_draws_depend_on_the_seed_and_their_number_alone(fit, bootstrap):
    few = quietly(fit.bootstrap, 21, seed=3, memory_gb=0.005)
    pd.testing.assert_frame_equal(few.draws(), bootstrap.draws()[:21], atol=1e-9)
    other = quietly(fit.bootstrap, 199, seed=4)
    assert other.coef().equals(bootstrap.coef())
    assert not np.isclose(other.draws().persistence, bootstrap.draws().persistence, rtol=1e-9).any()


@pytest.mark.parametrize(
    ("once", "draws", "brief"), [(False, 400, False), (True, 400, True), (True, 9999, False)]
)
def test_a_command_optimises_only_the_draws_that_repay_it(fit, monkeypatch, once, draws, brief):
    monkeypatch.setattr(host, "runs_one_command", once)
    (group,) = fit._groups
    job = resampling._Draws(fit.model, group, group.resumable, draws, 0, "multinomial", 1)
    assert job._is_brief(resampling.problem_for_draws(fit.model, [group.resumable])) == brief


def test_the_three_intervals(bootstrap):
    name = "elasticity[log_materials]"
    draws, estimate = bootstrap.draws()[name], bootstrap.coef()[name]
    quantiles = np.quantile(draws, [0.05, 0.95])
    expected = {
        "percentile": quantiles,
        "basic": 2 * estimate - quantiles[::-1],
        "normal": estimate + np.array([-1, 1]) * 1.6448536 * draws.std(),
    }
    for kind, bounds in expected.items():
        row = bootstrap.tidy(0.9, kind).set_index("term").loc[name]
        np.testing.assert_allclose([row.textbook_low, row.textbook_high], bounds)
        assert bootstrap.confint(0.9, kind).loc[name].tolist() == [row.ci_low, row.ci_high]


@pytest.mark.slow
def test_draws_without_a_root_are_kept_and_counted(chile, capsys):
    with pytest.warns(jm.JaxmarkupWarning, match="reached no root"):
        bootstrap = fitted(jm.ACF(**CHILE), chile).bootstrap(1000, progress=True)
    flagged = bootstrap.groups().loc[0, "no_root"]
    assert 100 < flagged < 220
    assert (bootstrap.draws().status == "no_root").sum() == flagged
    assert (bootstrap.tidy().draws == 1000).all()
    assert "1000/1000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 1}, "number of draws must be between 2"),
        ({"seed": -1}, "seed must be between"),
        ({"weights": "wild"}, "multinomial, bayesian"),
        ({"memory_gb": 0}, "positive number of gigabytes"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(jm.InputError, match=message):
        fit.bootstrap(**options)
