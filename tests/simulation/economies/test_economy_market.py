"""The market economy against the firm's profit, written out again in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarkup import MarketEconomy

INPUTS = ("log_capital", "log_labor", "log_materials")
WEIGHTS = np.array([0.15, 0.3, 0.55])
POWER = 1 - 1 / 0.6  # of the CES, at the default elasticity of substitution
ALL_SHOCKS = {"markup_sd": 0.04, "unobserved_demand_sd": 0.2, "labor_augmenting_sd": 0.15}
STRUCTURES = {
    "cobb-douglas": {},
    "translog": {"technology": "translog", "revenue_only": True},
    "ces": {"technology": "ces", "predetermined_labor": True},
}
# Each program runs only a few times, so optimising it would cost more than it saves.
compiled = jax.jit(
    lambda economy, keys: jax.vmap(economy.simulate)(keys),
    compiler_options={"xla_backend_optimization_level": 0},
)


def draw(**settings):
    """Four panels from one mapped call with traced settings, stacked into 4,000 firms."""
    with jax.enable_x64(True):
        economy = jax.tree.map(jnp.asarray, MarketEconomy(**settings))
        batch = compiled(economy, jax.random.split(jax.random.key(0), 4))
    panel = {name: np.concatenate(value) for name, value in (batch.latent | batch.columns).items()}
    return panel | {
        "observed": np.concatenate(batch.observed),
        "inputs": np.stack([panel[name] for name in INPUTS], axis=-1),
        "truth": {name: float(np.asarray(value)[0]) for name, value in batch.truth.items()},
        "columns": set(batch.columns),
    }


@pytest.fixture(
    scope="module", params=["cobb-douglas", "translog", pytest.param("ces", marks=pytest.mark.slow)]
)
def technology(request):
    return request.param


@pytest.fixture(scope="module")
def panel(technology):
    return draw(**STRUCTURES[technology], **ALL_SHOCKS)


def output(technology, panel, inputs):
    inputs = inputs + panel["labor_augmenting_productivity"][..., None] * [0, 1, 0]
    if technology == "ces":
        return panel["productivity"] + np.log(np.exp(POWER * inputs) @ WEIGHTS) / POWER
    value = panel["productivity"] + inputs @ WEIGHTS
    if technology == "translog":
        for i, j in [(0, 1), (0, 2), (1, 2)]:
            value += POWER * WEIGHTS[i] * WEIGHTS[j] * (inputs[..., i] - inputs[..., j]) ** 2 / 2
    return value


def sales(technology, panel, inputs):
    quantity = output(technology, panel, inputs)
    demand_elasticity = panel["markup"] / (panel["markup"] - 1)
    return np.exp(quantity + (panel["demand"] - quantity) / demand_elasticity)


def profit(technology, panel, inputs):
    labor = np.exp(panel["log_wage"] + inputs[..., 1])
    materials = np.exp(panel["log_materials_price"] + inputs[..., 2])
    return sales(technology, panel, inputs) - labor - materials


def derivative(function, technology, panel, place):
    """By a complex step, which is exact to rounding."""
    return function(technology, panel, panel["inputs"] + 1e-20j * np.eye(3)[place]).imag / 1e-20


def autocorrelation(series):
    return np.corrcoef(series[:, 1:].ravel(), series[:, :-1].ravel())[0, 1]


def test_flexible_inputs_maximise_profit(technology, panel):
    best = profit(technology, panel, panel["inputs"])
    for place in [2] if technology == "ces" else [1, 2]:
        slope = derivative(profit, technology, panel, place)
        assert np.abs(slope / sales(technology, panel, panel["inputs"])).max() < 1e-10
        for step in (-0.05, 0.05):
            moved = panel["inputs"] + step * np.eye(3)[place]
            assert (profit(technology, panel, moved) < best).all()


def test_capital_pays_its_way_when_the_forecast_comes_true(technology):
    certain = {name: 0.0 for name in vars(MarketEconomy()) if name.endswith("_sd")}
    certain |= {"capital_price_sd": 0.25, "acquired_share": 0.0}
    panel = draw(**STRUCTURES[technology], **certain)
    capital = panel["log_capital"]
    investment = capital[:, 1:] + 0.5 * np.diff(capital)
    np.testing.assert_allclose(panel["log_investment"][:, :-1], investment, atol=1e-12)
    cost = np.exp(panel["log_capital_price"][:, :-1] + investment)
    np.testing.assert_allclose(derivative(sales, technology, panel, 0)[:, 1:], cost, rtol=1e-10)
    assert np.abs(derivative(profit, technology, panel, 1)).max() < 1e-10


def test_elasticities_are_those_of_the_technology(technology, panel):
    for place, name in enumerate(INPUTS):
        slope = derivative(output, technology, panel, place)
        np.testing.assert_allclose(panel[f"elasticity[{name}]"], slope, atol=1e-12)
    assert (panel["short_run_scale"].std() > 0.03) == (technology != "cobb-douglas")


def test_markup_identities(panel):
    shock, markup = panel["output_shock"], panel["markup"]
    margin = panel["log_revenue"] - panel["log_variable_cost"]
    expected = panel["log_markup"] - np.log(panel["short_run_scale"]) + shock
    np.testing.assert_allclose(margin, expected, atol=1e-10)
    ratio = panel["elasticity[log_materials]"] / (panel["materials_share"] * np.exp(shock))
    np.testing.assert_allclose(ratio, markup, rtol=1e-10)
    np.testing.assert_allclose(np.exp(panel["log_price"]) / panel["marginal_cost"], markup)
    wage_bill = panel["log_wage"] + panel["log_labor"]
    np.testing.assert_allclose(panel["labor_share"], np.exp(wage_bill - panel["log_revenue"]))
    assert markup.min() > 1
    effect = np.log(panel["advertising"] / (0.1 * (1 - 1 / markup))) + shock
    assert effect.std() == pytest.approx(0.05, rel=0.1)


def test_output_is_quantity_unless_only_revenue_is_seen(technology, panel):
    quantity = output(technology, panel, panel["inputs"]) + panel["output_shock"]
    np.testing.assert_allclose(panel["log_revenue"], quantity + panel["log_price"], atol=1e-12)
    revenue_only = technology == "translog"
    assert ("log_price" in panel["columns"]) != revenue_only
    price = panel["log_price"][:1000]
    expected = quantity[:1000] + revenue_only * (price - price.mean(axis=0))
    np.testing.assert_allclose(panel["log_output"][:1000], expected, atol=1e-12)


def test_only_flexible_inputs_respond_to_news(technology, panel):
    news = (panel["productivity"][:, 1:] - 0.9 * panel["productivity"][:, :-1]).ravel()
    responds = [abs(np.corrcoef(news, panel[name][:, 1:].ravel())[0, 1]) > 0.02 for name in INPUTS]
    assert responds == [False, technology != "ces", True]


def test_shocks_have_the_stated_moments():
    panel = draw(**ALL_SHOCKS, markup_persistence=0.2)
    shifters = 0.05 * panel["demand_state"] + 0.04 * panel["acquired"]
    for series, persistence, sd in [
        (panel["productivity"], 0.9, 0.2),
        (panel["labor_augmenting_productivity"], 0.8, 0.15),
        (panel["demand_state"], 0.6, 0.4),
        (panel["demand"] - panel["demand_state"], 0.6, 0.2),
        (panel["log_markup"] - shifters, 0.2, 0.04),
        (panel["log_wage"], 0.5, 0.25),
        (panel["log_materials_price"], 0.4, 0.2),
        (panel["log_capital_price"], 0.3, 0.25),
        (panel["output_shock"], 0.0, 0.1),
    ]:
        assert autocorrelation(series) == pytest.approx(persistence, abs=0.02)
        assert series.std() == pytest.approx(sd, rel=0.035)


def test_acquisition_is_a_lasting_step_in_the_markup():
    panel, without = draw(), draw(acquired_share=0.0)
    acquired = panel["acquired"]
    np.testing.assert_allclose(
        panel["log_markup"] - without["log_markup"], 0.04 * acquired, atol=1e-12
    )
    assert not acquired[:, 0].any()
    assert (np.diff(acquired) >= 0).all()
    np.testing.assert_allclose(acquired.mean(axis=0), np.linspace(0, 0.3, 10), atol=0.03)


def test_the_unproductive_exit_for_good():
    assert draw()["observed"].all()
    panel = draw(exit_quantile=0.05)
    observed, leaves = panel["observed"], panel["exit"] == 1
    assert observed[:, 0].all()
    assert 0.3 < observed[:, -1].mean() < 0.9
    np.testing.assert_array_equal(observed[:, 1:], (observed & ~leaves)[:, :-1])
    assert not leaves[~observed].any()
    assert panel["productivity"][leaves].mean() < panel["productivity"][observed].mean() - 0.1
    assert all(np.isfinite(panel[name]).all() for name in panel["columns"])


def test_truth_summarises_the_observed_rows():
    panel = draw(**STRUCTURES["translog"], exit_quantile=0.1)
    observed, truth = panel["observed"][:1000], panel["truth"]
    for name, column, summary in [
        ("elasticity[log_labor]", "elasticity[log_labor]", np.mean),
        ("short_run_scale", "short_run_scale", np.mean),
        ("mean_log_markup", "log_markup", np.mean),
        ("median_markup", "markup", np.median),
    ]:
        assert truth[name] == pytest.approx(summary(panel[column][:1000][observed]), rel=1e-12)
    total = sum(truth[f"elasticity[{name}]"] for name in INPUTS)
    assert truth["returns_to_scale"] == pytest.approx(total)


def test_leaving_acquisition_out_of_the_first_stage_hides_its_effect():
    panel = draw()
    acquired = panel["acquired"].ravel()

    def estimated_effect(*shifters):
        names = (*INPUTS, "log_wage", "log_materials_price", "demand_state", *shifters)
        design = np.column_stack([np.ones(acquired.size), *(panel[n].ravel() for n in names)])
        observed = panel["log_output"].ravel()
        residual = observed - design @ np.linalg.lstsq(design, observed)[0]
        return np.polyfit(acquired, -np.log(panel["materials_share"].ravel()) - residual, 1)[0]

    assert estimated_effect("acquired") == pytest.approx(0.04, abs=0.006)
    assert estimated_effect() < 0.01
