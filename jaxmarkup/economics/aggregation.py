"""Aggregate productivity or markups, what their change is made of, and misallocation.

The functions use only arithmetic and the arrays' own namespace, so they take NumPy arrays too.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

Numbers = Array | NDArray[np.float64]


class Firms(NamedTuple):
    """One period. A firm that is absent has zeros."""

    value: Numbers  # such as log productivity
    share: Numbers  # of sales, summing to one
    number: Numbers  # of firms that each stands for


def olley_pakes(firms: Firms) -> dict[str, Numbers]:
    """Σ s ω = mean ω + Σ (s - mean s)(ω - mean ω)."""
    mean = firms.number @ firms.value / firms.number.sum()
    return {"mean": mean, "covariance": firms.share @ firms.value - mean}


def foster_haltiwanger_krizan(before: Firms, after: Firms, stays: Numbers) -> dict[str, Numbers]:
    """The change in Σ s ω, with firms measured against its first value. `stays` is one or zero."""
    aggregate = before.share @ before.value
    growth, gain = stays * (after.value - before.value), stays * (after.share - before.share)
    return {
        "within": before.share @ growth,
        "between": gain @ (before.value - aggregate),
        "cross": gain @ growth,
        **_turnover(before, after, stays, aggregate, aggregate),
    }


def within_and_reallocation(before: Firms, after: Firms, stays: Numbers) -> dict[str, Numbers]:
    """Those parts, with all that the survivors' changing shares bring as one."""
    parts = foster_haltiwanger_krizan(before, after, stays)
    reallocation = parts.pop("between") + parts.pop("cross")
    return {"within": parts.pop("within"), "reallocation": reallocation, **parts}


def griliches_regev(before: Firms, after: Firms, stays: Numbers) -> dict[str, Numbers]:
    """The same change, with shares, values and the aggregate averaged over the two periods."""
    aggregate = (before.share @ before.value + after.share @ after.value) / 2
    growth, gain = stays * (after.value - before.value), stays * (after.share - before.share)
    return {
        "within": (before.share + after.share) @ growth / 2,
        "between": gain @ ((before.value + after.value) / 2 - aggregate),
        **_turnover(before, after, stays, aggregate, aggregate),
    }


def melitz_polanec(before: Firms, after: Firms, stays: Numbers) -> dict[str, Numbers]:
    """The change in the survivors' Olley-Pakes parts, with the others measured against them."""
    first, second = (
        olley_pakes(Firms(value, stays * share / (stays @ share), stays * number))
        for value, share, number in (before, after)
    )
    changes = {name: second[name] - first[name] for name in first}
    levels = (parts["mean"] + parts["covariance"] for parts in (first, second))
    return changes | _turnover(before, after, stays, *levels)


def _turnover(
    before: Firms, after: Firms, stays: Numbers, then: Numbers, now: Numbers
) -> dict[str, Numbers]:
    return {
        "entry": ((1 - stays) * after.share) @ (after.value - now),
        "exit": ((1 - stays) * before.share) @ (then - before.value),
    }


def herfindahl(firms: Firms) -> Numbers:
    """The sum of squared shares, in which one that stands for n firms counts as n equal ones."""
    return firms.share @ (firms.share / (firms.number + (firms.number == 0)))


def hsieh_klenow(
    revenue: Numbers,
    log_inputs: Numbers,
    cost_shares: Numbers,
    number: Numbers,
    substitution: float,
) -> tuple[Numbers, Numbers, Numbers]:
    """Each firm's log TFPR and TFPQ, and the industry's gain in output from equalising TFPR.

    Demand has a constant elasticity of `substitution`, and the `cost_shares` sum to one.
    """
    xp = revenue.__array_namespace__()
    tfpr = xp.log(revenue) - log_inputs @ cost_shares
    tfpq = tfpr + xp.log(revenue) / (substitution - 1)
    mean_tfpr = xp.log(number @ revenue) - xp.log(number @ xp.exp(log_inputs)) @ cost_shares
    efficient = number * xp.exp((substitution - 1) * (tfpq - tfpq.max()))
    actual = efficient @ xp.exp((substitution - 1) * (mean_tfpr - tfpr))
    return tfpr, tfpq, (efficient.sum() / actual) ** (1 / (substitution - 1)) - 1
