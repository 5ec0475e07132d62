"""The ACF economy against the firm's problem, written out again in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarkup import ACFEconomy

# The wage's s.d., the lead with which labor is hired, and the s.d. of the hiring error.
DESIGNS = {1: (0.1, 0.5, 0.0), 2: (0.0, 0.0, 0.37), 3: (0.1, 0.5, 0.37)}
# Each program runs only a few times, so optimising it would cost more than it saves.
compiled = jax.jit(
    lambda economy, keys: jax.vmap(economy.simulate)(keys),
    compiler_options={"xla_backend_optimization_level": 0},
)


def draw(**settings):
    """Four panels from one mapped call with traced settings, stacked into 4,000 firms."""
    with jax.enable_x64(True):
        economy = jax.tree.map(jnp.asarray, ACFEconomy(**settings))
        batch = compiled(economy, jax.random.split(jax.random.key(0), 4))
    return {name: np.concatenate(value) for name, value in (batch.columns | batch.latent).items()}


@pytest.fixture(
    scope="module", params=[1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3))]
)
def design(request):
    return request.param


@pytest.fixture(scope="module")
def panel(design):
    return draw(design=design)


def planned_labor(panel):
    return (panel["log_materials"] - 0.4 * panel["log_capital"] - panel["productivity"]) / 0.6


def test_output_and_capital_add_up(panel):
    inputs = 0.6 * panel["log_labor"] + 0.4 * panel["log_capital"]
    shocks = panel["productivity"] + panel["output_shock"]
    np.testing.assert_allclose(panel["log_output"], inputs + shocks, atol=1e-12)
    capital, investment = np.exp(panel["log_capital"]), np.exp(panel["log_investment"])
    np.testing.assert_allclose(capital[:, 1:], (0.8 * capital + investment)[:, :-1], rtol=1e-12)


def test_the_expected_marginal_product_of_labor_is_the_wage(design, panel):
    news_variance = 0.09 * (1 - 0.7 ** (2 * DESIGNS[design][1]))
    efficiency = np.exp(panel["productivity_forecast"] + news_variance / 2)
    product = 0.6 * efficiency * np.exp(0.4 * (panel["log_capital"] - planned_labor(panel)))
    np.testing.assert_allclose(product, np.exp(panel["log_wage"]), rtol=1e-10)


def test_the_marginal_cost_of_investment_is_its_discounted_return(design, panel):
    wage_sd, lead, error_sd = DESIGNS[design]
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)

    def mean_exp(mean, variance):
        return np.exp(mean) * (weights @ np.exp(np.sqrt(variance) * nodes)) / weights.sum()

    # Profit per unit of capital at unit efficiency and wage; it scales as A**2.5 / W**1.5.
    hired = 0.6**2.5
    profit = hired**0.6 * mean_exp(0, (0.6 * error_sd) ** 2) - hired * mean_exp(0, error_sd**2)
    late_news = mean_exp(0, 0.09 * (1 - 0.7 ** (2 * lead)))
    productivity, wage = panel["productivity"][:50], panel["log_wage"][:50]
    value = 0
    for ahead in range(1, 200):
        early_variance = 0.09 * (0.7 ** (2 * lead) - 0.7 ** (2 * ahead))
        efficiency = mean_exp(2.5 * 0.7**ahead * productivity, 2.5**2 * early_variance)
        wage_variance = wage_sd**2 * (1 - 0.3 ** (2 * ahead))
        cheapness = mean_exp(-1.5 * 0.3**ahead * wage, 1.5**2 * wage_variance)
        value += 0.95**ahead * 0.8 ** (ahead - 1) * profit * efficiency * late_news**2.5 * cheapness
    cost = np.exp(panel["log_adjustment_cost"] + panel["log_investment"])[:50]
    np.testing.assert_allclose(cost, value, rtol=1e-8)


def test_shocks_have_the_stated_moments(design, panel):
    wage_sd, lead, error_sd = DESIGNS[design]
    productivity, forecast = panel["productivity"], panel["productivity_forecast"]
    news = productivity - forecast
    for series, sd in [
        (productivity, 0.3),
        (panel["output_shock"], 0.1),
        (panel["log_wage"], wage_sd),
        (panel["log_labor"] - planned_labor(panel), error_sd),
        (news, 0.3 * np.sqrt(1 - 0.7 ** (2 * lead))),
    ]:
        assert series.std() == pytest.approx(sd, rel=0.025, abs=1e-12)
    assert panel["log_adjustment_cost"].std() == pytest.approx(0.6, rel=0.05)
    assert np.mean(productivity[:, 1:] * productivity[:, :-1]) / productivity.var() == (
        pytest.approx(0.7, abs=0.02)
    )
    assert abs(np.mean(news * forecast)) < 1e-3


def test_capital_has_forgotten_its_start(panel):
    capital = panel["log_capital"] + panel["log_adjustment_cost"]
    assert capital[:, 0].mean() == pytest.approx(capital[:, -1].mean(), abs=0.03)
    assert capital[:, 0].std() == pytest.approx(capital[:, -1].std(), rel=0.06)


def test_measurement_error_touches_only_materials(design, panel):
    noisy = draw(design=design, measurement_error=0.2)
    noise = noisy["log_materials"] - panel["log_materials"]
    within = panel["log_materials"].var(axis=1, ddof=1).mean()
    assert noise.var() / within == pytest.approx(0.2, rel=0.03)
    np.testing.assert_array_equal(noisy["log_output"], panel["log_output"])
