"""The survey economy, laid over the firms, periods and gaps of a real panel."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxmarkup.gmm.statistics import weighted_slope
from jaxmarkup.simulation.economies.base import Economy, Simulation
from jaxmarkup.simulation.economies.survey import USER_COST, SurveyEconomy
from jaxmarkup.simulation.groups import true_value

Pattern = Bool[Array, "firms periods"]  # the lines after the last firm's are empty


class LookAlike(Economy):
    """Each `case` is one group of the panel under one threat, so that all share their programs."""

    names: tuple[str, ...] = eqx.field(static=True)
    settings: Float[ArrayLike, "cases names"]
    group: Int[ArrayLike, " cases"]
    patterns: Bool[ArrayLike, "groups firms periods"]
    kept: tuple[Float[ArrayLike, "groups firms periods"], ...]
    case: float = 0.0

    _name: ClassVar[str] = "look-alike"

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        def of(values: ArrayLike, index: Array | float) -> Array:
            return jnp.asarray(values)[jnp.asarray(index, int)]

        group = of(self.group, self.case)
        settings = dict(zip(self.names, of(self.settings, self.case), strict=True))
        drawn = draw(settings, of(self.patterns, group), key)
        columns = drawn.columns | {f"kept_{at}": of(x, group) for at, x in enumerate(self.kept)}
        return Simulation(columns, drawn.observed, drawn.truth, drawn.latent)


def draw(settings: Mapping[str, Array], pattern: Pattern, key: PRNGKeyArray) -> Simulation:
    """The settings are the survey economy's, with `markup` and the `selection` of exits."""
    given: dict[str, Any] = dict(settings)
    markup, selection = given.pop("markup"), given.pop("selection")
    scale = sum(given[f"{name}_elasticity"] for name in ("labor", "materials", "capital"))
    # The markup maximises profit, unless such firms would grow without limit.
    lerner = jnp.max(jnp.array([1 - 1 / markup, 1 - 0.95 / scale, 1 / 15]))
    given["demand_elasticity"] = 1 / lerner
    economy = SurveyEconomy(
        n_industries=1,
        fewest_firms=len(pattern),
        most_firms=len(pattern),
        n_periods=pattern.shape[1],
        technology="ces",
        lowest_markup=markup,
        highest_markup=markup,
        **given,
    )
    survey_key, exit_key, proxy_key = jax.random.split(key, 3)
    survey = economy.simulate(survey_key)
    periods = jnp.arange(pattern.shape[1])
    last = jnp.where(pattern.any(1), jnp.where(pattern, periods, 0).max(1), len(periods))
    value = (
        survey.latent["productivity"] + given["capital_elasticity"] * survey.columns["log_capital"]
    )
    noise = jax.random.normal(exit_key, value.shape)
    merit = selection * (value - value.mean(0)) / value.std(0) + jnp.sqrt(1 - selection**2) * noise
    lines = _lines(last, jax.lax.stop_gradient(merit))
    columns, latent = jax.tree.map(lambda values: values[lines], (survey.columns, survey.latent))
    error = given["input_error_sd"] * jax.random.normal(proxy_key, value.shape)
    columns |= {
        "log_price": columns["log_revenue"] - columns["log_output"],
        "log_wage": jnp.log(columns["wage_bill"]) - columns["log_labor"],
        "log_materials_price": jnp.log(columns["materials_cost"]) - columns["log_materials"],
        "log_proxy": columns["log_output"] - latent["output_shock"] + error,
        "capital_cost": USER_COST * columns["capital_stock"],
        "exit": 1.0 * ((periods == last[:, None]) & (periods < periods[-1])),
    }
    truth = {name: true_value(name, at, latent, pattern) for name, at in survey.truth.items()}
    # No firm's markup has a trend, but their mean may if exit selects on size.
    by_row = (
        jnp.broadcast_to(periods * 1.0, pattern.shape),
        100 * latent["log_markup"],
        1.0 * pattern,
    )
    time, log_markup, weights = map(jnp.ravel, by_row)
    truth["markup_trend"] = weighted_slope(log_markup, time, weights)
    return Simulation(columns, pattern, truth, latent)


def _lines(last: Array, merit: Float[Array, "firms periods"]) -> Array:
    """The simulated firm behind each real one. Leavers have the least merit in the next period."""
    final = merit.shape[1] - 1

    def leave(ends: Array, period: Array) -> tuple[Array, None]:
        outlook = jnp.where(ends == final, merit[:, period + 1], jnp.inf)
        count = (last == period).sum()
        return jnp.where(
            (outlook <= jnp.sort(outlook)[count - 1]) & (count > 0), period, ends
        ), None

    ends = jax.lax.scan(leave, jnp.maximum(last, final), jnp.arange(final))[0]
    return jnp.zeros_like(last).at[jnp.argsort(last)].set(jnp.argsort(ends))
