"""A study's replications as the user would have read them: by their names, and with verdicts."""

import dataclasses

import numpy as np
import pandas as pd

from jaxmarkup.auditing.casting import Cast
from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results import doubts
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt
from jaxmarkup.simulation.cells import Cell

TREND = "markup_trend"


class _Passing(Residuals):
    """A study keeps only whether the residuals last."""

    def lasting(self, reason: str, next_step: str) -> list[Doubt]:
        return []


def as_audited(cell: Cell, model: Model | Accounts, cast: Cast, points: pd.DataFrame) -> Cell:
    """With the trend in markups as an estimate."""
    case = points.to_dict("index")[cell.point["case"]]
    point = {name: case[name] for name in ("group", "threat")}
    names = {f"elasticity[log_{slot}]": f"elasticity[{text}]" for slot, text in cast.inputs.items()}
    names["growth"] = TREND
    endings = "", "_std_error", "_low", "_high"
    names = {old + ending: new + ending for old, new in names.items() for ending in endings}
    tables = {name: getattr(cell, name) for name in ("estimates", "std_errors", "ranges", "rivals")}
    if TREND in cell.details:
        tables["estimates"] = cell.estimates.join(cell.details[TREND])
        tables["std_errors"] = cell.std_errors.join(
            cell.details[f"{TREND}_std_error"].rename(TREND)
        )
        if cell.rivals is not None:
            tables["rivals"] = cell.rivals.assign(
                **dict.fromkeys((TREND, f"{TREND}_std_error"), np.nan)
            )
    details = cell.details.drop(columns=cell.details.filter(like=TREND).columns)
    return dataclasses.replace(
        cell,
        point=point,
        truth=cell.truth.rename(names),
        details=details.assign(
            warned=np.nan if isinstance(model, Accounts) else _warned(cell, model)
        ),
        **{
            name: table.rename(columns=names) for name, table in tables.items() if table is not None
        },
    )


def _warned(cell: Cell, model: Model) -> list[float]:
    """Whether each verdict would be worse than `sound`, but for the doubts that need the rows."""
    none, enough = np.zeros(0, int), doubts.FEW_CLUSTERS
    spanned = set() if cell.rivals is None else set(cell.rivals["replication"])

    def is_sound(at: int) -> bool:
        details = cell.details.iloc[at]
        if cell.status[at] != "converged" or details["residual_lasts"] or at in spanned:
            return False
        fit = GroupFit(
            rows=none,
            cluster=none,
            cluster_labels=none,
            n_rows=enough,
            n_obs=enough,
            n_firms=enough,
            n_clusters=enough,
            label=None,
            status="converged",
            estimates=dict(zip(cell.estimates.columns, cell.estimates.iloc[at], strict=True)),
            influence=np.diag(cell.std_errors.iloc[at]),
            overidentification=chi_squared(details["j_statistic"], int(details["j_df"]))
            if details["j_df"]
            else None,
        )
        return doubts.judged(model, fit, _Passing(none, none, none), []).verdict.grade == "sound"

    return [1.0 - is_sound(at) for at in range(len(cell.details))]
