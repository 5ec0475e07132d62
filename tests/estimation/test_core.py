"""The public pure functions, under a user's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from specifications import COLOMBIA, fitted

import jaxmarkup as jm

ROLES = {"output": "log_output", "free": ["log_labor", "log_materials"], "state": "log_capital"}
LABOR = "elasticity[log_labor]"


def test_the_gradient_of_acf_predicts_refits_and_is_the_influence(colombia, x64):
    fit = fitted(jm.ACF(**COLOMBIA), colombia)
    core, first = fit.core(), colombia.id == colombia.id.min()
    labor = jax.jit(jax.value_and_grad(lambda weights: core.estimate(weights)[LABOR]))
    value, slope = labor(core.weights)
    assert value == pytest.approx(fit.coef()[LABOR], abs=1e-9)
    np.testing.assert_allclose(slope, fit.influence()[LABOR], atol=1e-9)

    twice = pd.concat([colombia, colombia[first].assign(id=0)], ignore_index=True)
    more, fewer = (fitted(fit.model, frame).coef()[LABOR] for frame in (twice, colombia[~first]))
    assert labor(jnp.array(core.weights).at[0].set(2.0))[0] == pytest.approx(more, abs=1e-8)
    assert slope[0] == pytest.approx((more - fewer) / 2, rel=0.01)
    assert abs(jax.jit(core.moments)(core.parameters, core.weights)).max() < 1e-9


@pytest.mark.parametrize(
    "model",
    [
        jm.OLS(**ROLES, returns_to_scale=0.9, weighting="continuous"),
        jm.BlundellBond(**ROLES, common_factor=True, collapse=True, min_lag=2, n_starts=2),
    ],
    ids=["continuous", "two-step"],
)
@pytest.mark.slow
def test_with_spare_moments_the_gradient_is_that_of_every_step(model, x64):
    fit = fitted(model, jm.SurveyEconomy(n_industries=1).frame(0))
    core = fit.core()
    direction = np.random.default_rng(0).normal(size=len(core.weights))
    along = jax.value_and_grad(lambda step: core.estimate(core.weights + step * direction)[LABOR])
    (below, at, above), (_, slope, _) = jax.device_get(
        jax.jit(jax.vmap(along))(jnp.array([-0.003, 0.0, 0.003]))
    )
    assert at == pytest.approx(fit.coef()[LABOR], abs=1e-6)
    assert slope == pytest.approx((above - below) / 0.006, rel=2e-4)
    assert slope != pytest.approx(fit.influence()[LABOR] @ direction, rel=0.02)


def test_misuse_is_explained(colombia):
    core = fitted(jm.ACF(**COLOMBIA), colombia).core()
    with pytest.raises(jm.InputError, match="double precision"):
        core.estimate(core.weights)
    with jax.enable_x64(True), pytest.raises(jm.InputError, match="each of the 912 firms"):
        core.moments(core.parameters, np.ones(3))
