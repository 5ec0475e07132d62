"""Each model's fast path gives what the readable equations give."""

import dataclasses
import inspect
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from specifications import VALUE_ADDED, fitted

import jaxmarkup as jm
from benchmarks.specimens import SPECIMENS
from jaxmarkup import economics
from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.panels.selection import select
from jaxmarkup.economics.logs import LOG_FLOOR, guarded_log
from jaxmarkup.economics.polynomials import monomials

pytestmark = pytest.mark.usefixtures("x64")


def unexplained(values, *regressors):
    design = np.column_stack([np.ones(len(values)), *regressors])
    return values - design @ np.linalg.lstsq(design, values)[0]


def specimen(name):
    economy, model = SPECIMENS[name]
    frame = economy.frame(0)
    return frame, fitted(model, frame)


def fast_errors(fit):
    restart = fit._groups[0].resumable
    errors = jax.jit(lambda problem, at, weights: problem.errors(at, problem.context(weights)))
    return errors(restart.problem(fit.model), restart.parameters, restart.sample.weights)


def test_acfs_cross_moments_solve_the_markov_equations():
    frame = jm.ACFEconomy().frame(0)
    fit = fitted(jm.ACF(**VALUE_ADDED), frame)
    inputs, now = frame[["log_labor", "log_capital"]].to_numpy(), np.flatnonzero(frame.year > 1)
    variables = monomials(jnp.column_stack([inputs, frame.log_materials.to_numpy()]), 2)
    planned = frame.log_output.to_numpy() - unexplained(frame.log_output.to_numpy(), variables)
    productivity = planned - economics.log_output(fit.coef().to_numpy()[:2], inputs, 1)
    terms = economics.markov_terms(productivity[now - 1], 1)
    innovation = economics.markov_innovation(productivity[now], terms, fit.coef().to_numpy()[-1:])
    instruments = np.column_stack([inputs[now - 1, 0], inputs[now, 1]])
    assert abs((innovation - innovation.mean()) @ instruments / len(now)).max() < 1e-10


def test_the_robust_systems_loadings_are_the_two_quasi_differences():
    frame, fit = specimen("robust")
    estimates, rows, fast = fit.coef(), fit.observations(), fast_errors(fit)
    scale = rows["elasticity[log_labor]"] + rows["elasticity[log_materials]"]
    margin = frame.log_revenue - frame.log_variable_cost
    levels = rows.productivity, economics.margin_log_markup(margin, np.log(scale))
    now = np.flatnonzero(frame.year > 1)
    for found, level, name in zip(fast, levels, ("persistence", "markup_persistence"), strict=True):
        innovation = economics.quasi_difference(level, level.shift(), estimates[name])[now]
        expected = innovation - innovation.groupby(frame.year[now]).transform("mean")
        np.testing.assert_allclose(np.asarray(found)[now], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pricing", {"usual_ratio": "group"}),
        ("pricing", {"usual_ratio": "group", "laws": "cubic"}),
        ("robust", {}),
        ("robust", {"variant": "sysproxy", "proxies": "demand_state"}),
        pytest.param("robust", {"fixed_effects": "cell"}, marks=pytest.mark.slow),
        pytest.param("pricing", {}, marks=pytest.mark.slow),
        pytest.param("pricing", {"laws": "cubic", "bill_ratio": False}, marks=pytest.mark.slow),
        pytest.param(
            "pricing", {"labor_adjustment": False, "laws": "cubic"}, marks=pytest.mark.slow
        ),
        pytest.param("pricing", {"labor_adjustment": False}, marks=pytest.mark.slow),
    ],
)
def test_a_solvers_step_has_the_value_and_the_slope_of_the_rows_moments(name, options):
    economy, model = SPECIMENS[name]
    model, frame = dataclasses.replace(model, **options), economy.frame(0)
    panel = jm.Panel(frame.assign(cell=frame.index % 607), id="firm", time="year")
    sample = select(panel, model._needs(), None, None).groups[0].sample
    random = np.random.default_rng(0)

    def both(sample, weights):
        problem = model._prepare(sample)
        context = problem.context(weights)
        size = jax.eval_shape(problem.refined, problem.starts(1, context), context)[0].shape[1]
        point, direction = random.uniform(0.2, 0.6, (2, size))
        linear = random.normal(size=problem.n_linear)

        def quick(searched):
            level, slope, moments = problem.near(searched, problem.for_solving(context))
            return jnp.stack([moments(linear), level + slope @ linear])

        def by_row(searched):
            moments = problem.moments(jnp.concatenate([searched, linear]), context)
            return jnp.stack([moments, jax.lax.stop_gradient(moments)])

        return [jax.jvp(own, (point,), (direction,)) for own in (quick, by_row)]

    assert (sample.effects is not None) == ("fixed_effects" in options)
    weights = random.exponential(size=len(sample.weights))
    np.testing.assert_allclose(*Program(both)(sample, weights, brief=True), atol=1e-11)


@pytest.mark.parametrize(
    "options",
    [
        {"margin_instruments": "log_wage"},
        pytest.param({"laws": "cubic", "bill_ratio": False}, marks=pytest.mark.slow),
        pytest.param({"time_effects": False}, marks=pytest.mark.slow),
    ],
)
def test_a_pricing_solver_has_the_moments_of_each_cluster_that_counts(options):
    economy, model = SPECIMENS["pricing"]
    model, frame = dataclasses.replace(model, **options), economy.frame(0).iloc[:3000]
    panel = jm.Panel(frame[frame.index % 11 > 0], id="firm", time="year")
    sample = select(panel, model._needs(), None, None).groups[0].sample
    random = np.random.default_rng(0)

    def both(sample, weights):
        problem = model._prepare(sample)
        point = random.uniform(0.2, 0.6, problem.n_technology + problem.n_linear)
        context = problem.context(weights)
        contexts = context, problem.for_solving(context)
        return [weights[:, None] * problem.cluster_moments(point, weights, own) for own in contexts]

    weights = random.poisson(size=len(sample.weights)) / 2
    np.testing.assert_allclose(*Program(both)(sample, weights, brief=True), atol=1e-13)


def test_the_guarded_log_is_the_log_to_rounding_and_a_line_below_its_floor():
    above = np.r_[np.geomspace(LOG_FLOOR, 1e30, 100_000), np.linspace(0.5, 2, 100_001)]
    np.testing.assert_allclose(guarded_log(above), np.log(above), rtol=5e-16, atol=6e-16)
    below = np.array([-3.0, 0.0, 0.04, np.nan])
    np.testing.assert_allclose(guarded_log(below), np.log(LOG_FLOOR) + below / LOG_FLOOR - 1)


def test_joint_demands_parameters_give_the_papers_reduced_form():
    frame, fit = specimen("joint-demand")
    estimates, fast = fit.coef(), fast_errors(fit)
    growth, now = frame.groupby("firm").diff(), np.flatnonzero(frame.year > 1)

    def shift(kind):
        effects = estimates.filter(like=f"{kind}_shifter")
        return sum(value * frame[name.split("[")[1][:-1]] for name, value in effects.items())

    predicted = economics.output_and_cost_growth(
        estimates.to_numpy()[:3],
        estimates["demand_elasticity"],
        growth.log_capital + growth.log_utilization,
        (growth.log_wage, growth.log_materials_price),
        shift("cost"),
        shift("demand"),
        0.0,
    )
    for found, prediction, name in zip(fast, predicted, ("output", "average_cost"), strict=True):
        error = (prediction - growth[f"log_{name}"])[now]
        expected = error - error.groupby(frame.year[now]).transform("mean")
        np.testing.assert_allclose(np.asarray(found)[now], expected, atol=1e-9)


def test_the_reduced_form_inverts_to_the_structural_shifts():
    elasticities, prices = np.array([0.1, 0.3, 0.55]), (0.02, -0.01)
    output, cost = economics.output_and_cost_growth(
        elasticities, 3.0, 0.04, prices, 0.05, 0.07, 0.01
    )
    assert economics.productivity_growth(elasticities, output, cost, 0.04, prices) == pytest.approx(
        0.05
    )
    assert economics.demand_growth(3.0, output, cost + 0.01) == pytest.approx(0.07)


def test_the_inverted_demand_for_materials_gives_a_cost_minimisers_productivity():
    frame = jm.MarketEconomy().frame(0)
    columns = (frame[f"log_{name}"] for name in ("capital", "materials", "wage", "materials_price"))
    cost = economics.input_cost(np.array([0.15, 0.3, 0.55]), *columns)
    found = economics.inverted_materials_demand(cost, frame.log_price, frame.true_log_markup)
    assert (found - frame.true_productivity).std() < 1e-10


def test_the_integrated_elasticity_has_that_elasticity():
    coefficients, at = jnp.arange(1.0, 7.0), jnp.array([0.3, -0.2])
    slope = jax.grad(lambda inputs: economics.integrated_elasticity(coefficients, inputs, 2))(at)
    assert slope[0] == pytest.approx(monomials(at, 2, constant=True) @ coefficients)


def test_every_equation_is_documented_and_called():
    root = Path(jm.__file__).parent
    source = "".join(
        file.read_text("utf-8")
        for part in ("models", "parts", "analysis")
        for file in (root / part).rglob("*.py")
    )
    functions = [name for name in economics.__all__ if inspect.isfunction(getattr(economics, name))]
    assert all(getattr(economics, name).__doc__ for name in functions)
    unused = [name for name in functions if not re.search(rf"\b{name}[(,)]", source)]
    assert unused == [
        "output_and_cost_growth"
    ]  # a reparametrisation stands in, and is held to it above
