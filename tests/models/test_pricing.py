import dataclasses

import numpy as np
import pytest
import statsmodels.formula.api as smf
from specifications import PRICING, assert_recovers, fitted, quietly

import jaxmarkup as jm
from benchmarks.bootstrap_speed import firm_weights
from benchmarks.innovation_monte_carlo import IndexedPrices
from benchmarks.pricing_speed import PAPER
from benchmarks.scipy_pricing import ScipyPricing
from jaxmarkup.results import redrawing

ECONOMY = jm.PricingEconomy(n_firms=120, n_periods=30)
MODEL = jm.DynamicPricing(**PRICING, n_starts=4)
PRECISE = dataclasses.replace(MODEL, more_instruments=True)
PLACEBO = "growth_without_cash_in_placebo"
TRUTH = {
    "elasticity[log_capital]": 0.1,
    "elasticity[log_labor]": 0.3,
    "elasticity[log_materials]": 0.6,
    "labor_adjustment": 1.0,
    "shifter[process]": 0.03,
    "persistence": 0.85,
}


@pytest.fixture(scope="module")
def frame():
    return ECONOMY.frame(0)


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(PRECISE, frame)


@pytest.fixture(scope="module")
def bootstrap(frame):
    return quietly(fitted(dataclasses.replace(MODEL, **PAPER), frame).bootstrap, 8)


def test_the_economy_minimises_cost_and_the_discounted_loss():
    frame = dataclasses.replace(ECONOMY, markup_shock_sd=0.0).frame(0)
    value = frame.true_marginal_cost * np.exp(frame.log_output)
    np.testing.assert_allclose(0.6 * value, np.exp(frame.log_materials + frame.log_materials_price))
    growth = frame.groupby("firm")[["log_labor", "true_log_markup"]].diff()
    shadow_bill = np.exp(frame.log_labor + frame.log_wage + 0.5 * growth.log_labor).dropna()
    np.testing.assert_allclose(0.3 * value[shadow_bill.index], shadow_bill)
    # The Euler equation's error is news: nothing known when the markup is set predicts it.
    change = growth.true_log_markup
    error = (
        frame.true_log_markup
        - frame.true_optimal_log_markup
        + 3 * (change - 0.95 * change.shift(-1))
    )
    formula = "error ~ true_log_markup + market_state + true_optimal_log_markup"
    assert smf.ols(formula, frame.assign(error=error)).fit().tvalues.abs().max() < 4


def test_it_recovers_the_truth_in_any_units(fit, frame):
    assert_recovers(fit, TRUTH | {"mean_log_markup": frame.true_log_markup.mean()}, 0.04)
    rows = fit.observations()
    assert rows.log_markup.corr(frame.true_log_markup) > 0.98
    assert rows.productivity.corr(frame.true_productivity) > 0.98
    np.testing.assert_allclose(rows.markup * rows.marginal_cost, np.exp(frame.log_price))
    rescaled = frame.assign(log_price=frame.log_price + 4, log_capital=frame.log_capital - 9)
    np.testing.assert_allclose(fitted(PRECISE, rescaled).coef(), fit.coef(), atol=1e-6)


@pytest.mark.slow
def test_a_surveys_noise_and_indices_ruin_the_papers_form_but_not_the_default():
    settings = {"n_firms": 800, "n_periods": 7, "output_shock_sd": 0.08}
    frames = [IndexedPrices(**settings, labor_adjustment_cost=0.0).frame(seed) for seed in range(6)]
    model, frame = dataclasses.replace(MODEL, labor_adjustment=False), frames[0]
    papers, defaults = (
        [fitted(form, panel).coef()["elasticity[log_labor]"] for panel in frames]
        for form in (dataclasses.replace(model, **PAPER), model)
    )
    assert min(papers) < 0.1
    assert np.mean(defaults) == pytest.approx(0.3, abs=0.02) and min(defaults) > 0.25
    by_levels = fitted(dataclasses.replace(model, price_indices=False), frame)
    assert by_levels.coef()["persistence"] < 0.75
    assert any("more than an index" in text for text in by_levels.warnings)
    truth = {name: value for name, value in TRUTH.items() if name != "labor_adjustment"}
    assert_recovers(fitted(model, frame), truth, 0.1)


@pytest.mark.slow
def test_the_default_instruments_recover_the_truth(frame):
    fit = fitted(MODEL, frame)
    assert_recovers(fit, TRUTH | {"mean_log_markup": frame.true_log_markup.mean()}, 0.15)
    assert not any("index" in text for text in fit.warnings)
    with pytest.raises(jm.InputError, match="Without the default instruments"):
        dataclasses.replace(MODEL, default_instruments=False)


@pytest.mark.slow
def test_the_fit_and_its_draws_equal_a_numpy_implementation(bootstrap, frame):
    baseline, start = ScipyPricing(frame), bootstrap.coef()[MODEL._start_names].to_numpy()
    estimates, j_statistic, centre = baseline.solve(np.ones(120), start + 0.02)
    np.testing.assert_allclose(estimates, start, atol=1e-4)
    assert bootstrap.fit.groups().loc[0, ["j_statistic", "j_df"]].tolist() == pytest.approx(
        [j_statistic, 14], rel=1e-3
    )
    drawn = baseline.solve(firm_weights(120, 1)[0], start, centre)[0]
    np.testing.assert_allclose(
        bootstrap.draws().loc[0, MODEL._start_names].astype(float), drawn, atol=1e-3
    )


@pytest.mark.slow
def test_rivers_vuong_favours_dynamic_pricing_only_if_markups_persist(fit, frame):
    static = dataclasses.replace(PRECISE, pricing="static", lagged_markup="measured")
    assert jm.rivers_vuong(fit, fitted(static, frame)).statistic[0] < -4
    fresh = dataclasses.replace(ECONOMY, markup_adjustment_cost=0.0).frame(0)
    right = fitted(static, fresh)
    assert_recovers(right, TRUTH | {"markup_shifter[market_state]": 0.06}, 0.06)
    noise = np.random.default_rng(0).normal(0, 0.2, len(fresh))
    noisy = fitted(static, fresh.assign(log_revenue=fresh.log_revenue + noise))
    assert (noisy.observations().log_markup < 0).mean() > 0.02
    assert noisy.coef()["negative_log_markup_share"] == 0
    assert jm.rivers_vuong(fitted(PRECISE, fresh), right).statistic[0] > -1.96
    with pytest.raises(jm.InputError, match="different rows"):
        jm.rivers_vuong(fit, fitted(PRECISE, frame[1:]))


@pytest.mark.slow
def test_static_pricing_keeps_the_noise_in_revenue_out_of_lagged_productivity():
    exact = {"markup_adjustment_cost": 0.0, "markup_shock_sd": 0.0, "output_shock_sd": 0.1}
    frame = dataclasses.replace(ECONOMY, **exact).frame(0)
    static = dataclasses.replace(MODEL, pricing="static", margin_lag=1)
    assert_recovers(fitted(static, frame), {"persistence": 0.85}, 0.03)
    measured = fitted(dataclasses.replace(static, lagged_markup="measured"), frame)
    assert measured.coef()["persistence"] < 0.7


def test_the_decomposition_equals_weighted_means_and_adds_up(fit, frame):
    weighted = fitted(PRECISE, frame.assign(sampled=1 + frame.firm % 3))
    split = jm.decompose_prices(weighted, weights="sampled", expected=False)
    growth = split.growth().pivot(index="innovation", columns="component", values="estimate")
    np.testing.assert_allclose(
        growth.input_cost + growth.productivity + growth.markup, growth.price
    )
    firms = frame.join(fit.observations().log_markup).groupby("firm")
    size = (np.exp(firms.log_revenue.shift(2)) * (1 + frame.firm % 3)).dropna()
    only_process = (firms.process.shift() == 1) & (firms["product"].shift() == 0)
    innovators = size[only_process]
    assert growth.markup["process"] == pytest.approx(
        np.average(firms.log_markup.diff()[innovators.index], weights=innovators)
    )
    assert split.left_out == 2 * 120

    aggregate = split.aggregate().set_index("term").estimate
    assert aggregate.price_growth == pytest.approx(
        np.average(firms.log_price.diff()[size.index], weights=size)
    )
    relative = growth.productivity["process"] - growth.productivity["none"]
    assert aggregate["productivity[process]"] == pytest.approx(
        relative * innovators.sum() / size.sum()
    )
    assert aggregate.filter(like="effect[").sum() == pytest.approx(aggregate.innovation_effect)
    assert (
        aggregate.growth_without_cash_in
        < aggregate.price_growth
        < aggregate.growth_without_process_innovation
    )
    assert split.strategies().set_index("innovation").strategy["process"] == "cash-in"
    assert "cash-in" in repr(split)


def test_expected_components_leave_the_price_equations_error(fit):
    split = jm.decompose_prices(fit)
    effects = split.effects().set_index(["innovation", "component"]).estimate
    assert effects["process", "productivity"] == pytest.approx(-0.03, abs=0.01)
    assert 0 < abs(effects["process", "residual"]) < 0.01
    cycle = split.by_market_state().query("component == 'markup'").estimate
    assert cycle.is_monotonic_increasing


@pytest.mark.slow
def test_intervals_use_each_draws_own_rows(bootstrap):
    def mean(rows):
        values = rows.values["expected_log_markup"]
        return np.ma.average(np.ma.masked_invalid(values), weights=rows.weights)

    means = redrawing.evaluate(bootstrap, ["expected_log_markup"], mean)[1]
    np.testing.assert_allclose(means, bootstrap.draws().mean_log_markup)
    table = jm.decompose_prices(bootstrap).aggregate().set_index("term")
    assert (table.draws.drop(PLACEBO) == 8).all() and table.std_error["innovation_effect"] > 0


def test_the_placebo_has_cash_in_from_noise_alone(fit):
    found = jm.decompose_prices(fit).aggregate().set_index("term").estimate
    real, shuffled = found["price_growth"] - found[["growth_without_cash_in", PLACEBO]]
    assert real > 2 * shuffled > 0


@pytest.mark.slow
def test_it_needs_no_innovations_or_adjustment_costs():
    frame = dataclasses.replace(
        ECONOMY, labor_adjustment_cost=0.0, process_effect=0.0, product_effect=0.0
    ).frame(0)
    plain = {"process": None, "product": None, "market_state": None, "labor_adjustment": False}
    fit = fitted(dataclasses.replace(PRECISE, **plain), frame)
    assert_recovers(fit, dict(list(TRUTH.items())[:3]), 0.04)
    assert list(jm.decompose_prices(fit).aggregate().term) == ["price_growth"]
    with pytest.raises(jm.InputError, match="Turn labor_adjustment off"):
        fitted(PRECISE, frame)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(columns="log_price"), "no column 'log_price'"),
        (lambda frame: frame.assign(product=0), "product never varies"),
        (lambda frame: frame.assign(product=1 - frame.process), "product never varies|repeats"),
        (lambda frame: frame.assign(process=2 * frame.process), "must be 0 or 1"),
        (lambda frame: frame.assign(log_wage=frame.log_materials_price), "firm-level input prices"),
    ],
)
def test_bad_data(frame, change, message):
    with pytest.raises(jm.InputError, match=message):
        fitted(PRECISE, change(frame))


@pytest.mark.slow
def test_a_short_panel_is_doubted(fit, frame):
    by_firm = dataclasses.replace(PRECISE, usual_ratio="firm")
    short = fitted(by_firm, frame[frame.year > frame.year.max() - 28])
    assert any("too few periods" in text for text in short.warnings)
    assert not any("too few periods" in text for text in fit.warnings)


def test_warnings_for_a_scale_above_one_and_a_wage_index(frame):
    steep = dataclasses.replace(ECONOMY, materials_elasticity=0.8, markup=2.5).frame(0)
    assert any("clearly above one" in text for text in fitted(PRECISE, steep).warnings)
    indexed = frame.assign(log_wage=frame.log_wage + 1)
    assert any("Give labor_cost_share" in text for text in fitted(PRECISE, indexed).warnings)


def test_the_price_regression_matches_statsmodels(frame):
    roles = {
        key: PRICING[key] for key in ("price", "capital", "wage", "materials_price", "process")
    }
    fit = fitted(jm.PriceRegression(**roles), frame)
    firms = frame.groupby("firm")
    data = (
        firms.diff()
        .assign(process=firms.process.shift(), year=frame.year, firm=frame.firm)
        .dropna()
    )
    expected = smf.ols(
        "log_price ~ log_capital + log_wage + log_materials_price + process + C(year)", data
    ).fit(cov_type="cluster", cov_kwds={"groups": data.firm, "use_correction": False})
    np.testing.assert_allclose(fit.coef(), expected.params[-4:])
    np.testing.assert_allclose(fit.se(), expected.bse[-4:])


@pytest.mark.slow
def test_a_draw_without_the_only_innovator_is_flagged(frame):
    rare = frame.assign(process=frame.process * (frame.firm == frame.firm[frame.process.idxmax()]))
    draws = quietly(fitted(MODEL, rare).bootstrap, 64).draws()
    assert 0.2 < (draws.status == "failed").mean() < 0.55
    assert draws["shifter[process]"].isna().equals(draws.status == "failed")
