"""Identification diagnostics for one group, computed on demand."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy import special

from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.sample import Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.group import GroupFit, Restart
from jaxmarkup.estimation.model import Model
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Contenders
from jaxmarkup.gmm import identification
from jaxmarkup.gmm.linalg import whitener

MAX_GRID = 100_000
_STARTS = 3


def _identification(problem: Problem, sample: Sample, parameters: Array) -> tuple[Array, Array]:
    context = problem.context(sample.weights)
    slope = whitener(problem.instrument_gram(context)) @ jax.jacfwd(problem.moments)(
        parameters, context
    )
    sizes = jax.ops.segment_sum(
        sample.usable / sample.usable.sum(), sample.cluster, len(sample.weights)
    )
    return jnp.linalg.cond(slope), identification.instrument_strength(
        problem, parameters, sample.weights, sizes
    )


def _sensitivity(problem: Problem, weights: Array, parameters: Array, factor: Array) -> Array:
    """The estimates' response to a shift of one standard error in each moment."""
    context = problem.context(weights)
    slope = factor @ jax.jacfwd(problem.moments)(parameters, context)
    by_parameter = jax.jacfwd(lambda at: jnp.stack(list(problem.estimates(at, context).values())))(
        parameters
    )
    errors = jnp.sqrt(weights @ problem.cluster_moments(parameters, weights, context) ** 2)
    response: Array = -by_parameter @ jnp.linalg.pinv(slope, rtol=1e-14) @ factor
    return response * errors


def _profile(
    problem: Problem,
    weights: Array,
    starts: Array,
    errors: Array,
    targets: Array,
    *,
    names: tuple[str, ...],
    robust: bool,
) -> tuple[Array, Array, Array]:
    def held(point: Array, context: Any) -> Array:
        estimates = problem.estimates(point, context)
        return jnp.stack([estimates[name] for name in names]) / errors

    return identification.profile(problem, weights, starts, held, targets / errors, robust)


_compiled_identification = Program(_identification)
_compiled_sensitivity = Program(_sensitivity)
_compiled_profile = Program(_profile)


def _restart(model: Model, group: GroupFit) -> tuple[Problem, Restart]:
    restart = group.resumable
    return compiled.fitted_problem(model, restart), restart


def identification_table(model: Model, group: GroupFit) -> pd.DataFrame:
    problem, restart = _restart(model, group)
    condition, strength = _compiled_identification(
        problem, restart.sample, restart.parameters, brief=restart.brief
    )
    row = {
        "condition_number": float(condition),
        "instrument_strength": float(strength),
        "minima": len(group.minima),
        "rivals": int(group.minima["rival"].sum()),
    }
    return pd.DataFrame([row])


def sensitivity_table(model: Model, group: GroupFit) -> pd.DataFrame:
    problem, restart = _restart(model, group)
    arguments = problem, restart.sample.weights, restart.parameters, restart.whitener
    values = np.asarray(_compiled_sensitivity(*arguments, brief=restart.brief))
    names = model._moment_names or [f"moment {number + 1}" for number in range(values.shape[1])]
    table = pd.DataFrame(values.T, columns=list(group.estimates)).assign(moment=names)
    return table[["moment", *group.estimates]]


def _starts(contenders: Contenders) -> Any:
    """The estimate stands in where there are too few minima, so that the shape stays the same."""
    points = contenders.parameters
    return np.where(np.isfinite(contenders.scores)[:, None], points, points[0])[:_STARTS]


def profile_table(
    model: Model, group: GroupFit, grid: Mapping[str, Any], robust: bool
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
        _compiled_profile(
            problem,
            restart.sample.weights,
            _starts(restart.contenders),
            errors,
            table.to_numpy(),
            names=tuple(grid),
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
        table["p_value"] = special.chdtrc(n_moments, table["criterion"])
        table["subset_p_value"] = special.chdtrc(n_moments - free, table["criterion"])
    return table


def robust_intervals(
    model: Model, group: GroupFit, name: str, values: Any, level: float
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
    return pd.DataFrame({"term": name, "ci_low": low, "ci_high": high, **at_edge})
