"""What there is to doubt in a group's pooled estimates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxmarkup.contract.sampled import GroupPosterior
from jaxmarkup.contract.verdict import Doubt
from jaxmarkup.estimation.score import Prior
from jaxmarkup.estimation.terms import family
from jaxmarkup.results.doubts import FEW_CLUSTERS, of_status, of_values

_IMPRECISE = 0.1  # the standard deviation of an elasticity
_CONFLICT = 0.005  # the share of the group's own draws that lie beyond the pooled estimate
_LOW_CAPITAL = 0.05


class Facts(NamedTuple):
    clusters: int  # in the moment conditions
    heard: bool  # those count
    assumed: bool  # the mean markdown is
    in_money: bool


def doubts_of(group: GroupPosterior, facts: Facts) -> Iterator[Doubt]:
    clusters, heard, assumed, in_money = facts
    yield from of_status(group, False)
    yield from of_values(group, Prior(), {}, "Check the shares' units, or give firmer priors.")
    pooled = group.alone is not None
    if not heard:
        yield Doubt.of(
            "weak",
            "Too few firms have two periods for the moments to count, so the answer comes from "
            + ("the group's shares and the other groups." if pooled else "the prior."),
            "Use it only if the group is like the others." if pooled else "Add firms or groups.",
            warns=not pooled,
        )
    elif clusters < FEW_CLUSTERS and not pooled:
        yield Doubt.of(
            "weak",
            f"With only {clusters} clusters, intervals tend to be too narrow.",
            "Add firms or groups.",
        )
    if assumed:
        yield Doubt.of(
            "weak",
            "The split between labour's and materials' elasticities is assumed, not estimated.",
            "Quantities of output and of both inputs would allow an estimate.",
            warns=False,
        )
    elif in_money:
        yield Doubt.of(
            "weak",
            "Output and inputs are values, not quantities, so the markups' level is not identified "
            "and may be far off, whatever its interval.",
            "Deflate by each firm's own prices"
            + ", or set markdown_sd to 0.25" * ("mean_log_markdown" in group.estimates)
            + ".",
        )
    names = [name for name in group.estimates if family(name) == "elasticity"]
    if group.alone is not None and heard:
        beyond = (group.alone[names] > [group.estimates[name] for name in names]).mean()
        if np.minimum(beyond, 1 - beyond).min() < _CONFLICT:
            yield Doubt.of(
                "weak",
                "The group's own data point elsewhere than the pooled estimate.",
                "Compare with plot_draws, or fit the group alone.",
                warns=False,
            )
    if group.std_error(widest := max(names, key=group.std_error)) > _IMPRECISE:
        yield Doubt.of(
            "weak",
            f"Imprecise: a standard deviation is {group.std_error(widest):.2f} (of {widest}).",
            "Add groups, or give a firmer prior.",
            warns=False,
        )


def low_capital(groups: Sequence[GroupPosterior], name: str) -> list[str]:
    typical = np.median([group.estimates[name] for group in groups]) if groups else np.inf
    return [
        f"Capital's elasticity is low (typically {typical:.2f}), as errors in measuring capital "
        "would make it. If there are data on investment, give them as its instrument."
    ] * bool(typical < _LOW_CAPITAL)
