import dataclasses

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from specifications import GROSS_OUTPUT, VALUE_ADDED, assert_recovers, fitted, quietly

import jaxmarkup as jm
from benchmarks.classic_monte_carlo import BASICS, COST_SHARE, GROSS, LP, SUITED

LABOR, CAPITAL = "elasticity[log_labor]", "elasticity[log_capital]"
TRUTH = {LABOR: 0.3, "elasticity[log_materials]": 0.55, CAPITAL: 0.15}


@pytest.mark.slow
def test_wooldridges_single_equation_recovers_the_truth():
    economy, model = SUITED["wooldridge-single"]
    assert_recovers(fitted(model, economy.frame(0)), {LABOR: 0.6, CAPITAL: 0.4}, 0.15)


def test_cost_shares_give_the_markup():
    economy, model = COST_SHARE
    fit = fitted(model, economy.frame(0))
    np.testing.assert_allclose(fit.coef()[[LABOR, "median_markup"]], [0.3, 1.3])
    with pytest.raises(jm.InputError, match="no first stage, so productivity holds that shock"):
        fit.observations("output_shock")


def test_returns_to_scale_that_the_user_gave_to_cost_shares_are_not_called_implausible():
    economy, model = COST_SHARE
    fit = fitted(dataclasses.replace(model, returns_to_scale=1.4), economy.frame(0))
    assert fit.groups().verdict[0] == "sound"


@pytest.mark.slow
def test_lp_on_sales_is_told_to_add_materials_and_no_restriction_that_it_would_refuse():
    random = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(200), range(5)], names=["firm", "year"]).to_frame(
        False
    )
    size = random.normal(0, 1, 200)[frame.firm] + random.normal(0, 0.2, 1000)
    for name in ("log_labor", "log_materials", "log_capital"):
        lasting = random.normal(0, 0.7, 200)[frame.firm]
        frame[name] = size + lasting + random.normal(0, 0.2, 1000)
    inputs = frame.eval("0.2 * log_labor + 0.7 * log_materials + 0.1 * log_capital")
    frame["log_output"] = inputs + random.normal(0, 0.05, 1000)
    model = jm.LP(
        output="log_output",
        free="log_labor",
        state="log_capital",
        proxy="log_materials",
        first_stage_degree=1,
        markov_degree=1,
    )
    verdict = fitted(model, frame).groups().iloc[0]
    assert verdict.verdict == "implausible"
    assert "add materials to the free inputs" in verdict.next_step
    assert "returns_to_scale" not in verdict.next_step
    roles = {name: getattr(model, name) for name in ("output", "free", "state", "proxy")}
    assert "add materials" in jm.Wooldridge(**roles)._remedy
    assert "returns_to_scale" not in jm.OLS(output="y", free="labor", state=())._remedy
    gross = dataclasses.replace(model, free=("log_labor", "log_materials"))
    assert fitted(gross, frame).coef()["returns_to_scale"] == pytest.approx(1, abs=0.15)
    assert gross._remedy == "Try returns_to_scale=1, or use more firms."


@pytest.mark.slow
def test_lp_is_right_only_in_the_second_design():
    labor = [
        fitted(LP, jm.ACFEconomy(design=design).frame(0)).coef()[LABOR] for design in (1, 2, 3)
    ]
    assert labor == pytest.approx([0, 0.6, 0.473], abs=0.025)


@pytest.mark.slow
def test_lp_for_gross_output_with_controls_effects_and_exit():
    frame = jm.ExportEconomy(wage_sd=0.0, export_premium=0.0, labor_error_sd=0.2).frame(0)
    frame = frame.assign(
        industry=frame.firm % 3, age=np.random.default_rng(0).normal(size=len(frame))
    )
    frame["log_output"] += 0.1 * frame.age + 0.5 * frame.industry
    more = {
        "controls": "age",
        "fixed_effects": "industry",
        "exit": "exit",
        "demand_shifters": "log_materials_price",
        "share": "materials_share",
    }
    fit = fitted(dataclasses.replace(LP, **GROSS, **more, first_stage_degree=1), frame)
    assert_recovers(fit, {LABOR: 0.3, "control[age]": 0.1}, 0.01)
    assert fit.observations().output_shock.corr(frame.true_output_shock) > 0.99
    with pytest.raises(jm.InputError, match="first stage cannot identify"):
        fitted(fit.model, frame.assign(log_labor=frame.log_materials))


@pytest.fixture(scope="module")
def ces():
    return jm.MarketEconomy(
        technology="ces", demand_effect=0.0, acquisition_effect=0.0, output_shock_sd=0.03
    ).frame(0)


@pytest.mark.slow
def test_roegers_error_vanishes_with_the_square_of_the_changes():
    def economy(size):
        shocks = "productivity", "demand", "wage", "materials_price", "capital_price"
        exact = {"demand_effect": 0.0, "acquisition_effect": 0.0, "output_shock_sd": 0.0}
        return jm.MarketEconomy(
            technology="ces", **exact, **{f"{name}_sd": size for name in shocks}
        )

    model = jm.Roeger(
        output="log_revenue",
        capital="log_revenue + log(`true_elasticity[log_capital]`)",
        labor="log_wage + log_labor",
        materials="log_materials_price + log_materials",
        labor_share="labor_share",
        materials_share="materials_share",
    )
    large, small = (
        fitted(model, economy(size).frame(0)).coef()["markup"] - 1.3 for size in (0.2, 0.02)
    )
    assert abs(small) < abs(large) / 50 < 1e-4


@pytest.mark.slow
def test_a_ces_technology(ces):
    shifters = ["log_wage", "log_materials_price", "demand_state"]
    fit = fitted(
        jm.ACF(**GROSS_OUTPUT | {"demand_shifters": shifters}, technology="ces", n_starts=8), ces
    )
    truth = {name: ces[f"true_{name}"].mean() for name in TRUTH}
    assert_recovers(fit, truth | {"substitution_elasticity": 0.6, "median_markup": 1.3}, 0.05)


def test_a_users_technology_equals_the_built_in_one():
    def technology(labor, capital, *, a=0.5, b=0.5):
        return a * labor + b * capital

    frame = jm.ACFEconomy().frame(0)
    custom, built_in = (
        fitted(jm.ACF(**VALUE_ADDED, technology=form), frame)
        for form in (technology, "cobb-douglas")
    )
    for statistic in (jm.Fit.coef, jm.Fit.se):
        np.testing.assert_allclose(statistic(custom)[:2], statistic(built_in)[:2], atol=1e-7)
    with pytest.raises(jm.InputError, match="must take 2 log inputs"):
        jm.ACF(**VALUE_ADDED, technology=lambda labor, *, a=1.0: a * labor)


def quasi_differences(p, d):
    def productivity(when):
        return d[f"y{when}"] - p[LABOR] * d[f"l{when}"] - p[CAPITAL] * d[f"k{when}"]

    residual = productivity("") - p["persistence"] * productivity("1") - p["constant"]
    return residual, [1, d["k"], d["k1"], d["l1"], d["m1"]]


@pytest.mark.slow
def test_a_users_moments_get_the_search_groups_bootstrap_and_monte_carlo():
    names = {"y": "log_output", "l": "log_labor", "k": "log_capital", "m": "log_materials"}
    model = jm.CustomModel(
        moments=quasi_differences,
        parameters={
            LABOR: (0, 1.2),
            CAPITAL: (-0.2, 1),
            "persistence": (0, 1),
            "constant": (-1, 1),
        },
        columns=names | {f"{name}1": f"lag({column})" for name, column in names.items()},
        n_starts=16,
    )
    economy = jm.ACFEconomy(design=2, n_firms=2000)
    study = quietly(jm.monte_carlo, economy, model, 2)
    fit = fitted(model, study.frame(1))
    assert_recovers(fit, {LABOR: 0.6, CAPITAL: 0.4, "persistence": 0.7}, 0.05)
    assert study.draws()[LABOR][1] == pytest.approx(fit.coef()[LABOR], abs=1e-6)
    assert fit.groups().j_df[0] == 1
    np.testing.assert_allclose(quietly(fit.bootstrap, 64).se(), fit.se(), rtol=0.35)
    with pytest.raises(jm.InputError, match="It raised KeyError"):
        dataclasses.replace(model, moments=lambda p, d: (jnp.log(d["x"]), [1]))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jm.LP(**BASICS, proxy="log_capital"), "not the proxy"),
        (lambda: jm.GNR(**GROSS, share="s"), "exactly one free input"),
        (lambda: jm.CostShare(**BASICS, costs="wages"), "one of costs for each"),
        (lambda: jm.BlundellBond(**BASICS, max_lag=2), "max_lag must be between 3"),
        (lambda: jm.CustomModel(moments=max, parameters={"a": 1}, columns=["x"]), "a range"),
    ],
)
def test_bad_options(build, message):
    with pytest.raises(jm.InputError, match=message):
        build()


@pytest.mark.slow
def test_an_industrys_value_for_the_proxy_or_the_outcome_is_pointed_out():
    economy, model = SUITED["op"]
    frame = economy.frame(0)
    assert not any("reveals no" in text for text in fitted(model, frame).warnings)
    flat = fitted(model, frame.assign(log_investment=frame.log_capital - 2))
    assert any("log_investment is constant, or a linear" in text for text in flat.warnings)

    economy, model = SUITED["within"]
    frame = economy.frame(0)
    assert not any("Exactly zero" in text for text in fitted(model, frame).warnings)
    flat = fitted(model, frame.assign(log_output=frame.firm / 7))
    assert any("Exactly zero" in text and LABOR in text for text in flat.warnings)


@pytest.mark.slow
def test_rounding_moves_no_draw_whose_moments_have_a_singular_covariance(data):
    frame = pd.read_csv(data / "spain.csv").query("paper_industry == 3")
    model = jm.BlundellBond(
        output="log_output",
        free=["log_labor", "log_materials"],
        state="log_capital",
    )
    nudged = frame.assign(log_labor=frame.log_labor * (1 + 1e-13))
    draws = (quietly(fitted(model, rows).bootstrap, 16).draws() for rows in (frame, nudged))
    np.testing.assert_allclose(*(table.filter(like="elasticity") for table in draws), atol=1e-8)
