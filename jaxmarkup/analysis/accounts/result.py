"""The pooled posterior of a file of accounts, with its aggregates under several methods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.accounts.methods import STATISTICS, Path
from jaxmarkup.analysis.intervals import with_intervals
from jaxmarkup.contract.group import Floats
from jaxmarkup.formats.archive import Writer
from jaxmarkup.formats.grids import Grid, element, html
from jaxmarkup.formats.text import paragraph, ruled_table
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.tables import require_level

_HEADLINE = STATISTICS.index("harmonic")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Markups(Posterior):
    """The result of `markups`: the pooled model's `Posterior`, and the aggregate markup.

    Attributes
    ----------
    identification
        What these data can and cannot show, in words.
    """

    identification: str
    _periods: Any
    _paths: dict[str, Path]

    def __getitem__(self, group: Any) -> Any:
        return Posterior(**self._fields, seed=self.seed)[group]

    def trend(self, level: float = 0.95) -> pd.DataFrame:
        """By method and period: the simple, the sales-weighted and the harmonic mean markup.

        The last is total sales over what they would be at marginal cost.
        """
        require_level(level)
        periods = [self._panel._calendar.label(period) for period in self._periods]
        keys = pd.MultiIndex.from_product(
            [list(self._paths), periods, STATISTICS], names=["method", "period", "statistic"]
        )
        estimates = np.stack([path.estimates for path in self._paths.values()])
        draws = np.stack([path.draws for path in self._paths.values()], 1)
        table = with_intervals(keys.to_frame(index=False), estimates, draws, level)
        return table.drop(columns=["std_error_iqr", "draws"])

    def specifications(self, level: float = 0.95) -> pd.DataFrame:
        """By method: the harmonic mean markup over all periods, and its growth in % a period.

        A method leaves out the groups for which it has no plausible estimate. `sales_share` is
        what remains, and `pooled_markup` is the pooled model's answer for those groups.
        """
        require_level(level)
        rows = []
        for method, path in self._paths.items():
            values = np.vstack([path.estimates[None], path.draws])[..., _HEADLINE]
            row: dict[str, Any] = {"method": method}
            for name, own in self._summaries(values).items():
                low, high = np.quantile(own[1:], [(1 - level) / 2, (1 + level) / 2])
                row |= {name: own[0], f"{name}_ci_low": low, f"{name}_ci_high": high}
            pooled = self._summaries(path.pooled[None, :, _HEADLINE])["markup"][0]
            rows.append(
                row | {"sales_share": path.sales_share, "pooled_markup": pooled, "note": path.note}
            )
        return pd.DataFrame(rows)

    @property
    def _title(self) -> str:
        return "Markups from firms' accounts"

    def _summaries(self, values: Floats) -> dict[str, Floats]:
        known, nothing = np.isfinite(values[0]), np.full(len(values), np.nan)
        if not known.any():
            return {"markup": nothing, "growth": nothing}
        time = self._periods[known] - self._periods[known].mean()
        growth = 100 * np.log(values[:, known]) @ time / (time @ time) if time.any() else nothing
        return {"markup": values[:, known].mean(1), "growth": growth}

    def _curve(self, level: float) -> Grid:
        def cell(row: Any, name: str, form: str) -> str:
            ends = (format(row[f"{name}_ci_{end}"], form) for end in ("low", "high"))
            return f"{row[name]:{form}} [{', '.join(ends)}]" if np.isfinite(row[name]) else "."

        table = self.specifications(level)
        body, notes = [], _survivors(table)
        for row in table.to_dict("records"):
            cells = cell(row, "markup", ".2f"), cell(row, "growth", "+.2f")
            body.append([row["method"], *cells, f"{row['sales_share']:.0%}"])
            same = f", and the pooled model gives {row['pooled_markup']:.2f} for the rest"
            same *= 0 < row["sales_share"] < 1
            if row["note"]:
                notes.append(f"{row['method'][0].upper()}{row['method'][1:]}: {row['note']}{same}.")
        header = ["Method", "Markup", "Growth, % a period", "Sales covered"]
        return Grid([header], body, notes=notes)

    def _heading_of_curve(self, level: float) -> str:
        first, last = (self._panel._calendar.label(own) for own in self._periods[[0, -1]])
        return (
            f"The aggregate markup (sales-weighted harmonic mean), {first} to {last}, with "
            f"{100 * level:g}% intervals"
        )

    def _lead_lines(self, level: float) -> list[str]:
        grid = self._curve(level)
        return [
            *paragraph(self._heading_of_curve(level)),
            *ruled_table(grid.header[0], grid.body),
            *paragraph(" ".join(grid.notes)),
            "",
            *paragraph(self.identification),
            "",
        ]

    def _lead_html(self, level: float) -> str:
        heading = element(self._heading_of_curve(level), "h4")
        return heading + html(self._curve(level)) + element(self.identification)

    def _record(self, writer: Writer) -> tuple[str, dict[str, Any]]:
        paths = {
            method: {
                name: writer.array(own) if isinstance(own, np.ndarray) else own
                for name, own in path._asdict().items()
            }
            for method, path in self._paths.items()
        }
        return "markups", {
            "posterior": super()._record(writer)[1],
            "identification": self.identification,
            "periods": writer.array(self._periods),
            "paths": paths,
        }


def _survivors(table: pd.DataFrame) -> list[str]:
    """Which conclusions hold under every method."""
    known = table.dropna(subset="markup")
    level = (
        f"The level runs from {known['markup'].min():.2f} to {known['markup'].max():.2f} by method."
    )
    rises, falls = (known["growth_ci_low"] > 0).sum(), (known["growth_ci_high"] < 0).sum()
    found = [
        f"{'all' if count == len(known) else f'{count} of'} {len(known)} "
        f"find{'s' * int(count == 1)} a clear {what}"
        for what, count in {"rise": rises, "fall": falls}.items()
        if count
    ]
    trend = " and ".join(found) or "none finds a clear trend"
    return [level, f"{trend[0].upper()}{trend[1:]}."]
