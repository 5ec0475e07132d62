"""What a minimum pays, on the scale of J, for values that no economy is likely to have."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.estimation.terms import ADMISSIBLE, Named, family

# Below this an elasticity has no useful log, and pays for being low in any case.
_TINY_ELASTICITY = 0.01


class Prior(NamedTuple):
    """The score's constants. A value one `_sd` beyond its limit costs one point."""

    j_weight: float = 1.0  # of the part of J that a test at 0.1% does not reject
    returns_to_scale: float = 1.0
    returns_to_scale_sd: float = 0.15
    lowest_elasticity: float = 0.03
    elasticity_sd: float = 0.04
    highest_persistence: float = 0.9
    high_persistence_sd: float = 0.05
    lowest_persistence: float = 0.6
    lowest_markup_persistence: float = 0.8
    low_persistence_sd: float = 0.2
    lerner_sd: float = 0.1
    highest_demand_elasticity: float = 100.0
    bill_ratio_sd: float = 0.5
    highest_scale_spread: float = 0.1
    scale_spread_sd: float = 0.1


# A quasi-differenced equation has a false minimum at the persistence of each input price, where
# the moments are noisy and J is often lower than at the truth. J can only reject such minima.
J_ONLY_REJECTS = Prior(j_weight=0.02)


def _usual_range(name: str) -> tuple[float, float] | None:
    return ADMISSIBLE.get(family(name))


class Merits(NamedTuple):
    """What the rules of choice know about a point besides its J."""

    traits: Named  # the estimates by which minima are told apart
    admissible: Array
    penalties: Named
    deviance: Array  # of a least-squares problem, up to a constant; otherwise zero

    @classmethod
    def of(
        cls,
        estimates: Named,
        log_bills: Mapping[str, Array],
        prior: Prior,
        range_of: Callable[[str], tuple[float, float] | None] = _usual_range,
    ) -> "Merits":
        """The traits are the estimates that have an admissible range."""
        traits: Named = OrderedDict()
        inside = jnp.array(True)
        for name, value in estimates.items():
            if limits := range_of(name):
                traits[name] = value
                inside &= (limits[0] < value) & (value < limits[1])
        return cls(traits, inside, _penalties(estimates, log_bills, prior), jnp.zeros(()))

    @property
    def penalty(self) -> Array:
        return sum(self.penalties.values(), jnp.zeros_like(self.deviance))

    def beside(self, reported: "Merits") -> "Merits":
        """A minimum that reweighting carries elsewhere is as bad as the worse of its two points."""
        worse = ~(reported.penalty <= self.penalty)
        penalties = jax.tree.map(
            lambda *both: jnp.where(worse, *both), reported.penalties, self.penalties
        )
        return self._replace(admissible=self.admissible & reported.admissible, penalties=penalties)


def rejection_bar(df: Array) -> Array:
    """The chi-squared 99.9% point, by Wilson and Hilferty's approximation."""
    variance = 2 / (9 * jnp.maximum(df, 1))
    return df * (1 - variance + 3.09 * jnp.sqrt(variance)) ** 3


def j_discount(j_statistic: Array, bar: Array, prior: Prior) -> Array:
    return (prior.j_weight - 1) * jnp.minimum(j_statistic, bar)


def below(value: Array, limit: float, sd: float) -> Array:
    return (jnp.minimum(value - limit, 0) / sd) ** 2


def above(value: Array, limit: float, sd: float) -> Array:
    return below(-value, -limit, sd)


def _penalties(estimates: Named, log_bills: Mapping[str, Array], prior: Prior) -> Named:
    """The terms for whichever of the usual estimates a model has.

    `log_bills` are the mean logs of the flexible inputs' bills in any common unit, by the name of
    each one's elasticity, and NaN if unknown.
    """
    parts: Named = OrderedDict()

    def add(part: str, value: Array) -> None:
        parts[part] = parts.get(part, 0.0) + value

    for name, value in estimates.items():
        if name == "returns_to_scale":
            add("scale", ((value - prior.returns_to_scale) / prior.returns_to_scale_sd) ** 2)
        elif family(name) == "elasticity":
            add("elasticities", below(value, prior.lowest_elasticity, prior.elasticity_sd))
        elif name in ("persistence", "markup_persistence"):
            add(name, above(value, prior.highest_persistence, prior.high_persistence_sd))
            add(name, below(value, getattr(prior, f"lowest_{name}"), prior.low_persistence_sd))
        elif name == "demand_elasticity":
            # In the Lerner index, an elasticity that has run through infinity is still near zero.
            lerner = 1 / value
            add("demand", below(lerner, 0, prior.lerner_sd) + above(lerner, 1, prior.lerner_sd))
            # At infinity itself the residuals have no bound, and so J is zero whatever the data.
            highest = prior.highest_demand_elasticity
            add("demand", above(jnp.abs(value), highest, highest))
        elif name == "short_run_scale_sd":
            add("scale_spread", above(value, prior.highest_scale_spread, prior.scale_spread_sd))
    # Cost minimisation makes the flexible inputs' elasticities proportional to their bills.
    ratios = [
        jnp.log(jnp.maximum(estimates[name], _TINY_ELASTICITY)) - bill
        for name, bill in log_bills.items()
    ]
    for ratio in ratios[:-1]:
        add("bills", jnp.nan_to_num((ratio - ratios[-1]) / prior.bill_ratio_sd) ** 2)
    return parts
