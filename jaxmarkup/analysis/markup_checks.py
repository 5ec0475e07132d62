"""Checks on one group's estimated markups."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxmarkup.analysis.weighted import demeaned
from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.sampled import GroupPosterior

Finding = dict[str, object]  # a line of a table


def effect_on_markup(
    group: GroupFit, name: str, determinant: Floats, period: NDArray[np.int64]
) -> Finding:
    """The slope of log markups on a determinant within periods; nothing if there are none."""
    if group.verdict.grade == "failed":
        return {"estimate": np.nan, "std_error": np.nan, "n_obs": 0} if group.estimates else {}
    term = f"markup_shifter[{name}]"
    if term in group.estimates and "log_markup" not in group.observations:
        error = group.std_error(term)
        return {"estimate": group.estimates[term], "std_error": error, "n_obs": group.n_obs}
    if "log_markup" not in group.observations:
        return {}
    log_markup, values = group.observations["log_markup"], determinant[group.rows]
    known = np.isfinite(values + log_markup)
    periods, n_obs = period[group.rows][known], int(known.sum())
    x, y = (demeaned(column[known], periods, np.ones(n_obs)) for column in (values, log_markup))
    if not x @ x > 1e-12 * (values[known] @ values[known]):
        return {"estimate": np.nan, "std_error": np.nan, "n_obs": n_obs}
    slope = x @ y / (x @ x)
    scores = np.bincount(group.cluster[known], x * (y - slope * x))
    return {"estimate": slope, "std_error": np.linalg.norm(scores) / (x @ x), "n_obs": n_obs}


def input_agreement(group: GroupFit, shares: Mapping[str, Floats]) -> list[Finding]:
    """The gap between two inputs' log markups, with a test that its mean is zero."""
    names = [f"elasticity[{name}]" for name in shares]
    if not all(name in group.observations for name in names):
        return []
    if group.verdict.grade == "failed":
        return [{"n_obs": 0}]
    elasticities = np.array([group.observations[name] for name in names])
    of_group = np.array([values[group.rows] for values in shares.values()])
    known = ((elasticities > 0) & (of_group > 0)).all(0)
    if known.sum() < 2:
        return [{"n_obs": int(known.sum())}]
    shock = group.observations.get("output_shock", np.zeros(len(group.rows)))
    first, second = np.log(elasticities[:, known] / of_group[:, known]) - shock[known]
    gap = first - second

    # The coefficients are taken to move each row's elasticity in proportion to the mean one. That
    # mean's influence also holds the rows' own variation, which `gap` has already.
    means = elasticities.mean(1)
    relative = elasticities / means[:, None]
    of_elasticities = (
        group.influence_on(names[0]) / means[0] - group.influence_on(names[1]) / means[1]
    )
    of_rows = (
        -np.bincount(group.cluster, relative[0] - relative[1]) / len(group.rows)
        + np.bincount(group.cluster[known], gap - gap.mean(), group.n_clusters) / known.sum()
    )
    if isinstance(group, GroupPosterior):  # its influence is by draw, and not by cluster
        error = np.hypot(np.linalg.norm(of_elasticities), np.linalg.norm(of_rows))
    else:
        error = np.linalg.norm(of_elasticities + of_rows)
    with np.errstate(all="ignore"):
        correlation = np.corrcoef(first, second)[0, 1]
    means_by_input = zip(shares, (first.mean(), second.mean()), strict=True)
    return [
        {
            "n_obs": int(known.sum()),
            **{f"mean_log_markup[{name}]": value for name, value in means_by_input},
            "difference": gap.mean(),
            "std_error": error,
            "p_value": chi_squared((gap.mean() / error) ** 2, 1).p_value,
            "difference_sd": gap.std(),
            "correlation": correlation,
        }
    ]
