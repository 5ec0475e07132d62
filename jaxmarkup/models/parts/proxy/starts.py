"""Starting values for the proxy estimators, as coefficients in the user's units."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.gmm.linalg import regress
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.models.parts.production import Outcomes

_PERSISTENCE_GRID = np.array([0.9, 0.7, 0.5, 0.99, 0.8, 0.3, 0.95, 0.0])


def quasi_differenced_iv(columns: Array, instruments: Array, previous: Array) -> Array:
    """At each value of a grid over persistence, the first column's slopes on the others."""
    now, before = instruments.T @ columns, instruments.T @ columns[previous]

    def slopes(persistence: Array) -> Array:
        moments = now - persistence * before
        return regress(moments[:, 1:], moments[:, 0], jnp.ones(len(moments)))

    return jax.vmap(slopes)(jnp.asarray(_PERSISTENCE_GRID))


def spread_coefficients(outcomes: Outcomes, ols: Array, count: int) -> Float[Array, "starts n"]:
    """Cost shares, and then `count` Sobol points."""
    n_inputs, n_terms = len(outcomes.production.names), len(ols) - len(outcomes.control_names)
    shares = jnp.full(n_inputs, 1 / n_inputs)
    if (markup := outcomes.markup) is not None:
        share = jnp.minimum(weighted_mean(markup.share, markup.known * 1.0), 0.95)
        others = jnp.full(n_inputs, (1 - share) / max(n_inputs - 1, 1))
        shares = others.at[outcomes.markup_input].set(share)
    # Alternately among plausible elasticities and far around them; curvature is zero or OLS's.
    cube, turn = sobol(count, n_inputs), np.arange(count)[:, None]
    spread = np.where(turn % 4 // 2 == turn % 2, cube, 4 * cube - 1.5)
    curvature = ols[n_inputs:n_terms] * (np.arange(count + 1)[:, None] // 4 % 2)
    controls = jnp.tile(ols[n_terms:], (count + 1, 1))
    return jnp.hstack([jnp.vstack([shares, spread]), curvature, controls])


def constant_returns(outcomes: Outcomes, ols: Array, count: int) -> Float[Array, "count n"]:
    """Cobb-Douglas technologies that agree with any known shares, with OLS's controls."""
    elasticities = outcomes.likely_elasticities(count)
    flat = ols.at[: len(ols) - len(outcomes.control_names)].set(0.0)
    return jnp.tile(flat, (count, 1)).at[:, : elasticities.shape[1]].set(elasticities)
