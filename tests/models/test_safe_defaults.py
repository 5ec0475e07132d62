"""Each default finds the truth where the option that it replaced does not."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from specifications import GROSS_OUTPUT, assert_recovers, fitted, quietly

import jaxmarkup as jm
from benchmarks.innovation_monte_carlo import JOINT_DEMAND, MODEL, IndexedPrices
from benchmarks.survey_monte_carlo import ROLES
from benchmarks.trade_monte_carlo import HALL, MULTI_PRODUCT, PRODUCTS

CAPITAL, LABOR, MATERIALS = (f"elasticity[log_{x}]" for x in ("capital", "labor", "materials"))


def misses(fit, name, truth):
    return abs(fit.coef()[name] - truth) > 3 * fit.se()[name]


def test_a_second_step_finds_an_effect_that_the_first_stage_lacks():
    economy = jm.MarketEconomy()
    shifters = {"demand_shifters": ["log_wage", "demand_state"]}
    fit = fitted(jm.ACF(**GROSS_OUTPUT | shifters), economy.frame(0))
    boot, truth = quietly(fit.bootstrap, 40), economy.acquisition_effect
    default, purged = (
        jm.SecondStep(boot, fixed_effects="year", keep_shock=keep).premium("acquired").iloc[0]
        for keep in (None, False)
    )
    assert default.shock_kept and abs(default.estimate - truth) < 3 * default.std_error < truth
    assert purged.estimate + 3 * purged.std_error < truth / 2
    for known in "demand_state", "log_capital ^ 2", "productivity":
        assert not jm.SecondStep(fit).regress("log_markup", known).shock_kept.any()


@pytest.mark.slow
def test_multi_product_firms_may_have_demand_shocks_of_their_own():
    frame = dataclasses.replace(PRODUCTS, n_firms=2000, demand_sd=0.3).frame(0)
    truth = {LABOR: 0.25, MATERIALS: 0.6, CAPITAL: 0.15}
    assert_recovers(fitted(MULTI_PRODUCT, frame), truth, 0.03)
    lagged = fitted(dataclasses.replace(MULTI_PRODUCT, method="dynamic-panel"), frame)
    assert misses(lagged, LABOR, 0.25)


@pytest.mark.slow
def test_multi_product_declines_if_markets_do_not_move_or_the_bills_differ_in_units():
    with pytest.raises(jm.InputError, match=r"Rivals' sales move .* the dynamic-panel method"):
        fitted(MULTI_PRODUCT, dataclasses.replace(PRODUCTS, market_size_sd=0.0).frame(0))
    with pytest.raises(jm.InputError, match="in the same units"):
        fitted(MULTI_PRODUCT, PRODUCTS.frame(0).eval("log_labor = log_labor - log(1000)"))


@pytest.mark.slow
def test_investment_cures_noisy_capital_and_costs_no_row():
    sizes = {"n_industries": 1, "fewest_firms": 20_000, "most_firms": 20_000}
    frame = jm.SurveyEconomy(**sizes, capital_error_sd=0.3).frame(0)
    assert (frame.investment == 0).any()
    truth, plain = frame[f"true_{CAPITAL}"].iloc[0], fitted(jm.DynamicPanel(**ROLES), frame)
    fit = fitted(jm.DynamicPanel(**ROLES, investment="log(investment)"), frame)
    assert misses(plain, CAPITAL, truth)
    assert_recovers(fit, {CAPITAL: truth}, 0.03)
    assert fit.groups().n_obs.item() == plain.groups().n_obs.item()


@pytest.mark.parametrize("model", [jm.ACF, jm.LP, jm.Wooldridge])
def test_investment_reaches_the_estimator_that_needs_no_proxy(model):
    given = model(**ROLES, proxy="log_materials", investment="log(investment)")
    assert given._without_proxy.investment == "log(investment)"
    assert jm.OP(**ROLES, proxy="log(investment)")._without_proxy.investment == "log(investment)"


@pytest.mark.slow
def test_the_markup_may_absorb_input_prices():
    frame = jm.InnovationEconomy(n_firms=4000, pass_through=0.2).frame(0)
    name = "inverse_demand_elasticity"
    assert_recovers(fitted(JOINT_DEMAND, frame), {name: 0.25, "elasticity[labor]": 0.25}, 0.02)
    complete = fitted(dataclasses.replace(JOINT_DEMAND, slow_pass_through=False), frame)
    assert misses(complete, name, 0.25) and "pass a change in cost on" in repr(complete)


@pytest.mark.slow
def test_pricing_detects_indices_and_whether_firms_share_a_ratio():
    def same(frame, **options):
        stated = fitted(dataclasses.replace(MODEL, **options), frame)
        pd.testing.assert_series_equal(fitted(MODEL, frame).coef(), stated.coef(), atol=1e-6)

    sizes = {"n_firms": 400, "n_periods": 7}
    same(jm.PricingEconomy(**sizes).frame(0), price_indices=False, usual_ratio="group")
    frame = IndexedPrices(**sizes).frame(0)
    frame["log_wage"] += np.sin(frame.firm)
    same(frame, price_indices=True, usual_ratio="firm")


@pytest.mark.parametrize("control", ["markov", "selection", "acf"])
def test_histories_are_refused_where_they_are_biased(control):
    with pytest.raises(jm.InputError, match="Use the difference or labor-state control"):
        dataclasses.replace(HALL, control=control, histories="starter")
    assert dataclasses.replace(HALL, control=control, histories="starter", biased_histories=True)


def curved_economy(n_firms=20_000, n_periods=5):
    """Price takers whose wage nobody records, and whose productivity has a cubic law."""
    random, rows = np.random.default_rng(0), []
    productivity, wage, capital = np.zeros((3, n_firms))
    for year in range(-20, n_periods):
        news = random.normal(size=(4, n_firms))
        capital = 0.6 * capital + 0.5 * productivity + 0.3 * news[0]
        productivity = np.polyval([-1.2, -0.8, 0.8, 0], productivity) + 0.12 * news[1]
        wage = 0.3 * wage + 0.1 * news[2]
        labor = (productivity + 0.3 * capital - wage) / (1 - 0.6)
        output = 0.6 * labor + 0.3 * capital + productivity + 0.1 * news[3]
        columns = {"y": output, "l": labor, "k": capital, "firm": np.arange(n_firms)}
        rows.append(pd.DataFrame(columns).assign(year=year))
    return pd.concat(rows, ignore_index=True).query("year >= 0")


@pytest.mark.slow
def test_a_curved_law_needs_no_proxy_either():
    frame, model = curved_economy(), jm.DynamicPanel(output="y", free="l", state="k")
    fit = fitted(dataclasses.replace(model, markov_degree=3), frame)
    assert_recovers(fit, {"elasticity[l]": 0.6, "elasticity[k]": 0.3}, 0.02)
    assert fit.groups().j_p_value.item() > 0.01
    assert misses(fitted(model, frame), "elasticity[l]", 0.6)
