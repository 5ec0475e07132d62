"""What there is to doubt in a group's pooled estimates."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxmarkup.estimation.priors import Law
from jaxmarkup.estimation.score import Prior
from jaxmarkup.estimation.terms import family
from jaxmarkup.models.pooled.modes import valley
from jaxmarkup.results import advice
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.contract.verdict import Doubt
from jaxmarkup.results.doubts import FEW_CLUSTERS, of_overidentification, of_values

ACCOUNTS = "use jaxmarkup markups"
_IMPRECISE = 0.1  # the standard deviation of an elasticity
_CONFLICT = 0.005  # the share of the group's own draws that lie beyond the pooled estimate
_LOW_CAPITAL = 0.05
_MOSTLY_PRIOR = 0.75  # the prior's share of the precision
_NEARLY_PERMANENT = 0.95


def failure_of(group: GroupPosterior) -> Doubt | None:
    """Why the draws' mean is no estimate."""
    for name in reversed(group.prior.columns):  # persistence first, since it explains most modes
        if (cut := valley(group.frame[name].to_numpy())) is not None:
            law = Law.of(name, group.priors[name])
            sides = (law.low, round(cut, 2)), (round(cut, 2), law.high)
            below, above = (f"{name}={_between(law, *ends)}" for ends in sides)
            return Doubt.of(
                "failed",
                f"The posterior of {name} has two modes, and their average would fit neither.",
                f"If you can rule one out, set priors to {below} or to {above}.",
            )
    if group.status == "not_converged":
        return Doubt.of(
            "failed",
            f"The sampler has not converged (its largest R-hat is {group.r_hats.max():.2f}).",
            "Ask for more draws, or give firmer priors.",
        )
    name = [name for name in group.estimates if family(name) == "elasticity"][-2]
    if group.sources["prior"][name] > _MOSTLY_PRIOR:
        return Doubt.of(
            "failed",
            f"The data add almost nothing to the prior of {name}.",
            advice.either(
                "widen any priors that you set", advice.larger_groups(group.label), ACCOUNTS
            ),
        )
    return None


def _between(law: Law, low: float, high: float) -> str:
    if np.isinf(law.sd):
        return f"uniform({low:g},{high:g})"
    return f"normal({law.mean:g},{law.sd:g},{low:g},{high:g})"


def doubts_of(
    model: Specification, group: GroupPosterior, clusters: int, heard: bool
) -> Iterator[Doubt]:
    """`clusters` are those in the moment conditions, and `heard` says whether these count."""
    yield from of_overidentification(model, group)
    remedy = "Check the shares' units, or give firmer priors."
    yield from of_values(model, group, Prior(), {}, remedy)
    if not heard:
        yield Doubt.of(
            "weak",
            "Too few firms have two periods for the moments to count, so the answer comes from "
            "the group's shares and the other groups.",
            "Use it only if the group is like the others.",
            warns=False,
        )
    elif clusters < FEW_CLUSTERS and group.alone is None:
        yield Doubt.of(
            "weak",
            f"With only {clusters} clusters, intervals tend to be too narrow.",
            advice.either(*advice.more_clusters(group.label, group.n_clusters, group.n_firms)),
        )
    if (persistence := group.estimates["persistence"]) > _NEARLY_PERMANENT:
        yield Doubt.of(
            "weak",
            f"Productivity looks permanent (persistence {persistence:.2f}), as at the false mode "
            "that only differences away the firms' lasting sizes.",
            "Compare with blundell-bond, which allows for permanent differences.",
        )
    names = [name for name in group.estimates if family(name) == "elasticity"]
    if group.alone is not None and heard:
        beyond = (group.alone[names] > [group.estimates[name] for name in names]).mean()
        if np.minimum(beyond, 1 - beyond).min() < _CONFLICT:
            yield Doubt.of(
                "weak",
                "The group's own data point elsewhere than the pooled estimate.",
                "Compare with a fit of this group alone.",
                warns=False,
            )
    if group.std_error(widest := max(names, key=group.std_error)) > _IMPRECISE:
        yield Doubt.of(
            "weak",
            f"Imprecise: a standard deviation is {group.std_error(widest):.2f} (of {widest}).",
            advice.either(advice.larger_groups(group.label), "give firmer priors"),
            warns=False,
        )


def low_capital(groups: Sequence[GroupPosterior], name: str) -> list[str]:
    typical = np.median([group.estimates[name] for group in groups]) if groups else np.inf
    if typical >= _LOW_CAPITAL:
        return []
    return [
        f"Capital's elasticity is low (typically {typical:.2f}), as errors in measuring capital "
        "would make it. If there are data on investment, give their log as capital_instrument."
    ]
