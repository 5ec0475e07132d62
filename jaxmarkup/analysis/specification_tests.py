"""Tests between specifications."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy

from jaxmarkup.errors import InputError
from jaxmarkup.estimation import compiled
from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.models.joint_demand.model import JointDemand
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.fit import Fit


def rivers_vuong(first: Fit, second: Fit) -> pd.DataFrame:
    """Which of two overidentified models fits its moments better, group by group.

    The statistic is the difference of the first-step criteria over its clustered standard error,
    and is negative if `first` fits better. Both must be fitted to the same rows, and should explain
    the same variables with the same instruments. If both are right the statistic is not normal.
    """
    if not (isinstance(first, Fit) and isinstance(second, Fit)):
        raise InputError("rivers_vuong compares two fits. Call each model's fit first.")
    if [group.label for group in first._groups] != [group.label for group in second._groups]:
        raise InputError("The two fits have different groups. Fit both with the same by.")
    rows = []
    for pair in zip(first._groups, second._groups, strict=True):
        row: dict[str, object] = {"group": pair[0].label, "statistic": np.nan, "p_value": np.nan}
        if all(group.status == "converged" for group in pair):
            _require_comparable(*pair)
            (one, influence), (other, other_influence) = map(
                _criterion, (first.model, second.model), pair
            )
            with np.errstate(all="ignore"):
                statistic = (one - other) / np.linalg.norm(influence - other_influence)
            row |= {"statistic": statistic, "p_value": 2 * scipy.special.ndtr(-abs(statistic))}
            row |= {"first_criterion": one, "second_criterion": other}
        rows.append(row | {"first_status": pair[0].status, "second_status": pair[1].status})
    return pd.DataFrame(rows)


def _require_comparable(first: GroupFit, second: GroupFit) -> None:
    one, other = (
        group.rows[group.resumable.sample.usable[group.resumable.reported]]
        for group in (first, second)
    )
    if not (np.array_equal(one, other) and np.array_equal(first.cluster, second.cluster)):
        raise InputError(
            f"The two fits use different rows or clusters ({first.n_obs:,} and {second.n_obs:,} "
            "observations). Keep only the rows that both can use, and cluster both alike."
        )
    if first.overidentification is None or second.overidentification is None:
        raise InputError(
            "A just-identified model fits any data exactly. Give both more instruments."
        )


def _criterion(model: Estimator, group: GroupFit) -> tuple[float, Floats]:
    restart = group.resumable
    problem = restart.problem(model)
    value, influence = jax.device_get(
        compiled.first_criterion(
            problem, restart.sample.without_values, restart.first_parameters, brief=restart.brief
        )
    )
    return float(value), influence[: len(group.cluster_labels)]


def shifter_tests(fit: Fit) -> pd.DataFrame:
    """After `JointDemand`, Wald tests that each shifter has no effect beyond its assigned one.

    Every shifter is refitted with a second effect: on demand for a cost shifter, and on cost for a
    demand shifter. With prices, demand shifters are also refitted with an effect on the margin.
    """
    if not (isinstance(fit, Fit) and isinstance(fit.model, JointDemand)):
        raise InputError("shifter_tests needs a fit of JointDemand.")
    rows = []
    for added in _alternatives(fit.model):
        lists: dict[str, Any] = {
            f"{kind}_shifters": (*getattr(fit.model, f"{kind}_shifters"), *names)
            for kind, names in added.items()
        }
        wider = fit._refit(dataclasses.replace(fit.model, **lists))
        rows += [
            _wald_row(group, kind, name)
            for group in wider._groups
            for kind, names in added.items()
            for name in names
        ]
    if not rows:
        raise InputError(
            "No shifter has just one effect, on cost or demand, so there is nothing to test."
        )
    return pd.DataFrame(rows)


def _alternatives(model: JointDemand) -> Iterator[dict[str, list[str]]]:
    cost, demand, margin = model._shifters
    only_cost = [name for name in cost if name not in demand + margin]
    only_demand = [name for name in demand if name not in cost + margin]
    if only_cost or only_demand:
        yield {"demand": only_cost, "cost": only_demand}
    if only_demand and model.price is not None:
        yield {"margin": only_demand}


def _wald_row(group: GroupFit, kind: str, name: str) -> dict[str, object]:
    row: dict[str, object] = {
        "group": group.label,
        "shifter": name,
        "effect_on": kind,
        "status": group.status,
    }
    term = f"{kind}_shifter[{name}]"
    if term not in group.estimates:
        return row
    estimate, error = group.estimates[term], group.std_error(term)
    test = chi_squared((estimate / error) ** 2, 1)
    return row | {
        "estimate": estimate,
        "std_error": error,
        "statistic": test.statistic,
        "p_value": test.p_value,
    }
