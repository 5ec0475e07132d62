"""Simulated moments: the settings under which the economy looks most like a group's panel."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PyTree

from jaxmarkup.auditing.casting import INPUTS
from jaxmarkup.auditing.look_alike import Pattern, draw
from jaxmarkup.auditing.threats import THREATS, Threat
from jaxmarkup.batch.chunks import Indices, Job
from jaxmarkup.batch.compilation import Program
from jaxmarkup.batch.mapping import each

FIRMS, _STEPS = 800, 200
_PRICES = "wage", "materials_price", "capital_price"
# A weak pull towards these settles whatever the moments leave open.
_STARTS = {
    "productivity_sd": 0.15,
    "output_shock_sd": 0.05,
    "size_sd": 1.5,
    "markup_sd": 0.3,
    "wage_sd": 0.2,
    "materials_price_sd": 0.1,
    "capital_price_sd": 0.5,
    "hiring_wedge_sd": 0.1,
    "labor_augmenting_sd": 0.5,
    "adjustment_cost": 2.0,
    "substitution_elasticity": 1.0,
    **{f"{name}_persistence": 0.8 for name in (*_PRICES, "productivity", "demand", "hiring_wedge")},
    **{f"{name}_size_effect": 0.0 for name in (*_PRICES, "markup")},
}
_TECHNOLOGY = [f"{slot}_elasticity" for slot in INPUTS]
_ABSENT = {threat.setting: 0.0 for threat in THREATS.values() if threat.setting} | {
    "markdown": 1.0,
    "revenue_only": 0.0,
    "price_indices": 0.0,
}
_PULL = 0.1
# The gap that counts as one. Spreads and shares are in logs, and autocorrelations in Fisher's z.
_TOLERANCES = {"share": 0.03, "spread": 0.1, "autocorrelation": 0.2, "correlation": 0.1}


class Case(NamedTuple):
    starts: dict[str, Array]
    free: dict[str, Array]  # one where a setting may move
    pattern: Pattern
    target: Array
    tolerance: Array


def starts_of(
    threat: Threat, truth: Mapping[str, float], shares: Sequence[str], curved: bool, nominal: bool
) -> tuple[dict[str, float], dict[str, float]]:
    """And which settings are free. An elasticity is, if its input's share is to be matched. The
    markup is, if the accounts are all that there is."""
    starts = _STARTS | _ABSENT | dict(truth) | dict(threat.more)
    free = {name: name in _STARTS and name not in threat.more for name in starts}
    free |= {f"{slot}_elasticity": True for slot in shares}
    free["markup"] = nominal and threat.setting != "markup"
    # Over revenue the ratios are cost shares, which only a curved technology moves opposite ways.
    free["substitution_elasticity"] &= curved or threat.setting == "markup"
    if free["substitution_elasticity"]:  # at one, its slope is rounding error
        starts["substitution_elasticity"] = 0.8
    if threat.setting != "labor_augmenting_growth":
        starts["labor_augmenting_sd"] = 0.0
    if threat.setting == "markup":  # the shares stay the same if the elasticities rise with it
        factor = max(threat.size / truth["markup"], 1)
        starts |= {name: factor * starts[name] for name in ("markup", *_TECHNOLOGY)}
    elif threat.setting:
        starts[threat.setting] = threat.size
    return {name: float(at) for name, at in starts.items()}, {
        name: float(at) for name, at in free.items()
    }


def moments(
    series: Mapping[str, Array], shares: Mapping[str, Array], pattern: Pattern
) -> dict[tuple[str, ...], Array]:
    """By kind and variable. All but the shares are net of period effects."""

    def correlation(one: Array, other: Array, rows: Array) -> Array:
        one, other = (jnp.where(rows, values, 0.0) for values in (one, other))
        return (one * other).sum() / jnp.sqrt((one**2).sum() * (other**2).sum() + 1e-30)

    counts, pairs = jnp.maximum(pattern.sum(0), 1), pattern[:, 1:] & pattern[:, :-1]
    net = {name: x - x.sum(0, where=pattern) / counts for name, x in series.items()}
    found: dict[tuple[str, ...], Array] = {
        ("share", name): x.mean(where=pattern) for name, x in shares.items()
    }
    for name, x in net.items():
        found["spread", name] = jnp.log((x**2).mean(where=pattern) + 1e-12) / 2
        found["autocorrelation", name] = jnp.arctanh(
            0.999 * correlation(x[:, 1:], x[:, :-1], pairs)
        )
    for one, other in combinations(net, 2):
        found["correlation", one, other] = correlation(net[one], net[other], pattern)
    return found


def tolerances(names: Sequence[tuple[str, ...]], n_firms: int) -> Array:
    """With about the sampling error of so many firms."""
    usual = np.array([_TOLERANCES[kind] for kind, *_ in names])
    return jnp.asarray(usual * np.sqrt(1 + 60 / n_firms))


def in_usual_units(kind: str, value: float) -> float:
    if kind == "autocorrelation":
        return float(np.tanh(value) / 0.999)
    return value if kind == "correlation" else float(np.exp(value))


def _moved(case: Case, steps: Mapping[str, Array]) -> dict[str, Array]:
    """Each setting keeps to its range."""

    def moved(name: str, start: Array, step: Array) -> Array:
        if name.endswith("persistence"):
            return 0.995 * jax.nn.sigmoid(jax.scipy.special.logit(start / 0.995) + step)
        if name == "markup":
            return 1 + (start - 1) * jnp.exp(step)
        if name.endswith("effect"):
            return start + step / 10
        return start * jnp.exp(step / 3 if name in _TECHNOLOGY else step)

    settings = {
        name: moved(name, at, case.free[name] * steps[name]) for name, at in case.starts.items()
    }
    # The shares cannot show both the markup and the scale, so a free markup has constant returns.
    scale = sum(settings[name] for name in _TECHNOLOGY) ** case.free["markup"]
    return settings | {name: settings[name] / scale for name in _TECHNOLOGY}


def _match(case: Case, series: tuple[str, ...], shares: tuple[str, ...], nominal: bool) -> PyTree:
    def simulated(steps: dict[str, Array]) -> Array:
        columns = draw(_moved(case, steps), case.pattern, jax.random.key(0)).columns
        costs = columns["wage_bill"], columns["materials_cost"], columns["capital_cost"]
        paid = {
            slot: jnp.log(cost / columns["sales"]) for slot, cost in zip(INPUTS, costs, strict=True)
        }
        output = columns["log_revenue" if nominal else "log_output"]
        ratios = paid if nominal else {slot: columns[f"log_{slot}"] - output for slot in INPUTS}
        chosen = {name: ratios.get(name, output) for name in series}
        return jnp.stack(
            [*moments(chosen, {slot: paid[slot] for slot in shares}, case.pattern).values()]
        )

    def loss(steps: dict[str, Array]) -> tuple[Array, Array]:
        found = simulated(steps)
        gaps = (found - case.target) / case.tolerance
        return gaps @ gaps + _PULL * sum(step**2 for step in steps.values()), found

    # The early gradients are far larger than the late ones, which Adam would go on remembering.
    optimiser = optax.chain(
        optax.zero_nans(),
        optax.clip_by_global_norm(10.0),
        optax.adam(optax.cosine_decay_schedule(0.15, _STEPS), b2=0.95),
    )

    def advance(state: PyTree, _: None) -> tuple[PyTree, Array]:
        steps, memory = state
        slopes, found = jax.grad(loss, has_aux=True)(steps)
        updates, memory = optimiser.update(slopes, memory)
        return (optax.apply_updates(steps, updates), memory), found

    steps = jax.tree.map(jnp.zeros_like, case.starts)
    (steps, _), history = jax.lax.scan(advance, (steps, optimiser.init(steps)), length=_STEPS)
    return _moved(case, steps), history[-1]


def _match_chunk(
    cases: Case, *, series: tuple[str, ...], shares: tuple[str, ...], nominal: bool
) -> PyTree:
    return each(lambda case: _match(case, series, shares, nominal), cases)


_compiled = Program(_match_chunk, split=0)


class Matching(Job):
    """Each case's settings and simulated moments."""

    on_cpu = 1

    def __init__(self, cases: Sequence[Case], **form: Any) -> None:
        self.cases = jax.tree.map(lambda *leaves: np.stack(leaves), *cases)
        self.count, self.form = len(cases), form

    @property
    def kind(self) -> Hashable:
        return id(self)

    def bytes_each(self, on_accelerator: bool) -> float:
        return 3000.0 * FIRMS * (25 + int(self.cases.pattern.shape[2]))

    @classmethod
    def run(cls, jobs: Sequence[Self], indices: Indices) -> list[PyTree]:
        (job,) = jobs
        chosen = jax.tree.map(lambda leaf: leaf.take(indices, 0, mode="clip"), job.cases)
        return [_compiled(chosen, one_core=True, **job.form)]
