"""Formulas over a panel's columns and a fit's per-row values together."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxmarkup.contract.group import Floats
from jaxmarkup.data.panels.parsing import parse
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
