"""The other answers that a group's data support, which its intervals must span."""

import dataclasses

import numpy as np

from jaxmarkup.estimation.inference import Answer
from jaxmarkup.estimation.terms import counterpart
from jaxmarkup.gmm.weak_sets import Weakness
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.joint import (
    OTHER_MINIMUM,
    WEAK_SET,
    WITHOUT_PROXY,
    Joint,
    Rival,
    WeakSet,
)

_UNSPANNED = (
    "The first stage's residual lasts, but the estimator that needs no proxy has no answer here, "
    "so the intervals may be too narrow. Fit dynamic-panel to see why."
)


def other_minima(fit: GroupFit, answers: list[Answer]) -> tuple[Rival, ...]:
    """A minimum that has no errors of its own, being no root or on a bound, takes the fit's."""

    def rival(answer: Answer) -> Rival:
        estimates = {name: float(answer.estimates[name]) for name in fit.estimates}
        covariance = np.asarray(answer.covariance) if answer.has_errors else fit.covariance
        return Rival(OTHER_MINIMUM, Joint(estimates, covariance))

    return tuple(map(rival, answers))


def weak_set(fit: GroupFit, weakness: Weakness | None) -> tuple[Rival, ...]:
    if weakness is None or np.isnan(fit.std_errors).all():
        return ()
    weakness = Weakness(*(np.asarray(field, float) for field in weakness))
    is_weak = weakness.lines(fit.joint.values).is_weak.any()
    return (Rival(WEAK_SET, WeakSet(fit.estimates, (weakness,))),) if is_weak else ()


def with_proxy_free(fit: GroupFit, other: GroupFit | None) -> GroupFit:
    """With the answers of the estimator that needs no proxy, or a warning that it has none."""
    if other is None or not other.estimates:
        return dataclasses.replace(fit, warnings=(*fit.warnings, _UNSPANNED))
    found = (
        Rival(
            WEAK_SET if isinstance(joint, WeakSet) else WITHOUT_PROXY, _under_names_of(fit, joint)
        )
        for joint in (other.joint, *(rival.joint for rival in other.rivals))
    )
    return dataclasses.replace(fit, rivals=(*fit.rivals, *found))


def _under_names_of(fit: GroupFit, other: Joint | WeakSet) -> Joint | WeakSet:
    """An estimate that the other lacks keeps its own value and errors."""
    names = [*other.estimates]
    sources = [counterpart(name, names) for name in fit.estimates]
    shared = np.array([source is not None for source in sources])
    places = [names.index(source) for source in sources if source is not None]
    values = fit.joint.values
    values[shared] = other.values[places]
    estimates = dict(zip(fit.estimates, values.tolist(), strict=True))
    if isinstance(other, WeakSet):
        slope = np.array([[name == source for name in names] for source in sources], float)
        return other.through(slope, estimates)
    covariance = np.where(np.outer(~shared, ~shared), fit.covariance, 0)
    covariance[np.ix_(shared, shared)] = other.covariance[np.ix_(places, places)]
    return Joint(estimates, covariance)
