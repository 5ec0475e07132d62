import dataclasses

import numpy as np
import pytest

import jaxmarkup as jm

ECONOMY = jm.SurveyEconomy(n_industries=30, fewest_firms=300)
INPUTS = ["log_labor", "log_materials", "log_capital"]


@pytest.fixture(scope="module")
def frame():
    return ECONOMY.frame(0)


def test_firms_minimise_cost_and_the_accounts_agree(frame):
    planned_sales = frame.sales / np.exp(frame.true_output_shock)
    for name, bill in (("log_labor", frame.wage_bill), ("log_materials", frame.materials_cost)):
        implied = frame[f"true_elasticity[{name}]"] * planned_sales / bill
        np.testing.assert_allclose(implied, frame.true_markup)
    explained = sum(frame[f"true_elasticity[{name}]"] * frame[name] for name in INPUTS)
    constant = frame.log_output - explained - frame.true_productivity - frame.true_output_shock
    assert constant.groupby(frame.industry).std().max() < 1e-12
    both = frame.merge(frame.assign(year=frame.year - 1), on=["firm", "year"], suffixes=("", "_2"))
    np.testing.assert_allclose(both.capital_stock_2, 0.88 * both.capital_stock + both.investment)


def test_translog_firms_with_lasting_productivity_minimise_cost_too():
    settings = {"substitution_elasticity": 0.4, "wage_sd": 0.5, "fixed_productivity_sd": 0.3}
    frame = dataclasses.replace(ECONOMY, **settings).frame(0).query("industry == 1")
    labor, materials, capital = (frame[f"true_elasticity[{name}]"] for name in INPUTS)
    np.testing.assert_allclose(labor / materials, frame.wage_bill / frame.materials_cost)
    # One translog gives every firm's output, and its slope is each firm's elasticity.
    mix = frame.log_labor - frame.log_materials
    rest = frame.log_output - frame.true_productivity - frame.true_output_shock
    rest -= capital * frame.log_capital + (labor + materials) * frame.log_materials
    curve = np.polynomial.Polynomial.fit(mix, rest, 2)
    np.testing.assert_allclose(curve(mix), rest, atol=1e-8)
    np.testing.assert_allclose(curve.deriv()(mix), labor, atol=1e-8)
    assert labor.std() > 0.03 and frame.true_productivity.std() > 0.3


def test_industries_differ_and_firms_come_and_go(frame):
    industries = frame.groupby("industry")
    assert industries.firm.nunique().agg(["min", "max"]).tolist() == pytest.approx(
        [300, 1500], 0.02
    )
    assert industries["true_elasticity[log_materials]"].first().nunique() == 30
    assert np.ptp(industries.true_markup.median()) > 0.45
    years = frame.groupby("firm").year.agg(["min", "max", "size"])
    assert (years["min"] > 1).mean() > 0.15 and (years["max"] < 5).mean() > 0.1
    assert (years["max"] - years["min"] + 1 > years["size"]).mean() > 0.04
    exits = frame[frame.exit == 1]
    assert (exits.year.to_numpy() == years["max"][exits.firm]).all()
    assert exits.sales.median() < 0.7 * frame.sales.median()


def test_only_reported_capital_holds_its_error(frame):
    noisy = dataclasses.replace(ECONOMY, capital_error_sd=0.3).frame(0)
    assert (noisy.log_capital - frame.log_capital).std() == pytest.approx(0.3, rel=0.02)
    changed = [name for name in frame if not np.allclose(frame[name], noisy[name])]
    assert changed == ["capital_stock", "log_capital"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fewest_firms": 2000}, "most_firms is 1500, but fewest_firms is larger"),
        ({"highest_markup": 1.01}, "lowest_markup is larger"),
        ({"n_industries": 0}, "n_industries must be between"),
        ({"gap_probability": 1.0}, "some firms must answer"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(jm.InputError, match=message):
        jm.SurveyEconomy(**settings)
