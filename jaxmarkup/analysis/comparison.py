"""Several estimators' markups on one panel."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.markup_checks import Finding, effect_on_markup, input_agreement
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.errors import EstimationError, InputError, JaxmarkupWarning, warn
from jaxmarkup.models.fitting.model import Model, named_models
from jaxmarkup.models.pooled.model import Pooled
from jaxmarkup.results import side_by_side
from jaxmarkup.results.contract.estimator import TooSmall, Unidentified
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.options import as_tuple
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.fit import Fit
from jaxmarkup.results.formats import grids
from jaxmarkup.results.formats.grids import element
from jaxmarkup.results.formats.text import frame_lines, warning_lines
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.result import Displayed
from jaxmarkup.results.tables import Interval


def compare(
    panel: Panel,
    models: Mapping[str, Model | Pooled],
    *,
    by: str | Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
) -> "Comparison":
    """Fit each model on the panel. One that cannot be estimated gets a reason, and loses no other.

    `by`, `cluster` and `weights` are as in a model's `fit`.
    """
    named: dict[str, Any] = named_models(models, Specification)
    fits, failures = {}, {}
    for name, model in named.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", JaxmarkupWarning)  # repeated below, with the name
                fits[name] = model.fit(panel, by=by, cluster=cluster, weights=weights)
        except (TooSmall, Unidentified, EstimationError) as error:
            failures[name] = str(error)
        except InputError as error:
            raise InputError(f"In the model {name!r}: {error}") from error
    if not any(group.estimates for fit in fits.values() for group in fit._groups):
        reasons = failures | {name: fit.warnings[-1] for name, fit in fits.items()}
        listed = " ".join(f"{name}: {reason}" for name, reason in reasons.items())
        raise EstimationError(f"No model could be estimated. {listed}")
    comparison = Comparison(panel, fits, failures)
    if comparison.warnings:
        warn("\n".join(comparison.warnings))
    return comparison


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed):
    """The result of `compare`: `fits` by name, and in `failures` why any other model has none."""

    _panel: Panel
    fits: dict[str, Fit | Posterior]
    failures: dict[str, str]

    def __repr__(self) -> str:
        return describe_comparison(self)

    @property
    def warnings(self) -> list[str]:
        return [f"{name}: Not estimated. {reason}" for name, reason in self.failures.items()] + [
            f"{name}: {message}"
            for name, fit in self.fits.items()
            for message in fit._concise_warnings
        ]

    @property
    def _title(self) -> str:
        return f"Markups compared: {', '.join([*self.fits, *self.failures])}"

    def _html(self, level: float = 0.95, interval: Interval = "percentile") -> str:
        correlations = self.correlations().reset_index(names="correlation of log markups")
        frames = self.markups().rename(columns=_HEADINGS), correlations
        summaries = "".join(grids.html(grids.Grid.of(frame, 3)) for frame in frames)
        return (
            grids.html(
                side_by_side.grid_of(side_by_side.fit_columns(self.fits, side_by_side.Style()))
            )
            + element("Log markups", "h4")
            + summaries
        )

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Every model's estimates, one under another."""
        return by_model({name: fit.tidy(level) for name, fit in self.fits.items()})

    def markups(self) -> pd.DataFrame:
        """For each group and model: the mean and spread of log markups, and Hansen's J."""

        def row(group: GroupFit) -> list[Finding]:
            log_markup = pd.Series(group.observations.get("log_markup", []), dtype=float).dropna()
            errors = dict(zip(group.estimates, group.std_errors, strict=True))
            return [
                {
                    "status": group.status,
                    "n_obs": group.n_obs,
                    "mean_log_markup": group.estimates.get("mean_log_markup", np.nan),
                    "std_error": errors.get("mean_log_markup", np.nan),
                    "log_markup_sd": log_markup.std(ddof=0),
                    "negative_log_markup_share": (log_markup < 0).mean(),
                    **group.j_columns,
                    "verdict": group.verdict.grade,
                }
            ]

        return self._by_group(row)

    def observations(self) -> pd.DataFrame:
        """Each model's log markups side by side, with the input's index."""
        tables = {name: fit.observations() for name, fit in self.fits.items()}
        columns = {
            name: table["log_markup"].to_numpy()
            for name, table in tables.items()
            if "log_markup" in table
        }
        return pd.DataFrame(columns, index=self._panel._frame.index)

    def correlations(self) -> pd.DataFrame:
        """Correlations between the models' log markups within a group, averaged over groups."""
        markups, by = self.observations(), next(iter(self.fits.values())).by
        if by is None or markups.columns.empty:
            return markups.corr()
        codes = self._panel._categories(by)[0]
        return markups.groupby(codes).corr().groupby(level=1, sort=False).mean()

    def effects(self, determinants: str | Sequence[str]) -> pd.DataFrame:
        """Each model's log markups regressed on each determinant in turn, with period dummies.

        The clustered standard errors treat the markups as data. A model that estimates the effect
        itself, as `MarkupRegression` does, reports its own estimate and error instead.
        """
        values = {text: self._panel._read(text) for text in as_tuple(determinants)}
        return self._by_group(
            lambda group: [
                {"determinant": text, **found}
                for text, column in values.items()
                if (found := effect_on_markup(group, text, column, self._panel._period))
            ]
        )

    def input_check(self, shares: Mapping[str, str]) -> pd.DataFrame:
        """Whether two flexible inputs give the same markups, as cost minimisation requires.

        `shares` maps each input, written as in the models, to its expenditure over revenue.
        """
        if not isinstance(shares, Mapping) or len(shares) != 2:
            raise InputError(
                "shares must map two inputs to their revenue shares, such as "
                "{'log(labor)': 'wages / sales', 'log(materials)': 'materials / sales'}."
            )
        values = {name: self._panel._read(text) for name, text in shares.items()}
        table = self._by_group(lambda group: input_agreement(group, values))
        if table.empty:
            raise InputError(
                f"No model has elasticities for both {' and '.join(shares)}. Write the inputs as "
                "in the models, and include one that estimates a production function."
            )
        return table

    def _by_group(self, rows: Callable[[GroupFit], list[Finding]]) -> pd.DataFrame:
        return pd.DataFrame(
            {"group": group.label, "model": name, **row}
            for groups in zip(*(fit._groups for fit in self.fits.values()), strict=True)
            for name, group in zip(self.fits, groups, strict=True)
            for row in rows(group)
        )


def by_model(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)


_HEADINGS = {
    "mean_log_markup": "mean",
    "log_markup_sd": "s.d.",
    "negative_log_markup_share": "negative",
    "j_statistic": "J",
    "j_df": "df",
    "j_p_value": "p",
}


def describe_comparison(
    comparison: Comparison, more: Mapping[str, pd.DataFrame] | None = None, warnings: bool = True
) -> str:
    tables = {
        "Log markups": comparison.markups().rename(columns=_HEADINGS),
        "Correlations of log markups, within groups": comparison.correlations().reset_index(
            names=""
        ),
        **(more or {}),
    }
    lines = [line for title, table in tables.items() for line in ("", title, *frame_lines(table))]
    return "\n".join(lines[1:] + warning_lines(comparison.warnings if warnings else []))
