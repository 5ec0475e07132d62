"""The models' residuals against the papers' equations, at arbitrary points and with no search."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmarkup as jm
from benchmarks.specimens import SPECIMENS
from jaxmarkup import economics
from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.panels.selection import select
from jaxmarkup.economics.logs import LOG_FLOOR, guarded_log
from jaxmarkup.economics.polynomials import monomials

pytestmark = pytest.mark.usefixtures("x64")


@functools.cache
def frame_of(name):
    frame = SPECIMENS[name][0].frame(0)
    return frame.assign(cell=frame.index % 607)


def specified(name, options, rows=slice(None)):
    model = dataclasses.replace(SPECIMENS[name][1], **options)
    panel = jm.Panel(frame_of(name)[rows], id="firm", time="year")
    return model, select(panel, model._needs(), None, None).groups[0].sample


def evaluated(name, options, searched):
    """Each equation's errors, the estimates and the rows' values."""
    model, sample = specified(name, options)

    def at_point(sample):
        problem = model._prepare(sample)
        context = problem.context(sample.weights)
        point = jnp.append(jnp.array(searched), jnp.linspace(0.01, 0.05, problem.n_linear))
        rows = problem.observations(point, problem.stages(point, context))
        return problem.errors(point, context), problem.estimates(point, context), rows

    errors, estimates, rows = jax.device_get(Program(at_point)(sample, brief=True))
    return errors, pd.Series(estimates).astype(float), pd.DataFrame(rows)


def assert_equal_given_periods(found, expected, frame):
    expected = expected[frame.year > 1]
    expected -= expected.groupby(frame.year).transform("mean")
    np.testing.assert_allclose(found[expected.index], expected, atol=1e-9)


def test_the_robust_systems_residuals_are_the_two_quasi_differences():
    errors, estimates, rows = evaluated("robust", {}, [0.9, 0.8, 0.95, 0.02, -0.01, 0.01])
    frame = frame_of("robust")
    scale = rows["elasticity[log_labor]"] + rows["elasticity[log_materials]"]
    levels = rows.productivity, frame.log_revenue - frame.log_variable_cost + np.log(scale)
    for found, level, name in zip(
        errors, levels, ("persistence", "markup_persistence"), strict=True
    ):
        assert_equal_given_periods(found, level - estimates[name] * level.shift(), frame)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pricing", {}),
        ("robust", {}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("robust", {"variant": "sysproxy", "proxies": "demand_state"}),
                ("robust", {"variant": "csys", "shifters": "demand_state"}),
                ("robust", {"fixed_effects": "cell"}),
                ("pricing", {"usual_ratio": "group", "margin_instruments": "log_wage"}),
                ("pricing", {"labor_adjustment": False, "bill_ratio": False}),
                ("pricing", {"product": None, "time_effects": False}),
            ]
        ),
    ],
)
def test_a_reduced_problem_has_the_value_and_the_slope_of_the_rows_moments(name, options):
    model, sample = specified(name, options, lambda frame: frame.index % 11 > 0)  # with gaps
    random = np.random.default_rng(0)

    def both(sample, weights):
        problem = model._prepare(sample)
        context, reduced = problem.context(weights), problem.reduced()
        assert type(reduced) is not type(problem)
        if name == "pricing":
            size = problem.n_technology
        else:
            size = problem.n_laws + problem.technology.n_scale
        point, direction = random.uniform(0.2, 0.6, (2, size))
        linear = random.normal(size=problem.n_linear)

        def quick(searched):
            level, slope, moments = reduced.near(searched, reduced.context(weights))
            return jnp.stack([moments(linear), level + slope @ linear])

        def by_row(searched):
            moments = problem.moments(jnp.concatenate([searched, linear]), context)
            return jnp.stack([moments, jax.lax.stop_gradient(moments)])

        slopes = [jax.jvp(moments, (point,), (direction,)) for moments in (quick, by_row)]
        at = jnp.concatenate([point, linear]), weights
        return slopes, [
            one.cluster_moments(*at, one.context(weights)) for one in (reduced, problem)
        ]

    assert (sample.effects is not None) == ("fixed_effects" in options)
    weights = random.exponential(size=len(sample.weights))
    for found, expected in Program(both)(sample, weights, brief=True):
        np.testing.assert_allclose(found, expected, atol=1e-11)


def test_the_guarded_log_is_the_log_to_rounding_and_a_line_below_its_floor():
    above = np.r_[np.geomspace(LOG_FLOOR, 1e30, 100_000), np.linspace(0.5, 2, 100_001)]
    np.testing.assert_allclose(guarded_log(above), np.log(above), rtol=5e-16, atol=6e-16)
    below = np.array([-3.0, 0.0, 0.04, np.nan])
    np.testing.assert_allclose(guarded_log(below), np.log(LOG_FLOOR) + below / LOG_FLOOR - 1)


@pytest.mark.parametrize("second", ["average_cost", "price"])
def test_joint_demands_parameters_give_the_papers_reduced_form(second):
    options = {"average_cost": None, second: f"log_{second}", "margin_shifters": "log_user_cost"}
    errors, estimates, _ = evaluated("joint-demand", options, [0.7, 1.6, 0.25])
    frame = frame_of("joint-demand")
    growth = frame.groupby("firm").diff()
    shifters = frame.join(growth.add_prefix("growth of "))

    def shift(kind):
        effects = estimates.filter(like=f"{kind}_shifter")
        return sum(value * shifters[name.split("[")[1][:-1]] for name, value in effects.items())

    output, cost = economics.output_and_cost_growth(
        estimates.to_numpy()[:3],
        estimates["demand_elasticity"],
        growth.log_capital + growth.log_utilization,
        (growth.log_wage, growth.log_materials_price),
        shift("cost"),
        shift("demand"),
        shift("margin"),
    )
    predicted = {"output": output, second: cost + shift("margin") if second == "price" else cost}
    for found, (name, prediction) in zip(errors, predicted.items(), strict=True):
        assert_equal_given_periods(found, prediction - growth[f"log_{name}"], frame)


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
