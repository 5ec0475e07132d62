"""The means, percentiles and spread of one variable, and the concentration of size."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from jaxmarkup.analysis.aggregates.table import Line, Quantiles, Statistics
from jaxmarkup.analysis.cells import Cells, Key
from jaxmarkup.analysis.disclosure.aggregates import Disclosed, Sums, mean_terms, spread_terms
from jaxmarkup.analysis.disclosure.rules import Rules
from jaxmarkup.analysis.variables import Variable
from jaxmarkup.analysis.weighted import deviation
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.economics.aggregation import Firms, herfindahl
from jaxmarkup.errors import InputError, warn
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.options import is_number
from jaxmarkup.results.redrawing import Rows

_TOP = {"top5_share": 5, "top20_share": 20}


class Distribution(Statistics):
    """`p90` counts each firm alike, and `weighted_p90` by its size, as the two means do."""

    def __init__(
        self,
        cells: Cells,
        variable: Variable,
        costs: Floats | None,
        percentiles: Sequence[float],
        *,
        weighted_percentiles: bool,
        spreads: bool = True,
    ) -> None:
        self.subject = variable.text
        if not all(is_number(percentile) and 0 <= percentile <= 100 for percentile in percentiles):
            raise InputError(f"percentiles must lie between 0 and 100, not {percentiles}.")
        self.cells, self.variable, self.costs, self.spreads = cells, variable, costs, spreads
        self.percentiles = {f"p{percentile:g}": percentile / 100 for percentile in percentiles}
        self.weighted: dict[str, float] = {}
        if weighted_percentiles:
            self.weighted = {f"weighted_{name}": at for name, at in self.percentiles.items()}
        self.needed = variable.estimated
        means = "mean", "weighted_mean", "harmonic", "cost_weighted"
        self.levels = *means, *self.percentiles, *self.weighted
        self.markups = self.levels if variable.is_markup else ()
        self.dispersions = ("sd", "p90_p10", "iqr") if variable.estimated else ()
        self.are_counts = bool(cells.counts[cells.known].min() > 1 - 1e-6)
        if spreads and not self.are_counts:
            warn(
                f"The weight {cells.weights or cells.admitted.fit._weights} is below one in some "
                "rows, so it is no count of firms, and hhi and the top shares are missing. For "
                "those, give weights that say how many firms each one stands for."
            )

    def lines(self, draw: Rows, wanted: Mapping[Key, Quantiles]) -> Iterator[Line]:
        column = self.variable(draw.values)
        for key, quantiles in wanted.items():
            rows = self.cells.rows[key]
            values, counts, size = column[rows], draw.weights[rows], self.cells.size[rows]
            shares = counts * size / (counts @ size)
            line: Line = {"mean": counts @ values / counts.sum(), "weighted_mean": shares @ values}
            if self.variable.is_markup:
                line["harmonic"] = 1 / (shares @ (1 / values))
            if self.costs is not None:
                costs = counts * self.costs[rows]
                line["cost_weighted"] = costs @ values / costs.sum()
            levels = [0.1, 0.25, 0.75, 0.9, *self.percentiles.values()]
            p10, p25, p75, p90, *asked = quantiles(values, counts, levels)
            line.update(zip(self.percentiles, asked, strict=True))
            if self.weighted:
                by_size = quantiles(values, counts * size, [*self.weighted.values()])
                line.update(zip(self.weighted, by_size, strict=True))
            if self.spreads:
                line |= {"sd": deviation(values, counts), "p90_p10": p90 - p10, "iqr": p75 - p25}
                line |= self._concentration(rows, draw.weights)
            yield line

    def disclosed(self, rules: Rules) -> Disclosed:
        cells, values = self.cells, self.variable(self.cells.admitted.values)
        further = {"weighted_mean": mean_terms(cells, values, cells.size)}
        if self.variable.is_markup:
            further["harmonic"] = mean_terms(cells, 1 / np.where(values > 0, values, 1), cells.size)
        if self.costs is not None:
            further["cost_weighted"] = mean_terms(cells, values, self.costs)
        further["sd"] = spread_terms(cells, values)
        tops = []
        if self.are_counts:
            further["hhi"] = mean_terms(cells, cells.size, cells.size)
            tops = [Sums([name], sets=partial(self._top, count)) for name, count in _TOP.items()]
        positive = ["sd", "p90_p10", "iqr"]
        if values[cells.known].min() >= 0:
            positive += self.levels
        return Disclosed(
            Sums(["mean"], mean_terms(cells, values)),
            tops,
            [Sums([name], terms) for name, terms in further.items()],
            dict.fromkeys(positive, (0, np.inf)) | dict.fromkeys(["hhi", *_TOP], (0, 1)),
        )

    def _concentration(self, rows: Positions, weights: Floats) -> Line:
        if not self.are_counts:
            return dict.fromkeys(["hhi", *_TOP], np.nan)
        shares, counts, _ = self._ranked(rows, weights)
        # A draw may weight a firm by less than one.
        line: Line = {"hhi": np.minimum(herfindahl(Firms(shares, shares, counts)), 1)}
        firms, held = np.append(0, counts.cumsum()), np.append(0, shares.cumsum())
        return line | {name: np.interp(count, firms, held) for name, count in _TOP.items()}

    def _ranked(self, rows: Positions, weights: Floats) -> tuple[Floats, Floats, Positions]:
        """Firms' shares and counts from the largest down, and each row's place among them."""
        panel, counts = self.cells.panel, weights[rows]
        shares = counts * self.cells.size[rows] / (counts @ self.cells.size[rows])
        codes: Positions = np.arange(len(rows))
        if panel.product is not None:  # concentration is of firms, not of products
            codes = pd.factorize(panel._firm[rows])[0]
            shares = np.bincount(codes, shares).astype(float)
            counts = np.bincount(codes, counts) / np.bincount(codes)
        order = np.argsort(-shares / np.where(counts > 0, counts, 1))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return shares[order], counts[order], places[codes]

    def _top(self, count: int, key: Key) -> list[Positions]:
        rows = self.cells.rows[key]
        _, counts, places = self._ranked(rows, self.cells.counts)
        return [rows[places <= np.searchsorted(counts.cumsum(), count)]]
