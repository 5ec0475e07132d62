import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from specifications import GROSS_OUTPUT, VALUE_ADDED, fitted, quietly

import jaxmarkup as jm
from jaxmarkup.data.panels.selection import select
from jaxmarkup.simulation import laboratory
from jaxmarkup.simulation.samples import sample_of

LABOR = "elasticity[log_labor]"
MODEL, ECONOMY = jm.ACF(**VALUE_ADDED), jm.ACFEconomy(n_firms=200)


@pytest.fixture(scope="module")
def study():
    """Short enough to share its unoptimised programs with the other studies here."""
    return jm.monte_carlo(ECONOMY, {"acf": MODEL}, replications=30, seed=0)


@pytest.mark.slow
def test_the_false_root_is_avoided_and_intervals_cover():
    study = jm.monte_carlo(jm.ACFEconomy(), MODEL, replications=200, seed=0)
    assert (study.draws()[LABOR] > 0.8).sum() <= 2
    assert study.summary().loc[0, "minima"] > 1
    assert study.tidy().coverage.between(0.92, 0.98).all()
    row = study.tidy().set_index("term").loc[LABOR]
    assert row.sd_mc_error == pytest.approx(row.sd / 400**0.5, rel=0.25)


def test_the_tables_summarise_the_draws(study):
    draws, row = study.draws(), study.tidy(0.9).set_index("term").loc[LABOR]
    errors = draws[LABOR] - 0.6
    covered = (errors.abs() < 1.6448536 * draws[f"{LABOR}_std_error"]).mean()
    expected = {
        "bias": errors.mean(),
        "bias_mc_error": errors.std() / 30**0.5,
        "rmse": np.sqrt((errors**2).mean()),
        "sd": errors.std(),
        "coverage": covered,
        "coverage_mc_error": np.sqrt(covered * (1 - covered) / 30),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    squares = (errors - errors.mean()) ** 2 * 30 / 29
    assert row.sd_mc_error == pytest.approx(squares.sem() / (2 * errors.std()))
    assert f"{row.rmse:.4f}" in repr(study)


def test_a_replication_equals_a_fit_on_its_panel(study):
    frame, draw = study.frame(7), study.draws().loc[7]
    fit = fitted(MODEL, frame)
    assert fit.coef()[LABOR] == pytest.approx(draw[LABOR], abs=1e-8)
    assert fit.se()[LABOR] == pytest.approx(draw[f"{LABOR}_std_error"], rel=1e-6)
    correlation = fit.observations().productivity.corr(frame.true_productivity)
    assert correlation == pytest.approx(draw.productivity_correlation)


@pytest.mark.slow
def test_a_grid_shares_its_random_numbers(study):
    grid = {"measurement_error": [0.0, 0.5]}
    draws = quietly(jm.monte_carlo, ECONOMY, MODEL, 6, grid=grid).draws()
    clean, noisy = (part[LABOR].to_numpy() for _, part in draws.groupby("measurement_error"))
    np.testing.assert_allclose(clean, study.draws()[LABOR][:6], atol=1e-10)
    assert (abs(noisy - clean) > 1e-4).all()


class Unreliable(jm.Economy):
    """Some panels are not finite, and in some capital never varies."""

    inner: jm.Economy = eqx.field(default_factory=lambda: ECONOMY)

    def simulate(self, key):
        panel, luck = self.inner.simulate(key), jax.random.uniform(key)
        capital = jnp.where(luck < 0.3, 1.0, panel.columns["log_capital"])
        capital = capital.at[0, 0].add(jnp.where(luck > 0.7, jnp.nan, 0))
        return eqx.tree_at(lambda panel: panel.columns["log_capital"], panel, capital)


def test_failures_are_counted_and_lose_no_other_replication(study):
    with pytest.warns(jm.JaxmarkupWarning, match="Collinear inputs: log_capital"):
        flawed = jm.monte_carlo(Unreliable(), MODEL, 20)
    draws, summary = flawed.draws(), flawed.summary().loc[0]
    assert set(draws.status) == {"converged", "unidentified", "bad_panel"}
    good = draws.status == "converged"
    assert summary.failure_rate == pytest.approx(1 - good.mean())
    pd.testing.assert_series_equal(draws[LABOR], study.draws()[LABOR][:20].where(good))


def test_a_grid_point_that_raises_loses_no_other(study, monkeypatch, tmp_path):
    def run(jobs, indices, works=laboratory._Run.run):
        if jobs[0].numbers.measurement_error > 0:
            raise MemoryError
        return works(jobs, indices)

    monkeypatch.setattr(laboratory._Run, "run", staticmethod(run))
    with pytest.warns(
        jm.JaxmarkupWarning, match="error 0.5: In 6 of 6: A single fit or draw does not fit"
    ):
        partial = jm.monte_carlo(ECONOMY, MODEL, 6, grid={"measurement_error": [0.5, 0.0]})
    assert partial.summary().failed.tolist() == [6, 0]
    expected = [np.nan] * 6 + study.draws()[LABOR][:6].tolist()
    np.testing.assert_allclose(partial.draws()[LABOR], expected, atol=1e-10)
    partial.save(tmp_path / "study")
    assert repr(jm.load(tmp_path / "study")) == repr(partial)
    with pytest.raises(jm.EstimationError, match="does not fit"):
        jm.monte_carlo(dataclasses.replace(ECONOMY, measurement_error=0.5), MODEL, 6)


def test_the_sample_on_the_device_is_the_one_from_the_frame(x64):
    simulation = jm.MarketEconomy(exit_quantile=0.1)._draw(jax.random.key(0))
    needs = jm.ACF(
        **GROSS_OUTPUT,
        controls=["log(demand_state + 0.5)"],
        instruments=["lag(log_wage, 2)"],
        shifters=["log(log_capital + 0.5)"],
        fixed_effects=["acquired"],
        time_effects=True,
    )._needs()
    panel = jm.Panel(simulation.to_frame(), id="firm", time="year")
    expected = select(panel, needs, None, None).groups[0].sample
    build = jax.jit(sample_of, static_argnums=(1, 2))
    sample, sound = jax.device_get(build(simulation, needs, (2,)))
    assert sound
    assert not build(simulation, needs, (1,))[1]
    assert sample.weights.sum() == expected.weights.sum()
    for name in ("dummies", "usable", "last_of_firm", "before_end"):
        np.testing.assert_array_equal(
            getattr(sample, name)[sample.present], getattr(expected, name)
        )
    for text, values in expected.values.items():
        lagged = sample.values[text][sample.previous]
        np.testing.assert_allclose(lagged[sample.present], values[expected.previous])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"economy": "acf"}, "must be an Economy"),
        ({"models": [MODEL]}, "dict of estimators"),
        ({"replications": 1}, "replications must be between"),
        ({"grid": {"firms": [10]}}, "no setting 'firms'"),
        ({"grid": {"design": 2}}, "list of values for design"),
        ({"models": jm.ACF(**GROSS_OUTPUT)}, "'acf' does not suit this economy.*log_wage"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.monte_carlo(**{"economy": ECONOMY, "models": MODEL, "replications": 30} | options)
