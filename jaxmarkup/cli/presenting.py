"""Printing a fit or a posterior, and writing its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from jaxmarkup.analysis.disclosure.fits import released_fit, rules_for
from jaxmarkup.analysis.price_growth import PriceDecomposition
from jaxmarkup.cli import terminal
from jaxmarkup.cli.common import Release
from jaxmarkup.cli.folder import Folder, heading
from jaxmarkup.cli.records import covariance_table, document, estimates_table
from jaxmarkup.errors import EstimationError
from jaxmarkup.results.fit import Result, fit_of
from jaxmarkup.results.formats.text import frame_lines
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
            text = describe_fit(
                self.result,
                level=self.level,
                interval=self.interval,
                warnings=False,
                details=self.display.details,
            )
            print(text)

    def finish(self, folder: Folder | None, more: Findings) -> None:
        result = self.result
        released = self._print_released(more) if self.output.disclosure else None
        if released is None:
            self._print(more)
        if result._has_many_groups and not self.display.details:
            terminal.warn(result._concise_warnings, wrapped=True)
        else:
            terminal.warn(result._all_warnings)
        terminal.warn(more.warnings)
        if folder is not None and any(group.estimates for group in result._groups):
            if released is None:
                self._write(folder, more)
            else:
                folder.release(released)
        if all(group.verdict.grade == "failed" for group in result._groups):
            raise EstimationError(
                "No group could be estimated. The warnings give each one's reason."
            )

    def _print_released(self, more: Findings) -> dict[str, pd.DataFrame]:
        fit, level, output = fit_of(self.result), self.level, self.output
        rules = rules_for(fit, output.min_cell, output.dominance)
        # The draw at the end of a percentile interval may hold only a few firms.
        tables = released_fit(fit, estimates_table(self.result, level, "normal"), rules, level)
        terminal.print_released(tables, output.json, model=fit.model._name, level=level)
        if unchecked := list(more.tables):
            terminal.tell(f"--disclosure cannot check, and so leaves out: {', '.join(unchecked)}.")
        return tables

    def _print(self, more: Findings) -> None:
        if self.output.json:
            records = {name: table.to_dict("records") for name, table in more.tables.items()}
            terminal.print_json({**document(self.result, self.level, self.interval), **records})
        else:
            for name, table in more.tables.items():
                print("", heading(name), *frame_lines(table, 4), sep="\n")

    def _write(self, folder: Folder, more: Findings) -> None:
        fit = fit_of(self.result)
        tables = {"estimates": estimates_table(self.result, self.level, self.interval)}
        if isinstance(fit, Posterior):
            tables["observations"] = fit.observations(level=self.level)
            tables["posterior"] = fit.diagnostics()
            if fit.fit is not None:
                tables["minima"] = fit.fit.minima()
        else:
            tables |= {"observations": fit.observations(), "minima": fit.minima()}
        if folder.format == "dta":
            tables["covariance"] = covariance_table(self.result)
        folder.write(
            {**tables, "groups": fit.groups(), "excluded": fit.excluded(), **more.tables},
            self.result,
            level=self.level,
            interval=self.interval,
            tables={heading(name): table for name, table in more.tables.items()},
            prices=more.prices,
            warnings=more.warnings,
        )
