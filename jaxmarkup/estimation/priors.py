"""Priors, stated on the estimates by name, and their log density."""

import math
from collections.abc import Collection, Iterable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family
from jaxmarkup.gmm.hypothesis import Floats

DEFAULTS = {
    "elasticity": "uniform(0, 2)",
    "returns_to_scale": "normal(1, 0.2)",
    "persistence": "uniform(0, 1)",
    "markup_persistence": "uniform(0, 1)",
    "demand_elasticity": "uniform(1, 100)",
}
# A bound is a slope this steep, down which tempering can lead particles that start outside.
_WALL = 1e7
IMPOSSIBLE = -1e4  # a lower log density than this lies beyond a bound
_FORM = "normal(mean, sd), normal(mean, sd, low, high), uniform(low, high) or flat"

Stated = tuple[tuple[str, str], ...]


class Law(NamedTuple):
    """A normal between two bounds. An infinite `sd` makes it uniform."""

    mean: Any = 0.0
    sd: Any = math.inf
    low: Any = -math.inf
    high: Any = math.inf

    @classmethod
    def of(cls, name: str, text: str) -> "Law":
        kind, bracket, rest = text.strip().partition("(")
        listed = bracket + rest
        try:
            values = [float(number) for number in listed[1:-1].split(",")] if listed else []
        except ValueError:
            kind, values = "", []
        match kind.strip().lower(), listed[:1] + listed[-1:], values:
            case "flat", "", []:
                return cls()
            case "uniform", "()", [low, high] if low < high:
                return cls(low=low, high=high)
            case "normal", "()", [mean, sd, *ends] if len(ends) in (0, 2):
                law = cls(mean, sd, *ends)
                if math.isfinite(mean) and 0 < sd < math.inf and law.low < law.high:
                    return law
        raise InputError(
            f"The prior of {name} must be {_FORM}, with a positive sd and low below high, not "
            f"{text!r}."
        )

    @property
    def is_proper(self) -> bool:
        return math.isfinite(self.sd) or math.isfinite(self.high - self.low)

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        if math.isinf(self.sd):
            return random.uniform(self.low, self.high, count)
        ends = scipy.special.ndtr((np.array([self.low, self.high]) - self.mean) / self.sd)
        values = self.mean + self.sd * scipy.special.ndtri(random.uniform(ends[0], ends[1], count))
        inside: Floats = np.clip(values, self.low, self.high)
        return inside

    def outside(self, value: Any, xp: ModuleType = jnp) -> Any:
        return xp.maximum(self.low - value, 0) + xp.maximum(value - self.high, 0)

    def log_density(self, value: Any, xp: ModuleType = jnp) -> Any:
        return -(((value - self.mean) / self.sd) ** 2) / 2 - _WALL * self.outside(value, xp)


def stated(given: Mapping[str, str] | str | Iterable[str | tuple[str, str]] | None) -> Stated:
    """From a dict or, as on the command line, texts such as `returns_to_scale=normal(1, 0.1)`."""
    items = (
        given.items()
        if isinstance(given, Mapping)
        else [given]
        if isinstance(given, str)
        else given
    )
    pairs = [item.rsplit("=", 1) if isinstance(item, str) else item for item in items or ()]
    if not all(len(pair) == 2 and all(isinstance(part, str) for part in pair) for pair in pairs):
        raise InputError(
            'A prior is a name and a text, such as returns_to_scale="normal(1, 0.1)", not '
            f"{given!r}."
        )
    for name, text in pairs:
        Law.of(name, text)
    return tuple({name.strip(): text.strip() for name, text in pairs}.items())


def with_priors(given: Stated, names: Iterable[str]) -> tuple[str, ...]:
    """Those of the estimates that have a prior, by default or given."""
    names = list(names)
    for key, _ in given:
        if not any(key in (name, family(name)) for name in names):
            raise InputError(
                f"There is no estimate {key!r} to give a prior. Choose from {', '.join(names)}."
            )
    keys = {*DEFAULTS, *dict(given)}
    return tuple(name for name in names if {name, family(name)} & keys)


def in_force(given: Stated, sampled: Collection[str]) -> dict[str, str]:
    """The prior of each estimate that has one, among those that move with the coefficients."""
    for key in (chosen := dict(given)):
        if not any(key in (name, family(name)) for name in sampled):
            raise InputError(
                f"{key} is imposed, or comes from an earlier stage, so a prior cannot move it. "
                "Leave that prior out."
            )
    texts = DEFAULTS | chosen
    found = {name: texts.get(name, texts.get(family(name))) for name in sampled}
    return {name: text for name, text in found.items() if text is not None}


def laws_of(texts: Mapping[str, str]) -> dict[str, Law]:
    return {name: Law.of(name, text) for name, text in texts.items()}


def log_prior(
    laws: Mapping[str, Law], estimates: Mapping[str, Array], n_parts: int | None = None
) -> Array:
    """Every split of the returns to scale into `n_parts` elasticities is equally likely."""
    total = sum((law.log_density(estimates[name]) for name, law in laws.items()), jnp.zeros(()))
    parts = [estimates[name] for name in laws if family(name) == "elasticity"]
    if "returns_to_scale" in laws and parts:
        # Larger returns can be split in more ways, which must not make them likelier.
        total -= ((n_parts or len(parts)) - 1) * jnp.log(jnp.maximum(sum(parts), 0.01))
    return total


def prior_draws(laws: Mapping[str, Law], count: int, unsampled: float = 0.0) -> dict[str, Floats]:
    """Of the estimates whose prior is proper. `unsampled` is the sum of the other elasticities."""
    random, size = np.random.default_rng(0), 200_000
    proper = {name: law for name, law in laws.items() if law.is_proper}
    values = {name: law.draws(size, random) for name, law in proper.items()}
    parts = [name for name in laws if family(name) == "elasticity"]
    weights = np.ones(size)
    if parts and {*parts, "returns_to_scale"} <= set(proper):
        # The sum and all but one of its parts are drawn; the last is what they leave.
        total = values["returns_to_scale"] - unsampled
        values[parts[-1]] = total - sum(values[name] for name in parts[:-1])
        weights = np.exp(laws[parts[-1]].log_density(values[parts[-1]], np))
        weights /= np.maximum(total, 0.01) ** (len(parts) - 1)
    if not weights.sum() > 0:
        return {}
    picks = random.choice(size, count, p=weights / weights.sum())
    return {name: drawn[picks] for name, drawn in values.items()}
