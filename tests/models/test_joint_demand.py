import dataclasses
import json

import numpy as np
import pytest
from specifications import assert_recovers, fitted, flags

import jaxmarkup as jm
from benchmarks.innovation_monte_carlo import INPUT_PRICE_GROWTH
from jaxmarkup.cli.app import run
from jaxmarkup.economics import welfare

ROLES = {
    "output": "log_output",
    "capital": "log_capital",
    "wage": "log_wage",
    "materials_price": "log_materials_price",
    "utilization": "log_utilization",
    "process": "process",
    "product": "product",
    "demand_shifters": ["market_state"],
    "instruments": ["log_user_cost", "lag(log_user_cost)"],
}
COST = jm.JointDemand(**ROLES, average_cost="log_average_cost")
TRUTH = {
    "elasticity[log_capital]": 0.1,
    "elasticity[labor]": 0.25,
    "elasticity[materials]": 0.6,
    "value_added_elasticity[labor]": 0.25 / 0.35,
    "cost_shifter[process]": 0.02,
    "demand_shifter[product]": 0.08,
    "demand_shifter[market_state]": 0.15,
}


@pytest.fixture(scope="module")
def frame():
    return jm.InnovationEconomy().frame(0)


@pytest.fixture(scope="module")
def with_margins():
    return jm.InnovationEconomy(product_margin_effect=0.01).frame(0)


def test_the_economy_minimises_cost_on_its_demand_curve(frame):
    planned = frame.log_output - frame.true_output_shock
    np.testing.assert_allclose(planned, frame.true_demand - 4 * frame.log_price, atol=1e-12)
    inputs = (
        0.1 * (frame.log_capital + frame.log_utilization)
        + 0.25 * frame.log_labor
        + 0.6 * frame.log_materials
    )
    np.testing.assert_allclose(planned, inputs + frame.true_productivity, atol=1e-12)
    np.testing.assert_allclose(frame.labor_share * np.exp(frame.true_output_shock), 0.25 * 3 / 4)


def test_output_and_cost_recover_the_truth_and_its_welfare(frame):
    fit = fitted(COST, frame)
    assert_recovers(
        fit, TRUTH | {"profit[product]": 0.02, "consumer_surplus[process]": 0.0208}, 0.03
    )
    assert_recovers(fit, {"demand_elasticity": 4}, 0.4)
    assert fit.coef()["inverse_demand_elasticity"] * fit.coef()[
        "demand_elasticity"
    ] == pytest.approx(1)
    profit = fit.delta(lambda b: b["demand_shifter[product]"] / b["demand_elasticity"])
    assert profit.std_error[0] == pytest.approx(fit.se()["profit[product]"])


@pytest.mark.slow
def test_output_and_price_separate_demand_from_the_margin(with_margins):
    fit = fitted(
        jm.JointDemand(**ROLES, price="log_price", margin_shifters="product"), with_margins
    )
    assert_recovers(fit, TRUTH, 0.03)
    assert_recovers(fit, {"margin_shifter[product]": 0.01}, 0.002)
    truth = with_margins.groupby("firm")[["true_productivity", "true_demand"]].diff()
    assert fit.observations().productivity_growth.corr(truth.true_productivity) > 0.98
    assert fit.observations().demand_growth.corr(truth.true_demand) > 0.95
    assert any("assume a constant markup" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_sticky_prices_need_the_input_prices_as_margin_shifters():
    frame = jm.InnovationEconomy(pass_through=0.2).frame(0)
    complete = dataclasses.replace(COST, slow_pass_through=False)
    exogenous = fitted(dataclasses.replace(complete, input_prices_in_output=True), frame)
    assert exogenous.coef()["demand_elasticity"] < 1.2
    assert fitted(complete, frame).groups().j_p_value[0] < 0.01
    fit = fitted(dataclasses.replace(COST, margin_shifters=INPUT_PRICE_GROWTH), frame)
    assert_recovers(fit, TRUTH | {"inverse_demand_elasticity": 0.25}, 0.03)


@pytest.mark.slow
def test_instruments_by_equation_undo_noise_in_wages(frame):
    noise = np.random.default_rng(0).normal(0, 0.1, len(frame))
    noisy = frame.assign(log_wage=frame.log_wage + noise, rivals=frame.log_wage)
    clean = ["rivals - lag(rivals)", "log_materials_price - lag(log_materials_price)"]
    assert fitted(COST, noisy).coef()["elasticity[labor]"] < 0.15
    fit = fitted(dataclasses.replace(COST, output_instruments=clean, cost_instruments=clean), noisy)
    assert_recovers(fit, TRUTH, 0.03)
    share = "labor_share / (labor_share + materials_share)"
    by_bills = fitted(dataclasses.replace(COST, labor_cost_share=share), noisy).coef()
    ratio = by_bills["elasticity[labor]"] / by_bills["elasticity[materials]"]
    assert ratio == pytest.approx(0.25 / 0.6, abs=0.02)


@pytest.mark.slow
def test_the_shifter_tests_find_only_the_margin_effect(with_margins, tmp_path, capsys):
    with_margins.to_csv(file := tmp_path / "panel.csv")
    arguments = [
        "joint-demand",
        str(file),
        "--id=firm",
        "--time=year",
        "--price=log_price",
        *flags(ROLES),
    ]
    assert run(["fit", *arguments, "--shifter-tests", "--json"]) == 0
    tests = json.loads(capsys.readouterr().out)["shifter_tests"]
    assert len(tests) == 5
    # In prices a higher margin looks like a higher cost, so both of those tests reject.
    rejected = {(row["shifter"], row["effect_on"]) for row in tests if row["p_value"] < 0.001}
    assert rejected == {("product", "margin"), ("product", "cost")}


@pytest.mark.parametrize(
    ("demand_elasticity", "process", "product"),
    [
        (6.959, (0.003, 0.003, 0.003, 0.006), (0.096, 0.014, 0.014, 0.028)),
        (2.365, (0.023, 0.024, 0.013, 0.036), None),
        (6.469, (0.006, 0.006, 0.005, 0.011), (0.028, 0.004, 0.004, 0.009)),
        (3.744, (0.007, 0.007, 0.005, 0.012), (0.085, 0.024, 0.023, 0.046)),
        (3.084, (0.015, 0.015, 0.010, 0.025), None),
        (1.571, (0.007, 0.007, 0.002, 0.010), (0.064, 0.042, 0.041, 0.083)),
    ],
)
def test_the_papers_welfare_table_follows_from_its_estimates(demand_elasticity, process, product):
    for gains, row in ((welfare.process_gains, process), (welfare.product_gains, product)):
        if row:
            assert list(gains(demand_elasticity, row[0]).values()) == pytest.approx(
                row[1:], abs=0.001
            )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either average_cost or price"),
        (
            {"average_cost": "c", "margin_shifters": "product"},
            "both demand and the margin.*Give price",
        ),
        (
            {"price": "p", "margin_shifters": "process"},
            "both cost and the margin.*Give average_cost",
        ),
        ({"price": "p", "margin_shifters": "product", "cost_shifters": "product"}, "at most two"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.JointDemand(**ROLES | options)


def test_variables_that_never_vary(frame):
    with pytest.raises(jm.InputError, match="The shifter process never varies"):
        fitted(COST, frame.assign(process=1.0))
    with pytest.raises(jm.InputError, match="The growth of log_wage never varies"):
        fitted(COST, frame.assign(log_wage=frame.year**2 / 100))
    with pytest.raises(jm.InputError, match=r"log_average_cost never varies.*industry index"):
        fitted(COST, frame.assign(log_average_cost=frame.year**2 / 100))
