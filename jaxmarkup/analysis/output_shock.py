"""Putting the output shock back into a row's values, where a first stage took out too much.

A first stage gives the shock all that its own variables do not explain. That includes the effect
of any regressor which it lacks, so the regression must have the shock in its outcome.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxmarkup.analysis.variables import Variable
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.options import given
from jaxmarkup.results.estimates import Estimates

SHOCK = "output_shock"


def first_stage_lacks(fit: Estimates, regressors: Iterable[object]) -> bool:
    """A function of the output, the inputs or the share is not lacking: it may hold the shock."""
    needs = fit.model._needs()
    accounts = {
        column
        for text in (*needs.logs, *needs.shares)
        for column in fit._panel._parse(text).columns
    }
    listed = *needs.complete, *needs.categories, *given(fit.by)
    return any(
        not isinstance(one, Variable) or not (one.text in listed or one.columns <= accounts)
        for one in regressors
    )


def with_shock(fit: Estimates, values: Mapping[str, Floats]) -> dict[str, Floats]:
    shock, changed = values[SHOCK], dict(values)
    if any("markup_uncorrected" in group.observations for group in fit._groups):
        for name, factor in {"markup": np.exp(shock), "marginal_cost": np.exp(-shock)}.items():
            if name in values:
                changed[name] = values[name] * factor
        if "log_markup" in values:
            changed["log_markup"] = values["log_markup"] + shock
    if "productivity" in values and not getattr(fit.model, "shock_in_productivity", False):
        changed["productivity"] = values["productivity"] + shock
    return changed
