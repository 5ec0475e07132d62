import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from specifications import assert_recovers, quietly

import jaxmarkup as jm
from benchmarks.trade_monte_carlo import MULTI_PRODUCT, TWO_STAGES
from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.panels.selection import select
from jaxmarkup.economics.allocation import allocate
from jaxmarkup.gmm.system import MomentSystem
from jaxmarkup.simulation.samples import sample_of

ECONOMY = jm.MultiProductEconomy(n_firms=800, n_products=10)
TRUTH = {
    "elasticity[log_labor]": 0.25,
    "elasticity[log_materials]": 0.6,
    "elasticity[log_capital]": 0.15,
}
PLAIN = dataclasses.replace(MULTI_PRODUCT, selection=False)


def panel(frame):
    return jm.Panel(frame, id="firm", time="year", product="product")


def fitted(model, frame):
    return quietly(model.fit, panel(frame))


@pytest.fixture(scope="module")
def frame():
    return ECONOMY.frame(0)


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(MULTI_PRODUCT, frame)


def test_the_product_column_is_found_in_any_letter_case(frame):
    spelt = select(panel(frame.rename(columns={"product": "Product"})), PLAIN._needs(), None, None)
    plain = select(panel(frame), PLAIN._needs(), None, None)
    np.testing.assert_array_equal(spelt.groups[0].rows, plain.groups[0].rows)


def test_the_economy_minimises_cost_product_by_product(frame):
    planned = frame.log_output - frame.true_output_shock
    spent = frame.log_materials_cost + np.log(frame.true_input_share)
    np.testing.assert_allclose(
        np.log(0.6) + frame.log_price + planned - spent, frame.true_log_markup
    )
    inputs = 0.25 * frame.log_labor + 0.6 * frame.log_materials + 0.15 * frame.log_capital
    left = (
        planned
        - inputs
        - np.log(frame.true_input_share)
        + frame.true_log_input_price
        - frame.true_productivity
    )
    assert left.groupby(frame["product"]).std().max() < 1e-12


def test_the_economys_market_shares_are_what_a_statistician_would_compute(frame):
    shares = jm.market_shares(panel(frame), "exp(log_price + log_output)")
    np.testing.assert_allclose(frame.log_market_share, np.log(shares), atol=1e-12)
    np.testing.assert_allclose(
        frame.log_market_size, frame.log_price + frame.log_output - np.log(shares), atol=1e-12
    )


@pytest.mark.slow
def test_each_firms_moments_are_the_derivative_in_its_weight(frame):
    sample = select(panel(frame), MULTI_PRODUCT._needs(), None, None).groups[0].sample
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(sample.weights))

    def both(sample, weights):
        problem = MULTI_PRODUCT._prepare(sample)
        context = problem.context(weights)
        point = 0.3 * jnp.ones(problem.starts(1, context).shape[1] + problem.n_linear)
        at = point, weights, context
        return problem.cluster_moments(*at), MomentSystem.cluster_moments(problem, *at)

    found, expected = jax.device_get(Program(both)(sample, weights, brief=True))
    np.testing.assert_allclose(found, expected, atol=1e-8 * abs(expected).max())


def test_it_recovers_elasticities_shares_and_markups(fit, frame):
    assert_recovers(fit, TRUTH | {"mean_log_markup": frame.true_log_markup.mean()}, 0.05)
    assert fit.groups().verdict[0] == "sound"
    rows, several = fit.observations(), frame.true_input_share < 1
    # The output shock stays in the allocation, which must still beat one by revenue.
    revenue = np.exp(frame.log_price + frame.log_output)
    by_revenue = revenue / revenue.groupby([frame.firm, frame.year]).transform("sum")
    ours, naive = (
        (shares - frame.true_input_share)[several] for shares in (rows.input_share, by_revenue)
    )
    assert ours.abs().mean() < 0.6 * naive.abs().mean()
    assert rows.log_markup[several].corr(frame.true_log_markup) > 0.9
    assert rows.productivity.corr(frame.true_productivity + frame.true_output_shock) > 0.95
    np.testing.assert_allclose(rows.groupby(["firm", "year"]).input_share.sum(), 1)
    np.testing.assert_allclose(rows.markup * rows.marginal_cost, np.exp(frame.log_price))


def test_cobb_douglas_shares_have_their_closed_form(fit, frame):
    rows, estimates = fit.observations(), fit.coef()
    quality = frame[["log_price", "log_market_share"]]
    quality -= quality.groupby([frame["product"], frame.year]).transform("mean")
    terms = frame[["log_labor", "log_materials", "log_capital"]].join(quality)
    left = frame.log_output - terms @ estimates.filter(regex="^(elasticity|quality_c)").to_numpy()
    left -= frame["product"].map(left[frame.true_input_share == 1].groupby(frame["product"]).mean())
    size = np.exp(left / estimates["returns_to_scale"])
    np.testing.assert_allclose(
        rows.input_share, size / size.groupby([frame.firm, frame.year]).transform("sum")
    )


@pytest.mark.slow
def test_without_the_input_price_control_it_is_biased(frame):
    found = fitted(
        dataclasses.replace(PLAIN, input_price_control=False, method="dynamic-panel"), frame
    ).coef()
    assert max(abs(found[name] - value) for name, value in TRUTH.items()) > 0.15


@pytest.mark.slow
def test_the_papers_two_stages_say_that_market_shares_bias_them(frame):
    fit = fitted(dataclasses.replace(TWO_STAGES, n_starts=4, markov_degree=1), frame)
    assert max(abs(fit.coef()[name] - value) for name, value in TRUTH.items()) > 0.1
    for phrase in ("take the quality controls as exact", "part of a shifter's effect"):
        assert any(phrase in text for text in fit.warnings)


@pytest.mark.slow
def test_a_start_may_give_the_coefficients(fit, frame):
    started = quietly(MULTI_PRODUCT.fit, panel(frame), start=TRUTH)
    np.testing.assert_allclose(started.coef(), fit.coef(), atol=1e-6)


@pytest.mark.slow
def test_the_translog_follows_each_firms_elasticities():
    frame = dataclasses.replace(ECONOMY, substitution_elasticity=0.6).frame(0)
    fit = fitted(dataclasses.replace(MULTI_PRODUCT, technology="translog", n_starts=4), frame)
    assert len(fit.coef().filter(like="centered_coefficient")) == 10
    assert_recovers(fit, TRUTH | {"mean_log_markup": frame.true_log_markup.mean()}, 0.1)
    name = "elasticity[log_materials]"
    assert fit.observations()[name].corr(frame[f"true_{name}"]) > 0.9
    solved = fit.observations().dropna(subset="input_share")
    np.testing.assert_allclose(solved.groupby(["firm", "year"]).input_share.sum(), 1)


@pytest.mark.slow
def test_pass_through_is_found_where_it_is_incomplete():
    frame = dataclasses.replace(ECONOMY, pass_through=0.7).frame(0)
    step = jm.SecondStep(fitted(MULTI_PRODUCT, frame), fixed_effects=["firm^product", "year"])
    found = quietly(step.pass_through, instruments="lag(productivity)").iloc[0]
    assert abs(found.estimate - 0.7) < 4 * found.naive_std_error < 0.2


@pytest.mark.slow
def test_policy_effects_add_up_with_bootstrap_intervals(fit):
    bootstrap = quietly(fit.bootstrap, 32)
    np.testing.assert_allclose(bootstrap.se(), fit.se(), rtol=0.5)
    step = jm.SecondStep(bootstrap, fixed_effects=["firm^product", "year"])
    price, cost, markup = step.policy_effects("tariff").itertuples()
    assert cost.estimate + markup.estimate == pytest.approx(price.estimate)
    assert markup.estimate == pytest.approx(0.1, abs=4 * markup.std_error)
    assert markup.std_error < 0.04


@pytest.mark.slow
def test_rows_that_cannot_be_allocated_are_named_and_counted(frame):
    several = frame[frame.true_input_share < 1].sort_values(["firm", "year"]).index
    changed = frame.copy()
    changed.loc[several[0], "product"], changed.loc[several[2], "log_price"] = 99, np.nan
    fit = fitted(dataclasses.replace(MULTI_PRODUCT, assume_shares=False), changed)
    assert list(frame.index[fit.observations().markup.isna()]) == sorted(several[:4])
    assert any("No firm makes only product 99" in text for text in fit.warnings)
    assert any("1 rows have no markup, because another" in text for text in fit.warnings)


@pytest.mark.slow
def test_a_product_never_made_alone_and_a_firm_in_two_sectors_keep_their_markups():
    frame = dataclasses.replace(ECONOMY, n_firms=1600).frame(0)
    frame["sector"] = frame["product"] % 2
    second = frame.tariff != frame.core_tariff
    frame.loc[second & (frame["product"] == 1), "product"] = 99
    fit = quietly(MULTI_PRODUCT.fit, panel(frame), by="sector")
    rows, several = fit.observations(), frame.true_input_share < 1
    spans = frame.groupby(["firm", "year"]).sector.transform("nunique") == 2
    orphaned = (frame["product"] == 99).groupby([frame.firm, frame.year]).transform("any")
    assert (rows.allocation_assumed == 1).equals(spans | orphaned)
    assert rows.markup[several].notna().mean() > 0.99
    assert (rows.input_share - frame.true_input_share)[spans | orphaned].abs().mean() < 0.03
    assert any("rest in part on revenue shares" in text for text in fit.warnings)


def test_too_few_single_product_firms_get_only_advice_that_can_work(frame):
    def refusal(rows, **options):
        with pytest.raises(jm.InputError) as caught:
            fitted(dataclasses.replace(PLAIN, **options), rows)
        return str(caught.value)

    alone = frame.groupby(["firm", "year"]).firm.transform("size") == 1
    none = refusal(frame[~alone])
    assert "No firm makes just one product" in none and "firms' totals" in none
    assert "first_stage_degree" not in none and "Pool groups" not in none
    always = frame.firm[alone.groupby(frame.firm).transform("all") & (frame.year == 1)]
    brief = frame.firm.isin(always) & (frame.year <= 2)
    few, more = (frame[~alone | (brief & frame.firm.isin(always[:n]))] for n in (3, 35))
    assert "firms' totals" in refusal(few)
    assert "lower first_stage_degree" in refusal(more)
    assert "firms' totals" in refusal(more, method="two-stages", technology="translog")
    assert "lower min_spell" in refusal(more, min_spell=3)


def test_bad_data(frame):
    several = frame.true_input_share < 1
    with pytest.raises(
        jm.InputError, match=r"log_labor differs between a firm's products.*product"
    ):
        fitted(MULTI_PRODUCT, frame.assign(log_labor=frame.log_labor + frame.true_input_share))
    never_add = frame.assign(firm=frame.firm + 800 * several)
    with pytest.raises(jm.InputError, match="no exits to explain"):
        fitted(MULTI_PRODUCT, never_add)
    tomorrow = several.groupby([frame.firm, frame["product"]]).shift(-1, fill_value=False)
    separated = fitted(MULTI_PRODUCT, frame.assign(core_tariff=frame.core_tariff + 50 * tomorrow))
    assert any("predicts some of the" in text for text in separated.warnings)
    with pytest.raises(jm.InputError, match="log_price is constant"):
        fitted(MULTI_PRODUCT, frame.assign(log_price=frame["product"] / 7))
    with pytest.raises(jm.InputError, match="product='product'"):
        MULTI_PRODUCT.fit(jm.Panel(frame[~several], id="firm", time="year"))


@pytest.mark.slow
def test_many_products_cost_no_dummies():
    frame = dataclasses.replace(ECONOMY, n_firms=6000, n_products=1500).frame(0)
    fit = fitted(PLAIN, frame)
    assert frame["product"].nunique() > 1480
    assert fit.observations().log_markup.notna().mean() > 0.95
    assert any("markets of fewer than 10 firms" in text for text in fit.warnings)


def test_the_sample_on_the_device_is_the_one_from_the_frame(x64):
    simulation, needs = ECONOMY._draw(jax.random.key(0)), MULTI_PRODUCT._needs()
    expected = select(panel(simulation.to_frame()), needs, None, None).groups[0]
    sample = jax.device_get(jax.jit(sample_of, static_argnums=(1, 2))(simulation, needs, ())[0])
    rows = np.flatnonzero(sample.present)[expected.rows]
    np.testing.assert_array_equal(sample.usable[rows], expected.sample.usable)
    for ours, theirs in zip(sample.products, expected.sample.products, strict=True):
        np.testing.assert_array_equal(pd.factorize(ours[rows])[0], pd.factorize(theirs)[0])


def test_corners_and_other_solutions_are_flagged(x64):
    # The second firm's output is bounded below, so no share explains so small a product.
    def produces(log_share):
        return log_share + jnp.array([0, 0, 0.25, 0.25, 0.1, 0.1]) * log_share**2

    output, cell = jnp.log(jnp.array([1, 3, 1, 1e3, 1, 1])), jnp.arange(6) // 2
    found = jax.jit(allocate, static_argnums=0)(produces, output, cell, jnp.ones(6, bool))
    np.testing.assert_allclose(np.exp(found.log_share[:2]), [0.25, 0.75])
    assert found.solved.tolist() == [True, True, False, False, True, True]
    assert found.ambiguous.tolist() == [False] * 4 + [True] * 2
