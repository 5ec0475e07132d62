"""A statistic of the rows under the other answers that the data support as well."""

from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
import pandas as pd

from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.terms import counterpart, family
from jaxmarkup.gmm.weak_sets import Limits, Weakness
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.joint import WEAK_SET, Rival, WeakSet, numbered
from jaxmarkup.results.fit import Bootstrap, Result
from jaxmarkup.results.redrawing import Rows, Statistic, in_each, row_draws, survey_weights
from jaxmarkup.results.tables import robust_errors

# In standard errors of the parameters. A much smaller step would magnify a quantile's jumps.
_STEP = 0.25
# A statistic ignores the parameters if a standard error of theirs moves it by less than this
# share of its own. No value that they could have would then matter.
_IGNORED = 0.01
_ROUNDING = 1e-9
_ELASTICITIES = 0.0, 1.2
_LIMITED_SET = "{} of elasticities from {:g} to {:g}".format(WEAK_SET, *_ELASTICITIES)


def without_proxy(
    result: Result, names: Sequence[str], statistic: Statistic, weights: str | None = None
) -> Floats | None:
    """The statistic's draws again, with the estimator that needs no proxy in each group whose
    intervals span it. They all change together, since a proxy's bias is common to them."""
    if not isinstance(result, Bootstrap) or (other := result._without_proxy) is None:
        return None
    # In a fixed order, since the names are part of a cached program's key.
    sources = tuple(dict.fromkeys(_sources(names, other._groups[0]).values()))
    ours, theirs = row_draws(result, tuple(names)), row_draws(other, sources)
    draws = map(_mixing(result, other, names), ours, theirs)
    return in_each(statistic, survey_weights(result, weights), draws)


def weak_set(
    result: Result,
    names: Sequence[str],
    statistic: Statistic,
    draws: Floats | None,
    weights: str | None = None,
) -> Rival | None:
    """What the groups with weak instruments leave open of a statistic that has these draws."""
    if not isinstance(result, Bootstrap) or draws is None:
        return None
    if not (weak := [group for group in result._groups if _is_weak(group)]):
        return None
    counts, by_row = survey_weights(result, weights), result._by_row()
    rows = Rows(counts, {name: by_row[name] for name in names})
    judged = {group.label: (result.fit.model, group) for group in weak}
    if (other := result._without_proxy) is not None:
        rows = _mixing(result, other, names)(rows, Rows(counts, other._by_row()))
        # Where the proxy fails, the instruments that matter are those of the other estimator.
        judged |= {one.label: (other.fit.model, one) for one in other._groups}
    values = np.ravel(statistic(rows))
    errors = robust_errors(pd.DataFrame(draws.reshape(len(draws), -1)))
    parts, limits = [], []
    for model, group in judged.values():
        if not _is_weak(group) or (weakness := group.resumable.weakness) is None:
            continue
        loadings = np.zeros((len(values), len(weakness.to_best)))
        for direction, change in _changes(model, group, names):
            up, down = (statistic(_moved(rows, group, change, step)) for step in (_STEP, -_STEP))
            loadings += np.outer(up - down, direction) / (2 * _STEP)
        matters = np.linalg.norm(loadings, axis=1) > _IGNORED * errors + _ROUNDING
        parts.append(weakness._replace(loadings=np.where(matters[:, None], loadings, 0)))
        limits.append(_elasticity_limits(group, weakness))
    reason = _LIMITED_SET if any(one.room.size for one in limits) else WEAK_SET
    return Rival(reason, WeakSet(numbered(values), tuple(parts), tuple(limits)))


def _elasticity_limits(group: GroupFit, weakness: Weakness) -> Limits:
    """Without them, one small group with weak instruments would leave every total unbounded."""
    chosen = [family(name) == "elasticity" for name in group.estimates]
    low, high = np.subtract.outer(_ELASTICITIES, group.joint.values[chosen])
    room = np.array([np.minimum(low, 0), np.maximum(high, 0)])
    return Limits(np.asarray(weakness.loadings)[chosen], room)


def _is_weak(group: GroupFit) -> bool:
    return any(rival.reason == WEAK_SET for rival in group.rivals)


def _sources(names: Sequence[str], group: GroupFit) -> dict[str, str]:
    """The group's name for each of these values that it has."""
    known = group.observations
    found = {name: name if name in known else counterpart(name, known) for name in names}
    return {name: source for name, source in found.items() if source is not None}


def _mixing(
    result: Bootstrap, other: Bootstrap, names: Sequence[str]
) -> Callable[[Rows, Rows], Rows]:
    """From the rows of both estimators to those of the other where it counts, and else ours."""
    changed, ours = np.zeros(len(result._panel), bool), {group.label for group in result._groups}
    for group in other._groups:
        changed[group.rows] = group.label in ours
    sources = _sources(names, other._groups[0])

    def mixed(usual: Rows, rival: Rows) -> Rows:
        # It has no first stage, so it leaves the output shock in every value.
        found = {"output_shock": 0.0} | {name: rival.values[sources[name]] for name in sources}
        values = {
            name: np.where(changed, found.get(name, column), column)
            for name, column in usual.values.items()
        }
        return Rows(np.where(changed, rival.weights, usual.weights), values)

    return mixed


def _changes(
    model: Estimator, group: GroupFit, names: Sequence[str]
) -> Iterator[tuple[Floats, dict[str, Floats]]]:
    """The few directions in which the parameters move the rows' values, with those changes."""
    restart, sources = group.resumable, _sources(names, group)
    if not sources:
        return
    found = compiled.row_slopes(
        restart.problem(model),
        restart.sample.weights,
        restart.parameters,
        restart.directions,
        names=tuple(restart.placeholders[source] for source in sources.values()),
        brief=restart.brief,
    )
    slopes = np.nan_to_num(jax.device_get(found)[..., restart.reported], posinf=0, neginf=0)
    # On one scale, so that a value in large units hides no other's direction.
    sizes = np.linalg.norm(slopes, axis=(0, 2), keepdims=True)
    flat = (slopes / np.where(sizes > _ROUNDING, sizes, np.inf)).reshape(len(slopes), -1)
    strengths, directions = np.linalg.eigh(flat @ flat.T)
    for direction in directions.T[strengths > _ROUNDING]:
        yield direction, dict(zip(sources, np.tensordot(direction, slopes, 1), strict=True))


def _moved(rows: Rows, group: GroupFit, change: dict[str, Floats], step: float) -> Rows:
    values = dict(rows.values)
    for name, slope in change.items():
        values[name] = values[name].copy()
        values[name][group.rows] += step * slope
    return Rows(rows.weights, values)
