"""Formulas over a panel's columns and a fit's per-row values together."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.parsing import parse
from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.estimates import Estimates

_NAMED_AS_LOG = re.compile(r"(?i)(log|ln)(10|2|1p)?[_.(\s].*|.*_(log|ln)")
_LARGEST_LOG = 50
_FEW_GROUPS = 30


class Variable:
    """A name that both have means the fit's value. One that needs no fit is evaluated once."""

    def __init__(self, text: str, fit: Estimates) -> None:
        estimated = {name for group in fit._groups for name in group.observations}
        self._panel, self.is_markup = fit._panel, text == "markup"
        self._expression = parse(text, [*fit._panel._frame.columns, *estimated])
        used = {node.name for node in self._expression.walk() if node.kind == "column"}
        self.text, self.estimated, self.columns = text, sorted(used & estimated), used - estimated
        self._data = {name: fit._panel._numbers(name) for name in self.columns}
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

    def possible(self, values: Mapping[str, Floats]) -> Floats:
        """With no value for a markup that is not positive."""
        column = self(values)
        return np.where(column > 0, column, np.nan) if self.is_markup else column


def log_sizes(fit: Estimates) -> list[str]:
    """The formulas of log revenue and log output, as far as the model reads them."""
    return [text for role in ("revenue", "output") if (text := getattr(fit.model, role, None))]


def sizes_of(fit: Estimates, text: str) -> Floats:
    """By row, in levels."""
    panel = fit._panel
    values = panel._read(text)
    if ((values < 0) & panel._selected).any():
        raise InputError(
            f"{text} is negative in some rows. Give it in levels, not logs, or leave those rows "
            f'out with "({text}) * (({text}) > 0)".'
        )
    if _in_logs(fit, text, np.where(panel._selected & (values > 0), values, np.nan)):
        raise InputError(
            f"{text} seems to be a log, which cannot weight firms by their size. Give it in "
            "levels, not logs: the amount itself, or exp() of its log."
        )
    return values


def _in_logs(fit: Estimates, text: str, values: Floats) -> bool:
    """By its name, or since it lies on a line with one of the model's logs."""
    if not 0 < np.nanmax(values, initial=0) < _LARGEST_LOG:
        return False
    if _NAMED_AS_LOG.fullmatch(text.strip()):
        return True
    for name in {*log_sizes(fit), *fit.model._needs().logs}:
        pair = pd.DataFrame({"log": fit._panel._read(name), "size": values})
        pair = pair.replace([-np.inf, np.inf], np.nan).dropna()
        fits = pair.assign(logged=np.log(pair["size"])).corr()["log"]
        # Over so wide a range, an amount in levels is clearly curved in its log.
        if pair["log"].std() > 0.5 and fits["size"] > max(0.95, fits["logged"]):
            return True
    return False


def require_categories(fit: Estimates, names: Sequence[str]) -> None:
    """Refuses an amount as `by`. A code may have decimals, but firms keep it and share it."""
    panel = fit._panel
    for name in set(names) - {panel.id, panel.time, panel.product, fit.by}:
        codes, labels = panel._categories(name)
        if not all(isinstance(label, int | float) for label in labels):
            continue
        rows, earlier = np.flatnonzero(codes >= 0), panel._earlier_rows(1)
        followed = rows[earlier[rows] >= 0]
        changes = (codes[followed] != codes[earlier[followed]]).sum() > len(followed) / 2
        firms = pd.Series(panel._firm[rows]).groupby(codes[rows]).transform("nunique")
        decimals = any(isinstance(label, float) for label in labels)
        if len(labels) > _FEW_GROUPS and ((decimals and changes) or (firms == 1).mean() > 0.5):
            raise InputError(
                f"by needs categories, but {name} has {len(labels):,} values and seems to be an "
                f'amount. Cut it into classes, as in "{name} > median({name})".'
            )
