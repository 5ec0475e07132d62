"""The result of `markups`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmarkup.analysis.accounts import wording
from jaxmarkup.analysis.accounts.headline import Headline
from jaxmarkup.analysis.accounts.methods import STATISTICS, Path
from jaxmarkup.analysis.accounts.records import write_markups
from jaxmarkup.analysis.intervals import with_intervals
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.industry import Industry, Statements
from jaxmarkup.models.accounts.ledger import INPUTS, period_length, years_of
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.accounts.rows import with_row_intervals
from jaxmarkup.models.accounts.statistics import growth, mean_over_periods
from jaxmarkup.results.contract.group import Floats, Label
from jaxmarkup.results.contract.joint import percentiles, widening
from jaxmarkup.results.formats import grids
from jaxmarkup.results.formats.archive import Record, Writer
from jaxmarkup.results.formats.grids import Grid, element
from jaxmarkup.results.formats.text import paragraph, ruled_table, warning_lines
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.tables import require_level
from jaxmarkup.results.text import describe_fit

_HARMONIC = STATISTICS.index("harmonic")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Markups(Posterior):
    """The result of `markups`. Its draws reweight the firms, and it has a `Posterior`'s tables.

    Attributes
    ----------
    identification
        What these data can and cannot show, in words.
    """

    identification: str
    _periods: Positions
    _paths: dict[str, Path]  # none in one industry's part of a result
    _headline: Headline | None  # see `storage.pooled_markups` for a result without one
    _growth_unit: ClassVar[str] = "year"

    def __getitem__(self, group: Label) -> Self:
        return dataclasses.replace(super().__getitem__(group), _paths={})

    def __repr__(self) -> str:
        if not self._shows_headline:
            return describe_fit(self)
        return "\n".join(self._lead_lines(0.95) + warning_lines(self._concise_warnings))

    def headline(self, level: float = 0.95) -> dict[str, Any]:
        """For all industries: `over_cost`, the ranges `markup` and `growth`, and what they rest on.

        Growth is in percent a year, and its `finding` is `rise`, `fall` or `unclear`.
        """
        require_level(level)
        model, headline = self._accounts

        def stated(said: Statements) -> dict[str, object]:
            return {
                "over_cost": said.over_cost._asdict(),
                "markup": _ends(said.markup),
                "growth": _ends(said.growth) | {"finding": said.finding},
            }

        said, other = headline.statements(model, level), headline.otherwise(model, level)
        inputs = zip(INPUTS, model.roles.inputs, strict=True)
        source = "instrument" if headline.measured_scale(level) else "assumed"
        return stated(said) | {
            "sales_covered": headline.sales_covered,
            "readings": {name: reading._asdict() for name, reading in said.readings.items()},
            "cost_shares": {
                name: headline.whole.estimates[f"elasticity[{text}]"]
                for name, text in inputs
                if text
            },
            "scale": _ends(headline.scale(model, level)) | {"source": source},
            "user_cost": {"central": model.user_cost} | _ends(model.user_costs[::2]),
            "without_extremes": other and stated(other),
        }

    def industries(self, level: float = 0.95) -> pd.DataFrame:
        """The headline's statements for each industry, with its firms and its share of sales."""
        require_level(level)
        model, headline = self._accounts
        rows = []
        for group, share in zip(self._industries, headline.sales_shares, strict=True):
            said = group.reweighted.statements(level, headline.scale(model, level))
            ranges = {"over_cost": said.over_cost[1:], "markup": said.markup, "growth": said.growth}
            rows.append(
                {"group": group.label, "n_firms": group.n_firms, "sales_share": share}
                | {"over_cost": said.over_cost.estimate}
                | {f"{name}_{end}": v for name in ranges for end, v in _ends(ranges[name]).items()}
                | {"finding": said.finding}
            )
        return pd.DataFrame(rows)

    def trend(self, level: float = 0.95) -> pd.DataFrame:
        """By method and period: the simple, the sales-weighted and the harmonic mean markup.

        The last is total sales over what they would be at marginal cost.
        """
        require_level(level)
        paths = self._of_all("trend")
        periods = [self._panel._calendar.label(period) for period in self._periods]
        keys = pd.MultiIndex.from_product(
            [list(paths), periods, STATISTICS], names=["method", "period", "statistic"]
        )
        estimates = np.stack([path.estimates for path in paths.values()])
        draws = np.stack([path.draws for path in paths.values()], 1)
        table = with_intervals(keys.to_frame(index=False), estimates, draws, level)
        for end in ("ci_low", "ci_high"):
            table[end] = self._widened(table["estimate"], table[end], level)
        return table.drop(columns=["std_error_iqr", "draws"])

    def specifications(self, level: float = 0.95) -> pd.DataFrame:
        """By method: the harmonic mean markup over all periods, and its growth in % a year.

        The intervals hold sampling error alone. A method leaves out the industries for which it has
        no plausible estimate, and `sales_share` is what remains. `scale` is its markup over those
        industries' sales over total cost, and `verdict` is the one that most sales have.
        """
        require_level(level)
        rows = []
        for method, path in self._of_all("specifications").items():
            values = np.vstack([path.estimates[None], path.draws])[..., _HARMONIC]
            both = np.column_stack([mean_over_periods(values), growth(values, *self._time)])
            markup, slope = both[0]
            markup_ends, slope_ends = np.transpose(percentiles(pd.DataFrame(both[1:]), level))
            markup_low, markup_high = self._widened(markup, markup_ends, level)
            slope_low, slope_high = slope + self._widening(level) * (slope_ends - slope)
            main = float(mean_over_periods(path.reference[:, _HARMONIC]))
            rows.append(
                {"method": method}
                | {"markup": markup, "markup_ci_low": markup_low, "markup_ci_high": markup_high}
                | {"growth": slope, "growth_ci_low": slope_low, "growth_ci_high": slope_high}
                | {"sales_share": path.sales_share}
                | self._against_main(path, markup, main)
                | {"note": path.note}
            )
        return pd.DataFrame(rows)

    def observations(self, *names: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """Each row's `markup` over the scale, `productivity` and `markdown`, with intervals.

        The last is the wedge between its two bills, which is markdown or technology. The intervals
        hold the doubt about the industry's totals, and not the noise in the row's own accounts.
        """
        require_level(level)
        return self._observations(with_row_intervals(self._by_row(), level), names)

    @property
    def _accounts(self) -> tuple[Accounts, Headline]:
        self._of_all("the headline")
        assert self._headline is not None and isinstance(self.model, Accounts)
        return self.model, self._headline

    @property
    def _shows_headline(self) -> bool:
        return bool(self._paths)

    @property
    def _shows_methods(self) -> bool:
        """Only the compared estimators have a verdict."""
        return any(path.verdict for path in self._paths.values())

    @property
    def _time(self) -> tuple[Floats, float]:
        """The periods and their length, in `_growth_unit`."""
        return years_of(self._panel, self._periods), period_length(self._panel)

    def _against_main(self, path: Path, markup: float, main: float) -> dict[str, float | str]:
        return {"scale": markup / main, "verdict": path.verdict}

    @property
    def _industries(self) -> list[Industry]:
        return [group for group in self._groups if isinstance(group, Industry)]

    def _of_all(self, what: str) -> dict[str, Path]:
        if not self._paths:
            raise InputError(f"Only the whole result has {what}, and not one industry's part.")
        return self._paths

    def _widening(self, level: float) -> float:
        return widening(self._accounts[1].whole.effective_clusters, level)

    def _widened(self, estimate: ArrayLike, end: ArrayLike, level: float) -> Floats:
        """In logs."""
        return np.asarray(np.multiply(end, np.divide(end, estimate) ** (self._widening(level) - 1)))

    @property
    def _title(self) -> str:
        return "Markups from firms' accounts"

    @property
    def _inference_notes(self) -> list[str]:
        unit = self.cluster or self._panel.id
        drawn = f"{self.n_draws:,} random weightings by {unit} (seed {self.seed})"
        return [f"Intervals come from {drawn}.", *self._weighting_notes]

    def _method_table(self, level: float) -> tuple[str, Grid]:
        heading = (
            f"The aggregate markup by method, with {100 * level:g}% intervals for sampling error "
            "alone"
        )
        return heading, wording.method_grid(self.specifications(level), self._growth_unit)

    def _method_lines(self, level: float) -> list[str]:
        heading, grid = self._method_table(level)
        return [heading, *grids.text(grid).splitlines()]

    def _method_html(self, level: float) -> str:
        heading, grid = self._method_table(level)
        return element(heading, "h4") + grids.html(grid)

    def _lead_lines(self, level: float) -> list[str]:
        if not self._paths:
            return []
        model, headline = self._accounts
        first, *others = wording.headline_rows(model, headline, level)
        rule, top, _, *rest = ruled_table(first, others, labels=3)
        lines = [*paragraph(wording.sample(self, headline)), rule, top, *rest]
        lines += paragraph(" ".join(wording.remarks(model, headline, level)))
        if self.by is not None:
            grid = wording.industry_grid(self.industries(level), self.by)
            lines += ruled_table(grid.header[0], grid.body)
        lines += paragraph(" ".join(wording.notes(self, model, level)))
        if self._shows_methods:
            lines += self._method_lines(level)
        return lines

    def _lead_html(self, level: float) -> str:
        if not self._paths:
            return ""
        model, headline = self._accounts
        parts = [
            element(f"{wording.sample(self, headline)}."),
            grids.html(Grid([], wording.headline_rows(model, headline, level), labels=3)),
            *map(element, wording.remarks(model, headline, level)),
            element(" ".join(wording.notes(self, model, level))),
        ]
        if self.by is not None:
            parts.append(grids.html(wording.industry_grid(self.industries(level), self.by)))
        if self._shows_methods:
            parts.append(self._method_html(level))
        return "".join(parts)

    @property
    def _preface(self) -> tuple[str, list[str]]:
        return self._lead_html(0.95), []

    def _record(self, writer: Writer) -> tuple[str, Record]:
        effective = [group.effective_clusters for group in self._industries]
        return "markups", {
            "posterior": super()._record(writer)[1],
            "identification": self.identification,
            "periods": writer.array(self._periods),
            "effective_clusters": effective,
            **write_markups(self._paths, self._headline, writer),
        }


def _ends(pair: Sequence[float]) -> dict[str, float]:
    return dict(zip(("low", "high"), map(float, pair), strict=True))
