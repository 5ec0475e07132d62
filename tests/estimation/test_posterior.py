import json

import arviz_stats
import jax
import numpy as np
import pandas as pd
import pytest
from specifications import VALUE_ADDED, fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.cli.app import run
from jaxmarkup.estimation import compiled
from jaxmarkup.gmm import tempering

FRAME = jm.ACFEconomy(n_firms=200, n_periods=6).frame(0)
LARGE = jm.ACFEconomy(n_firms=2000, n_periods=6).frame(0).eval("half = firm % 2")
PLAIN = {"output": "log_output", "free": ["log_labor"], "state": ["log_capital"]}
LABOR, CAPITAL = "elasticity[log_labor]", "elasticity[log_capital]"


@pytest.fixture(scope="module")
def ols():
    return fitted(jm.OLS(**PLAIN), LARGE, by="half")


@pytest.fixture(scope="module")
def acf():
    return quietly(fitted(jm.ACF(**VALUE_ADDED), FRAME).posterior, 8000)


@pytest.mark.slow
def test_it_matches_quadrature_in_two_dimensions(acf, x64):
    core = acf.fit.core()

    def elasticities(point):
        found = core.estimates(point, core.weights)
        return jax.numpy.array([found[LABOR], found[CAPITAL], found["persistence"]])

    @jax.jit
    def on(grid):
        slope = jax.jacfwd(elasticities)(core.parameters)[:2]
        points = (grid - elasticities(core.parameters)[:2]) @ jax.numpy.linalg.inv(slope).T

        def one(point):
            by_firm = jax.jacrev(core.moments, 1)(point, core.weights)
            return core.moments(point, core.weights), by_firm @ by_firm.T, elasticities(point)

        return jax.lax.map(one, core.parameters + points, batch_size=50)

    axis = np.arange(0.005, 1.5, 0.01)
    moments, variance, values = jax.device_get(
        on(np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2))
    )
    criterion = (moments * np.linalg.solve(variance, moments[..., None])[..., 0]).sum(1)
    scale = values[:, :2].sum(1)
    density = np.exp(-criterion / 2 - ((scale - 1) / 0.2) ** 2 / 2) / scale
    density *= (abs(values[:, 2] - 0.5) < 0.5) / np.sqrt(np.linalg.det(variance))
    for place, term in enumerate((LABOR, CAPITAL)):
        mean = np.average(values[:, place], weights=density)
        spread = np.sqrt(np.average((values[:, place] - mean) ** 2, weights=density))
        assert acf.coef()[term] == pytest.approx(mean, abs=0.15 * spread)
        assert acf.se()[term] == pytest.approx(spread, rel=0.1)


def test_under_strong_identification_it_is_the_gmm_interval(ols):
    posterior = ols.posterior()
    np.testing.assert_allclose(posterior.se(), ols.se(), rtol=0.15)
    gaps = (posterior.confint() - ols.confint()).div(ols.se(), axis=0)
    assert gaps.abs().max().max() < 0.45
    assert (posterior.diagnostics().own_data.dropna() > 0.95).all()
    pd.testing.assert_frame_equal(ols[1].posterior().draws(), posterior[1].draws())
    assert not ols.posterior(seed=1).coef().equals(posterior.coef())


def test_a_prior_of_ones_own_moves_it_as_bayes_rule_says(ols):
    mean, error = ols[0].coef()[LABOR], ols[0].se()[LABOR]
    posterior = ols[0].posterior(2000, priors={LABOR: f"normal({mean + 2 * error}, {error})"})
    assert posterior.coef()[LABOR] == pytest.approx(mean + error, abs=0.15 * error)
    assert posterior.se()[LABOR] == pytest.approx(error / 2**0.5, rel=0.1)
    assert posterior.diagnostics().set_index("term").prior[LABOR] == pytest.approx(0.5, abs=0.1)
    with pytest.warns(jm.JaxmarkupWarning, match="reject all that the priors allow"):
        bounded = ols[0].posterior(priors={LABOR: "uniform(0, 0.3)"})
    assert bounded.draws()[LABOR].max() <= 0.3


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"elasticity": "gamma(1, 2)"}, "must be normal"),
        ({"elasticity": "normal(1, 0)"}, "positive sd"),
        ({"elasticity": (0, 1)}, "a name and a text"),
        ({"persistence": "flat"}, "no estimate 'persistence'"),
        ({"elasticity": "uniform(0, 0.1)", "returns_to_scale": "uniform(1, 2)"}, "No coefficients"),
    ],
)
def test_bad_priors(ols, priors, message):
    with pytest.raises(jm.InputError, match=message):
        ols.posterior(priors=priors)


def test_a_sampler_that_is_stopped_early_says_so(ols, monkeypatch):
    monkeypatch.setattr(tempering, "MAX_STEPS", 1)
    with pytest.warns(jm.JaxmarkupWarning, match="sampler has not converged"):
        assert set(ols.posterior().groups().status) == {"not_converged"}


def test_a_failing_group_loses_no_other_and_a_checkpoint_resumes(ols, tmp_path, monkeypatch):
    whole, survey, calls = ols.posterior(), compiled.survey, []

    def once(*arguments, **keywords):
        calls.append(1)
        if len(calls) == 1:
            raise RuntimeError("lost")
        return survey(*arguments, **keywords)

    monkeypatch.setattr(compiled, "survey", once)
    with pytest.warns(jm.JaxmarkupWarning, match="posterior failed: RuntimeError: lost"):
        assert sorted(ols.posterior(checkpoint=tmp_path).groups().status) == ["converged", "failed"]
    assert repr(ols.posterior(checkpoint=tmp_path)) == repr(whole) and len(calls) == 3


def test_it_goes_wherever_a_bootstrap_goes_also_once_saved(ols, tmp_path):
    posterior = ols.posterior()
    posterior.save(tmp_path / "a")
    loaded = jm.load(tmp_path / "a")
    assert (repr(loaded), repr(loaded.fit)) == (repr(posterior), repr(ols))
    for table in ("tidy", "draws", "diagnostics", "observations", "groups"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(posterior, table)())
    first, second = (
        jm.SecondStep(result, fixed_effects="half").regress("productivity", "log_capital")
        for result in (posterior, loaded)
    )
    pd.testing.assert_frame_equal(first, second)
    # A residual is orthogonal to its regressor in every draw only if the weights fit the draw.
    assert first.std_error[0] < 0.1 * first.naive_std_error[0]
    assert "Posterior draws" in jm.table({"GMM": ols, "posterior": posterior}).text()
    legend = jm.plot_draws(posterior).legends[0].get_texts()
    assert [label.get_text().strip() for label in legend] == ["prior", "posterior"]


def test_arviz_reads_it_and_agrees_about_r_hat(ols):
    posterior = ols.posterior()
    tree, ours = posterior.to_arviz(), posterior[1].diagnostics().set_index("term").r_hat
    theirs = arviz_stats.rhat(tree)["elasticity"].sel(group="1", elasticity_of="log_capital")
    assert float(theirs) == pytest.approx(ours[CAPITAL], abs=1e-6)
    assert tree["posterior"]["returns_to_scale"].shape == (4, 250, 2)


def test_the_command_line_reports_it(ols, tmp_path, capsys):
    LARGE.to_parquet(file := tmp_path / "panel.parquet")
    command = ["fit", "ols", str(file), "--id=firm", "--time=year", "--by=half", *flags(PLAIN)]
    prior = "--priors=returns_to_scale=normal(1,0.05)"
    assert run([*command, "--posterior", prior, "--json", f"--out={tmp_path}"]) == 0
    group = json.loads(capsys.readouterr().out)["groups"][0]
    expected = ols[0].posterior(priors={"returns_to_scale": "normal(1, 0.05)"})
    assert group["estimates"][LABOR]["ci_low"] == pytest.approx(expected.confint().ci_low[LABOR])
    assert group["posterior"]["gmm_estimates"][LABOR] == pytest.approx(ols[0].coef()[LABOR])
    assert "Prior and posterior" in (tmp_path / "report.html").read_text("utf-8")
    assert run([*command, prior]) == run([*command, "--posterior", "--bootstrap=9"]) == 2


@pytest.mark.slow
def test_a_bound_cuts_the_posterior_and_does_not_bend_it(acf):
    middle = acf.draws()[CAPITAL].median()
    model = jm.ACF(**VALUE_ADDED, bounds={"log_capital": (middle, middle + 0.1)})
    bounded = quietly(fitted(model, FRAME).posterior, 2000).draws()[CAPITAL]
    cut = acf.draws()[CAPITAL].loc[lambda drawn: drawn.between(middle, middle + 0.1)]
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(bounded.quantile(levels), cut.quantile(levels), atol=0.005)


@pytest.mark.slow
def test_a_first_stage_keeps_its_uncertainty_and_takes_no_prior():
    fit = fitted(jm.LP(**VALUE_ADDED), FRAME)
    assert quietly(fit.posterior).se()[LABOR] == pytest.approx(fit.se()[LABOR], rel=0.15)
    with pytest.raises(jm.InputError, match="earlier stage"):
        fit.posterior(priors={LABOR: "normal(0.5, 0.1)"})
