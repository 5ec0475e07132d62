"""The interface that every economy shares, and the checks on settings."""

import dataclasses
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarkup import ACFEconomy, Economy, MarketEconomy, Simulation
from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.documented import descriptions
from jaxmarkup.simulation.economies import ECONOMIES


class Toy(Economy):
    scale: float = 1.0

    def simulate(self, key):
        draws = jax.random.normal(key, (2, 3))
        return Simulation(
            columns={"log_output": draws / self.scale},
            observed=jnp.array([[True, False, False], [True, True, True]]),
            truth={},
            latent={"productivity": jnp.arange(6.0).reshape(2, 3)},
        )


def test_frame_holds_the_observed_rows_in_double_precision():
    before = jax.config.jax_enable_x64
    frame = Toy().frame()
    assert list(frame) == ["firm", "year", "log_output", "true_productivity"]
    assert frame["firm"].tolist() == [1, 2, 2, 2]
    assert frame["year"].tolist() == [1, 1, 2, 3]
    assert frame["true_productivity"].tolist() == [0, 3, 4, 5]
    assert frame["log_output"].dtype == np.float64
    assert jax.config.jax_enable_x64 == before


def test_a_balanced_panel_has_every_firm_in_every_period():
    panel = Simulation.balanced({"log_output": jnp.ones((2, 3))}, {"markup": 1}, {})
    panel.require_shapes()
    assert len(panel.to_frame()) == 6 and panel.truth["markup"].dtype.kind == "f"


def test_the_seed_alone_decides_the_frame():
    assert Toy().frame(1).equals(Toy().frame(1))
    assert not Toy().frame(1).equals(Toy().frame(2))


def test_frame_refuses_values_that_are_not_finite():
    with pytest.raises(InputError, match="Toy has no finite solution in 4 of 4 rows"):
        Toy(scale=0.0).frame()


def test_a_batch_is_not_one_frame():
    batch = jax.vmap(Toy().simulate)(jax.random.split(jax.random.key(0), 2))
    with pytest.raises(InputError, match="needs one panel"):
        batch.to_frame()


def test_importing_leaves_jax_alone():
    script = (
        "import jax; before = jax.config.jax_enable_x64;"
        "import jaxmarkup.simulation.economies;"
        "assert jax.config.jax_enable_x64 == before and not jax.live_arrays()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("economy", ECONOMIES.values())
def test_settings_are_documented_keywords(economy):
    for field in dataclasses.fields(economy):
        assert field.kw_only and descriptions(economy)[field.name]


@pytest.mark.parametrize(
    ("economy", "settings", "message"),
    [
        (ACFEconomy, {"design": 4}, "design must be one of 1, 2, 3, not 4"),
        (ACFEconomy, {"n_periods": 1}, "n_periods must be between 2 and .*not 1"),
        (ACFEconomy, {"n_firms": 2.5}, "n_firms must be a whole number, not 2.5"),
        (ACFEconomy, {"measurement_error": -0.1}, "measurement_error is -0.1.*at least 0"),
        (ACFEconomy, {"depreciation": 1.0}, "depreciation is 1.*above 0 and below 1"),
        (ACFEconomy, {"productivity_sd": "big"}, "productivity_sd is 'big'.*not a number"),
        (MarketEconomy, {"technology": "linear"}, "technology must be .*translog.*'linear'"),
        (MarketEconomy, {"wage_sd": -1.0}, "wage_sd is -1.*cannot be negative"),
        (MarketEconomy, {"wage_persistence": 1.0}, "wage_persistence is 1.*below 1"),
        (MarketEconomy, {"demand_effect": float("nan")}, "demand_effect is nan.*finite"),
        (MarketEconomy, {"acquired_share": 1.5}, "acquired_share is 1.5.*at most 1"),
        (MarketEconomy, {"markup": 0.9}, "markup is 0.9.*above 1"),
        (MarketEconomy, {"markup_sd": 0.2}, "push it below one.*shrink markup_sd"),
        (MarketEconomy, {"acquisition_effect": -0.3}, "push it below one"),
        (MarketEconomy, {"labor_elasticity": 0.5}, "grow without limit"),
        (MarketEconomy, {"technology": "ces", "substitution_elasticity": 1.0}, "cobb-douglas"),
        (MarketEconomy, {"technology": "translog", "substitution_elasticity": 2.0}, "no maximum"),
    ],
)
def test_bad_settings_are_named_with_a_remedy(economy, settings, message):
    with pytest.raises(InputError, match=message):
        economy(**settings)
