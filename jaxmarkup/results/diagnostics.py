"""Identification diagnostics for one group, computed on demand."""

from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from jaxmarkup.errors import InputError
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.core import Core
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Contenders
from jaxmarkup.gmm.hypothesis import Floats
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import GroupFit, Restart
from jaxmarkup.results.contract.ranges import is_positive

MAX_GRID = 100_000
_STARTS = 3


def _restart(model: Estimator, group: GroupFit) -> tuple[Problem, Restart]:
    restart = group.resumable
    return restart.problem(model), restart


def core_of(model: Estimator, group: GroupFit) -> Core:
    """With the user's names, since it is the user who compiles it."""
    restart = group.resumable
    return _core(compiled.prepare(model, restart.sample, brief=restart.brief)[0], model, group)


def _core(problem: Problem, model: Estimator, group: GroupFit) -> Core:
    restart = group.resumable
    weights, padding = np.split(restart.sample.weights, [len(group.cluster_labels)])
    return Core._at(restart, problem, weights, model._settings, len(padding))


def identification_table(model: Estimator, group: GroupFit) -> pd.DataFrame:
    problem, restart = _restart(model, group)
    condition, strength = compiled.strength(
        problem, restart.sample.without_values, restart.parameters, brief=restart.brief
    )
    row = {
        "condition_number": float(condition),
        "instrument_strength": float(strength),
        "minima": len(group.minima),
        "rivals": int(group.minima["rival"].sum()),
    }
    return pd.DataFrame([row])


def sensitivity_table(model: Estimator, group: GroupFit) -> pd.DataFrame:
    problem, restart = _restart(model, group)
    response = compiled.sensitivity(_core(problem, model, group), brief=restart.brief)
    values = np.array([response[restart.placeholders[name]] for name in group.estimates])
    names = model._moment_names or [f"moment {number + 1}" for number in range(values.shape[1])]
    table = pd.DataFrame(values.T, columns=list(group.estimates)).assign(moment=names)
    return table[["moment", *group.estimates]]


def _starts(contenders: Contenders) -> Floats:
    """The estimate stands in where there are too few minima, so that the shape stays the same."""
    points = contenders.parameters
    return np.where(np.isfinite(contenders.scores)[:, None], points, points[0])[:_STARTS]


def profile_table(
    model: Estimator, group: GroupFit, grid: Mapping[str, ArrayLike], robust: bool
) -> pd.DataFrame:
    if not isinstance(grid, Mapping) or not grid or not set(grid) <= set(group.estimates):
        raise InputError(
            f"grid must map estimates to lists of values. Choose from {', '.join(group.estimates)}."
        )
    axes = [np.atleast_1d(np.asarray(values, float)) for values in grid.values()]
    if not 0 < np.prod([float(len(axis)) for axis in axes]) <= MAX_GRID:
        raise InputError(
            f"The grid must have between 1 and {MAX_GRID:,} points. Use fewer values or names."
        )
    table = pd.MultiIndex.from_product(axes, names=list(grid)).to_frame(index=False)
    problem, restart = _restart(model, group)
    errors = np.array([group.std_error(name) for name in grid])
    errors = np.where(errors > 1e-12, np.minimum(errors, 1.0), 0.1)
    criteria, reached, n_moments = jax.device_get(
        compiled.profile(
            problem,
            restart.sample.weights,
            _starts(restart.contenders),
            errors,
            table.to_numpy(),
            names=tuple(restart.placeholders[name] for name in grid),
            robust=robust,
            brief=restart.brief and len(table) == 1,
        )
    )
    if not reached.any():
        raise InputError(
            f"No coefficients give those values of {', '.join(grid)}. Choose values nearer the "
            "estimates, and estimates that the moments determine rather than an earlier stage."
        )
    table["criterion"] = np.where(reached, criteria, np.nan)
    if robust:
        free = max(len(restart.parameters) - len(grid), 0)
        table["p_value"] = scipy.special.chdtrc(n_moments, table["criterion"])
        table["subset_p_value"] = scipy.special.chdtrc(n_moments - free, table["criterion"])
    return table


def robust_intervals(
    model: Estimator, group: GroupFit, name: str, values: ArrayLike | None, level: float
) -> pd.DataFrame:
    if values is None and name in group.estimates:
        # Dense near the estimate and sparse far away, where a weak set may go on for ever.
        error = group.std_error(name)
        values = group.estimates[name] + (error if error > 0 else 0.1) * 2 * np.sinh(
            np.linspace(-3, 3, 61)
        )
    table = profile_table(model, group, {name: np.unique(np.asarray(values, float))}, True)
    inside = ~(table["p_value"] < 1 - level)  # a value that could not be examined is not rejected
    runs = table[inside].groupby((~inside).cumsum()[inside])[name]
    low, high = runs.min().to_numpy(), runs.max().to_numpy()
    at_edge = {"open_below": low == table[name].min(), "open_above": high == table[name].max()}
    pieces = pd.DataFrame({"term": name, "ci_low": low, "ci_high": high, **at_edge})
    if is_positive(name):
        # Each value was tested by itself, so the impossible ones can simply go.
        pieces["open_below"] &= low > 0
        pieces = pieces.assign(ci_low=np.maximum(low, 0))[high >= 0]
    return pieces
