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
    point = points.loc[cell.point["case"], ["group", "threat"]].to_dict()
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
    none = np.zeros(0, int)
    spanned = set() if cell.rivals is None else set(cell.rivals["replication"])

    def is_sound(at: int, details: dict[str, float]) -> bool:
        if cell.status[at] != "converged" or details["residual_lasts"] or at in spanned:
            return False
        fit = GroupFit(
            **dict.fromkeys(("rows", "cluster", "cluster_labels"), none),
            **dict.fromkeys(("n_rows", "n_obs", "n_firms", "n_clusters"), doubts.FEW_CLUSTERS),
            label=None,
            status="converged",
            estimates=cell.estimates.iloc[at].to_dict(),
            influence=np.diag(cell.std_errors.iloc[at]),
            overidentification=chi_squared(details["j_statistic"], int(details["j_df"]))
            if details["j_df"]
            else None,
        )
        return doubts.judged(model, fit, _Passing(none, none, none), []).verdict.grade == "sound"

    return [1.0 - is_sound(*pair) for pair in enumerate(cell.details.to_dict("records"))]
