"""Formulas over a panel's columns and a fit's per-row values together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.contract.group import Floats
from jaxmarkup.data.panels.parsing import parse
from jaxmarkup.errors import InputError
from jaxmarkup.results.estimates import Estimates


class Variable:
    """A name that both have means the fit's value. One that needs no fit is evaluated once."""

    def __init__(self, text: str, fit: Estimates) -> None:
        estimated = {name for group in fit._groups for name in group.observations}
        self._panel, self._expression = (
            fit._panel,
            parse(text, [*fit._panel._frame.columns, *estimated]),
        )
        used = {node.name for node in self._expression.walk() if node.kind == "column"}
        self.estimated = sorted(used & estimated)
        self._data = {name: fit._panel._numbers(name) for name in used - estimated}
        self._fixed: Floats | None = None

    @classmethod
    def required(cls, text: str, fit: Estimates) -> "Variable":
        """With an error that says what a fit must have for the usual ones."""
        if text in ("markup", "log_markup") and text not in fit._by_row():
            raise InputError("This fit has no markups. Give its model a share, as with --share.")
        return cls(text, fit)

    @property
    def is_productivity(self) -> bool:
        return any(name.endswith("productivity") for name in self.estimated)

    def __call__(self, values: Mapping[str, Floats]) -> Floats:
        if self._fixed is not None:
            return self._fixed
        with np.errstate(all="ignore"):
            result: Floats = self._expression.evaluate(
                {**values, **self._data}.__getitem__, self._panel._lag, np, self._panel._over_rows
            )
        if not self.estimated:
            self._fixed = result
        return result


def quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def require_trim(trim: float) -> None:
    if not 0 <= trim < 0.5:
        raise InputError(f"trim must be a share from 0 to below 0.5, such as 0.03, not {trim}.")


def inside_tails(values: Floats, period: Any, weights: Floats, trim: float) -> Any:
    """The rows with a value that is not among its period's `trim` at either end."""
    require_trim(trim)
    inside = np.isfinite(values) & (weights > 0)
    for _, own in pd.Series(np.flatnonzero(inside)).groupby(period[inside]) if trim else ():
        rows = own.to_numpy()
        low, high = quantiles(values[rows], weights[rows], [trim, 1 - trim])
        inside[rows] = (low <= values[rows]) & (values[rows] <= high)
    return inside
