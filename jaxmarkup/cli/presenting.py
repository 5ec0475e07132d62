"""Printing a fit or a posterior, and writing its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxmarkup.analysis.price_growth import PriceDecomposition
from jaxmarkup.analysis.published.releasing import released_fit, rules_for
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import Release
from jaxmarkup.cli.folder import Folder, heading
from jaxmarkup.cli.records import estimates_table, fit_document
from jaxmarkup.errors import EstimationError
from jaxmarkup.formats.text import frame_lines
from jaxmarkup.results.fit import Result, split_result
from jaxmarkup.results.grouped import FEW_GROUPS
from jaxmarkup.results.overview import warnings_of
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.tables import Interval
from jaxmarkup.results.text import describe_fit

TABLES = "estimates", "observations", "groups", "excluded"


@dataclass(frozen=True, kw_only=True)
class Display:
    """
    Parameters
    ----------
    details
        Print each group's full table and warnings. By default, more than three get a line each.
    """

    details: bool = False


@dataclass(frozen=True)
class Findings:
    """What was computed after the fit."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    prices: PriceDecomposition | None = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Presentation:
    result: Result
    level: float
    interval: Interval
    output: Release
    display: Display

    def begin(self) -> None:
        """The estimates are printed before any slow work that follows from them."""
        if not (self.output.json or self.output.disclosure):
            (fit, bootstrap), details = split_result(self.result), self.display.details
            shown: dict[str, Any] = {"level": self.level, "kind": self.interval, "details": details}
            print(describe_fit(fit, bootstrap, warnings=False, **shown))

    def finish(self, folder: Folder | None, more: Findings) -> None:
        fit, bootstrap = split_result(self.result)
        released = self._print_released(more) if self.output.disclosure else None
        if released is None:
            self._print(more)
        at_a_glance = len(fit._groups) > FEW_GROUPS and not self.display.details
        terminal.warn(warnings_of(fit, bootstrap, at_a_glance), at_a_glance)
        terminal.warn(more.warnings)
        if folder is not None and any(group.estimates for group in fit._groups):
            if released is None:
                self._write(folder, more)
            else:
                folder.release(released)
        if all(group.verdict.grade == "failed" for group in fit._groups):
            raise EstimationError(
                "No group could be estimated. The warnings give each one's reason."
            )

    def _print_released(self, more: Findings) -> dict[str, pd.DataFrame]:
        (fit, bootstrap), level, output = split_result(self.result), self.level, self.output
        rules = rules_for(fit, output.min_cell, output.dominance)
        # The draw at the end of a percentile interval may hold only a few firms.
        estimates = estimates_table(fit, bootstrap, level, "normal")
        tables = released_fit(fit, estimates, rules, level)
        terminal.print_released(tables, output.json, model=fit.model._name, level=level)
        if unchecked := list(more.tables):
            terminal.tell(f"--disclosure cannot check, and so leaves out: {', '.join(unchecked)}.")
        return tables

    def _print(self, more: Findings) -> None:
        (fit, bootstrap), level, interval = split_result(self.result), self.level, self.interval
        if self.output.json:
            records = {name: table.to_dict("records") for name, table in more.tables.items()}
            terminal.print_json({**fit_document(fit, bootstrap, level, interval), **records})
        else:
            for name, table in more.tables.items():
                print("", heading(name), *frame_lines(table, 4), sep="\n")

    def _write(self, folder: Folder, more: Findings) -> None:
        (fit, bootstrap), level, interval = split_result(self.result), self.level, self.interval
        if isinstance(fit, Posterior):
            rows, own = fit.observations(level=level), {"posterior": fit.diagnostics()}
            own |= {"minima": fit.fit.minima()} if fit.fit else {}
        else:
            rows, own = fit.observations(), {"minima": fit.minima()}
        tables = {
            "estimates": estimates_table(fit, bootstrap, level, interval),
            "observations": rows,
            "groups": fit.groups(),
            **own,
            "excluded": fit.excluded(),
        }
        folder.write(
            {**tables, **more.tables},
            self.result,
            level=level,
            interval=interval,
            tables={heading(name): table for name, table in more.tables.items()},
            prices=more.prices,
            warnings=more.warnings,
        )
