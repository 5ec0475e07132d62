"""Every ACF option against plain least squares in NumPy, and against simulated truth."""

import dataclasses
import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from specifications import GROSS_OUTPUT, VALUE_ADDED, assert_recovers, fitted

import jaxmarkup as jm
from benchmarks.acf_monte_carlo import EXIT_CORRECTED, SELECTIVE
from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.panels.selection import select
from jaxmarkup.gmm.cross_products import with_stored_products
from jaxmarkup.models.parts.proxy.reduced import ReducedACF
from jaxmarkup.simulation.economies import ACFEconomy, MarketEconomy

INPUTS = ["log_labor", "log_materials", "log_capital"]


def quadratic(columns):
    pairs = itertools.combinations_with_replacement(range(columns.shape[1]), 2)
    return np.column_stack([columns, *(columns[:, i] * columns[:, j] for i, j in pairs)])


def least_squares(design, target):
    coefficients = np.linalg.lstsq(design, target)[0]
    return coefficients, target - design @ coefficients


@pytest.fixture(scope="module")
def with_exit():
    frame = MarketEconomy(n_firms=500, exit_quantile=0.1).frame(0)
    random = np.random.default_rng(0)
    frame["age"] = random.normal(size=len(frame))
    frame["log_output"] += 0.2 * frame["age"]
    return frame.assign(region=frame.firm % 3)


EVERYTHING = {
    **GROSS_OUTPUT,
    "controls": ["age"],
    "fixed_effects": ["region"],
    "time_effects": True,
    "shifters": ["acquired"],
    "markov_degree": 2,
    "price": "log_price",
}


@pytest.mark.slow
def test_all_options_solve_the_textbook_moments(with_exit):
    frame = with_exit
    fit = fitted(jm.ACF(**EVERYTHING, exit="exit"), frame)
    estimates, inputs = fit.coef(), frame[INPUTS].to_numpy()
    effects = pd.get_dummies(frame[["year", "region"]].astype(str)).to_numpy(float)
    linear = frame[["age", *GROSS_OUTPUT["demand_shifters"]]]
    shock = least_squares(
        np.hstack([quadratic(inputs), linear, effects]), frame.log_output.to_numpy()
    )[1]
    productivity = (
        frame.log_output - shock - inputs @ estimates[:3] - frame.age * estimates["control[age]"]
    ).to_numpy()
    index, at_risk = (
        sm.add_constant(np.hstack([quadratic(inputs - inputs.mean(0)), linear.iloc[:, 1:]])),
        frame.year < frame.year.max(),
    )
    survival = sm.Probit(1 - frame.exit[at_risk], index[at_risk]).fit(disp=0).predict(index)
    now = np.flatnonzero(frame.year > 1)
    past = [frame.acquired, productivity, productivity**2, survival, survival**2]
    law, innovation = least_squares(
        np.hstack([np.column_stack(past)[now - 1], effects[now]]), productivity[now]
    )
    instruments = np.column_stack([inputs[now - 1, :2], inputs[now, 2], frame.age[now]])

    assert abs(innovation @ instruments / len(now)).max() < 1e-9
    assert estimates["shifter[acquired]"] == pytest.approx(law[0], abs=1e-8)
    rows = fit.observations()
    np.testing.assert_allclose(rows.productivity, productivity, atol=1e-8)
    np.testing.assert_allclose(rows.marginal_cost, np.exp(frame.log_price) / rows.markup)
    assert_recovers(fit, {"control[age]": 0.2, "elasticity[log_materials]": 0.55}, 0.05)


@pytest.mark.slow
def test_the_exit_correction_removes_the_bias_of_selection():
    frame = dataclasses.replace(SELECTIVE, n_firms=5000).frame(0)
    truth = {"elasticity[log_capital]": 0.15, "short_run_scale": 0.85, "persistence": 0.9}
    assert_recovers(fitted(EXIT_CORRECTED, frame), truth, 0.02)
    plain = fitted(dataclasses.replace(EXIT_CORRECTED, exit=None), frame)
    assert plain.coef()["persistence"] < 0.9 - 4 * plain.se()["persistence"]


@pytest.mark.parametrize(
    ("options", "kind", "stored"),
    [
        ({}, ReducedACF, 1),
        (
            {
                "markov_degree": 1,
                "first_stage_degree": 2,
                "controls": [],
                "time_effects": False,
                "fixed_effects": [],
            },
            ReducedACF,
            5,
        ),
        (
            {"markov_degree": 3, "technology": "translog", "controls": [], "time_effects": False},
            ReducedACF,
            None,
        ),
    ],
)
def test_the_reduction_equals_the_rows_under_any_weights(with_exit, options, kind, stored):
    model = jm.ACF(**EVERYTHING | options, instruments=["lag(log_wage)"])
    panel = jm.Panel(with_exit, id="firm", time="year")
    sample = select(panel, model._needs(), None, None).groups[0].sample
    weights = np.random.default_rng(0).poisson(size=(2, len(sample.weights))) * 1.0

    def everything(problem):
        def at(context):
            point = 0.3 * np.ones(len(problem.units.ols))
            slope = jax.jacfwd(problem.moments)(point, context)
            gram, estimates = problem.instrument_gram(context), problem.estimates(point, context)
            return problem.moments(point, context), slope, gram, estimates

        return jax.vmap(at)(problem.contexts(jax.numpy.asarray(weights), np.ones(2, bool))[0])

    def both(sample):
        by_row = model._prepare(sample)
        reduced = with_stored_products(by_row.reduced(), n_clusters=len(sample.weights))
        assert type(reduced) is kind
        assert stored is None or len(reduced.sums.by_cluster) == stored
        return everything(by_row), everything(reduced)

    expected, found = jax.device_get(Program(both)(sample, brief=True))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-10), expected, found)


def test_an_instrument_that_a_draw_lacks_gets_no_weight_from_rounding_error():
    frame = jm.ACFEconomy(n_firms=40).frame(0).eval("rare = (firm == 1) * log_capital")
    model = jm.ACF(**VALUE_ADDED, default_instruments=False, instruments=["rare", "log_capital"])
    sample = select(jm.Panel(frame, id="firm", time="year"), model._needs(), None, None)
    weights = np.random.default_rng(0).poisson(size=(20, 40)) * (np.arange(40) > 0) * 1.0

    def grams(sample):
        problem = model._prepare(sample).reduced()
        return jax.vmap(lambda moved: problem.instrument_gram(problem.context(moved)))(weights)

    found = np.asarray(Program(grams)(sample.groups[0].sample, brief=True))
    assert not found[:, 0].any() and (found[:, 1, 1] > 0.1).all()


def test_value_added_truth_beats_the_false_root():
    fit = fitted(jm.ACF(**VALUE_ADDED), ACFEconomy().frame(0))
    assert_recovers(
        fit,
        {"elasticity[log_labor]": 0.6, "elasticity[log_capital]": 0.4, "persistence": 0.7},
        0.03,
    )
    rival = fit.minima().query("rival").iloc[0]
    assert rival["elasticity[log_labor]"] == pytest.approx(1, abs=0.05)
    assert (fit.warnings, fit.groups().loc[0, "verdict"]) == ([], "sound")


@pytest.mark.slow
def test_gross_output_markups_recover_the_truth():
    # Shifters enter the first stage linearly, which is exact only if they leave the markup alone.
    frame = MarketEconomy(demand_effect=0.0, acquisition_effect=0.0).frame(0)
    fit = fitted(jm.ACF(**GROSS_OUTPUT), frame)
    truth = {f"elasticity[{name}]": frame[f"true_elasticity[{name}]"].mean() for name in INPUTS}
    assert_recovers(fit, truth | {"median_markup": frame.true_markup.median()}, 0.04)
    rows = fit.observations()
    assert rows.output_shock.corr(frame.true_output_shock) > 0.99
    assert rows.productivity.corr(frame.true_productivity) > 0.98


@pytest.mark.slow
def test_translog_recovers_the_truth_in_any_units():
    frame = MarketEconomy(technology="translog", n_firms=2000).frame(0)
    shifters = [*GROSS_OUTPUT["demand_shifters"], "log_materials_price"]
    model = jm.ACF(**GROSS_OUTPUT | {"demand_shifters": shifters}, technology="translog")
    fit = fitted(model, frame)
    assert_recovers(
        fit,
        {f"elasticity[{name}]": frame[f"true_elasticity[{name}]"].mean() for name in INPUTS},
        0.04,
    )
    rows = fit.observations()
    assert rows["elasticity[log_materials]"].corr(frame["true_elasticity[log_materials]"]) > 0.9
    explained = quadratic(frame[INPUTS].to_numpy()) @ fit.coef().filter(like="coefficient")
    np.testing.assert_allclose(
        explained + rows.productivity + rows.output_shock, frame.log_output, atol=1e-9
    )
    rescaled = fitted(model, frame.assign(log_capital=frame.log_capital + 10))
    np.testing.assert_allclose(rescaled.observations().markup, rows.markup, atol=1e-7)
