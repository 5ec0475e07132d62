"""A fit as the JSON document and the table of estimates that the command line writes."""

from typing import Any

import pandas as pd

from jaxmarkup.contract.sampled import GroupPosterior
from jaxmarkup.results.fit import Bootstrap, Fit
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.tables import Interval


def estimates_table(
    fit: Fit | Posterior, bootstrap: Bootstrap | None, level: float, interval: Interval
) -> pd.DataFrame:
    """With a bootstrap the interval is the bootstrap's; `std_error` is always the analytic one."""
    table = fit.tidy(level)
    if bootstrap is None or table.empty:
        return table
    resampled = bootstrap.tidy(level, interval)
    return table.assign(
        ci_low=resampled["ci_low"],
        ci_high=resampled["ci_high"],
        bootstrap_std_error=resampled["std_error"],
        bootstrap_std_error_iqr=resampled["std_error_iqr"],
    )


def fit_document(
    fit: Fit | Posterior, bootstrap: Bootstrap | None, level: float, interval: Interval
) -> dict[str, Any]:
    groups = []
    for group in fit._groups:
        own = None if bootstrap is None else bootstrap[group.label]
        table = estimates_table(fit[group.label], own, level, interval)
        test = group.overidentification
        record: dict[str, Any] = {
            "group": group.label,
            "status": group.status,
            "reason": group.reason,
            **group.verdict_columns,
            "n_obs": group.n_obs,
            "n_rows": group.n_rows,
            "n_firms": group.n_firms,
            "n_clusters": group.n_clusters,
            "estimates": table.drop(columns="group").set_index("term").to_dict("index"),
            "overidentification": None if test is None else test._asdict(),
            "tests": {name: own._asdict() for name, own in group.tests.items()},
            "minima": group.minima.to_dict("records"),
            "bootstrap": None,
            "posterior": None,
            "warnings": [*fit._data_warnings, *group.messages],
        }
        if own is not None and own._groups:
            draws = own._groups[0]
            record["bootstrap"] = {
                "draws": len(draws.status),
                "seed": own.seed,
                "weights": own.weights,
                "interval": interval,
                **draws.counts,
                "j_p_value": draws.j_p_value,
            }
            record["warnings"] += draws.warnings
        if isinstance(fit, Posterior) and isinstance(group, GroupPosterior):
            record["posterior"] = {
                "draws": len(group.frame),
                "seed": fit.seed,
                "priors": group.priors,
                "r_hat": group.r_hats.max(),
                "sources": group.sources.to_dict("index"),
            }
            if fit.fit is not None:
                (gmm,) = fit.fit[group.label]._groups
                record["minima"] = gmm.minima.to_dict("records")
                record["posterior"]["gmm_estimates"] = gmm.estimates
        groups.append(record)
    return {
        "model": fit.model._name,
        "markup_definition": fit.model._markup_definition,
        "level": level,
        "groups": groups,
        "account": fit.account().to_dict("records"),
    }
