"""A result as the JSON document and the table of estimates that the command line writes."""

import numpy as np
import pandas as pd

from jaxmarkup.data.files.stata import legal_names
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.joint import Joint
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.fit import Bootstrap
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.tables import Interval, group_table, stack

_OF_INTERVAL = "ci_low", "ci_high", "widened", "textbook_low", "textbook_high"


def estimates_table(result: Estimates, level: float, interval: Interval) -> pd.DataFrame:
    return stack((group.label, _table(result, group, level, interval)) for group in result._groups)


def covariance_table(result: Estimates) -> pd.DataFrame:
    """For Stata's `ereturn post`, which takes only legal names and a symmetric, complete matrix."""

    def table(joint: Joint) -> pd.DataFrame:
        known = np.isfinite(joint.values + joint.std_errors)
        terms, matrix = (
            np.array([*joint.estimates])[known].tolist(),
            joint.covariance[np.ix_(known, known)],
        )
        rows = pd.DataFrame(
            {"term": terms, "name": legal_names(terms), "estimate": joint.values[known]}
        )
        return rows.join(
            pd.DataFrame(
                (matrix + matrix.T) / 2, columns=[f"v{at + 1}" for at in range(len(terms))]
            )
        )

    return stack(
        (label, table(joint)) for label, joint in result._joints().items() if joint.estimates
    )


def _table(result: Estimates, group: GroupFit, level: float, interval: Interval) -> pd.DataFrame:
    """With a bootstrap the interval is the bootstrap's; `std_error` is always the analytic one."""
    table = group_table(group, level)
    if (draws := result._draws_of(group)) is None:
        return table
    resampled = draws.table(level, interval)
    return table.assign(
        **{name: resampled[name] for name in _OF_INTERVAL},
        bootstrap_std_error=resampled["std_error"],
        bootstrap_std_error_iqr=resampled["std_error_iqr"],
    )


def document(
    result: Estimates, level: float, interval: Interval = "percentile"
) -> dict[str, object]:
    return {
        "model": result.model._name,
        "assumption": result.model._assumption,
        "on_revenue": any(group.on_revenue for group in result._groups),
        "markup_definition": result.model._markup_definition,
        "level": level,
        "groups": [_group_record(result, group, level, interval) for group in result._groups],
        "account": result.account().to_dict("records"),
    }


def _group_record(
    result: Estimates, group: GroupFit, level: float, interval: Interval
) -> dict[str, object]:
    test = group.overidentification
    record: dict[str, object] = {
        "group": group.label,
        "status": group.status,
        "reason": group.reason,
        **group.verdict_columns,
        **{name: getattr(group, name) for name in ("n_obs", "n_rows", "n_firms", "n_clusters")},
        "estimates": _table(result, group, level, interval).set_index("term").to_dict("index"),
        "overidentification": None if test is None else test._asdict(),
        "tests": {name: other._asdict() for name, other in group.tests.items()},
        "minima": group.minima.to_dict("records"),
        "bootstrap": None,
        "posterior": None,
        "warnings": [*result._data_warnings, *result._messages(group)],
    }
    if isinstance(result, Bootstrap) and (draws := result._draws_of(group)):
        record["bootstrap"] = {
            "draws": result.n_draws,
            "seed": result.seed,
            "weights": result.weights,
            "interval": interval,
            **draws.counts,
            "j_p_value": draws.j_p_value,
        }
    if isinstance(result, Posterior) and isinstance(group, GroupPosterior):
        record["posterior"] = sampled = {
            "draws": len(group.frame),
            "seed": result.seed,
            "priors": group.priors,
            "r_hat": group.r_hats.max(),
            "sources": group.sources.to_dict("index"),
        }
        if result.fit is not None:
            (gmm,) = result.fit[group.label]._groups
            record["minima"] = gmm.minima.to_dict("records")
            sampled["gmm_estimates"] = gmm.estimates
    return record
