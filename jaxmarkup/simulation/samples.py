"""From a simulated panel to a model's sample, in pure JAX: the twin of `data.selection`."""

import functools

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.parsing import parse
from jaxmarkup.data.panels.products import Products, in_long_spells
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.simulation.economies.base import Simulation


def sample_of(
    simulation: Simulation, needs: Needs, levels: tuple[int, ...]
) -> tuple[Sample, Array]:
    """The sample, and whether the panel is sound: finite, and within each category's `levels`."""
    observed = simulation.observed
    n_firms, n_periods = observed.shape
    line, period = jnp.indices(observed.shape)
    firm = simulation.firms[line]
    columns = {"firm": firm + 1.0, "year": period + 1.0} | simulation.named_columns()

    def lag(values: Array, periods: int) -> Array:
        return jnp.where(observed & (period >= periods), jnp.roll(values, periods, 1), jnp.nan)

    def evaluate(text: str) -> Array:
        values: Array = parse(text, columns).evaluate(
            lambda name: jnp.where(observed, columns[name], jnp.nan), lag, jnp
        )
        return values

    values = {text: evaluate(text) for text in needs.expressions}

    def known(rows: Array, texts: tuple[str, ...]) -> Array:
        for text in texts:
            rows &= ~jnp.isnan(values[text])
        return rows

    present = known(observed, needs.complete)
    usable = known(present, needs.current)
    if needs.uses_lag:
        usable &= (period > 0) & jnp.roll(known(present, needs.lagged), 1, 1)
    sound = jnp.array([jnp.isfinite(x).all(where=observed) for x in columns.values()]).all()
    dummies = [jnp.zeros((*observed.shape, 0), bool)]
    for name, count in zip(needs.categories, levels, strict=True):
        labels = jnp.where(present, columns[name], jnp.inf)
        distinct = jnp.unique(labels, size=count + 1, fill_value=jnp.inf)
        sound &= distinct[count] == jnp.inf
        dummies.append(columns[name][..., None] == distinct[1:count])
    if needs.time_effects:
        dummies.append(period[..., None] == jnp.arange(1, n_periods))
    products = None
    if needs.product:
        products = _products(
            [columns[name] for name in needs.product], firm, period, observed, present
        )
        usable &= in_long_spells(products, needs.min_spell, jnp).reshape(observed.shape)
    last_period = jnp.where(observed, period, -1).max(1, keepdims=True)
    sample = Sample(
        values={text: jnp.where(present, column, 0.0).ravel() for text, column in values.items()},
        dummies=(jnp.concatenate(dummies, 2) & present[..., None]).reshape(observed.size, -1),
        present=present.ravel(),
        usable=usable.ravel(),
        previous=jnp.arange(observed.size) - (usable & needs.uses_lag).ravel(),
        last_of_firm=(period == last_period).ravel(),
        before_end=(period < last_period.max()).ravel(),
        firm=firm.ravel(),
        cluster=firm.ravel(),
        weights=jnp.zeros(n_firms).at[simulation.firms].max(present.any(1) * 1.0),
        products=products,
    )
    return sample, sound


def _products(
    kinds: list[Array], firm: Array, period: Array, observed: Array, present: Array
) -> Products:
    """A simulated row is dropped only if a formula fails in it, so its revenue is unknown."""
    size, cell = firm.size, (firm * firm.shape[1] + period).ravel()

    def crossed(code: Array, kind: Array) -> Array:
        kind = jnp.unique(kind.ravel(), return_inverse=True, size=size)[1]
        both: Array = jnp.unique(code * size + kind, return_inverse=True, size=size)[1]
        return both

    code = functools.reduce(crossed, kinds, jnp.zeros(size, int))
    made, kept = (
        jnp.bincount(cell, rows.ravel() * 1.0, length=size)[cell] for rows in (observed, present)
    )
    continues = present & jnp.roll(present, -1, 1).at[:, -1].set(False)
    single, whole = present.ravel() & (made == 1), made == kept
    log_inside = jnp.where(whole, 0.0, jnp.nan)
    return Products(code, crossed(code, period), cell, single, whole, log_inside, continues.ravel())
