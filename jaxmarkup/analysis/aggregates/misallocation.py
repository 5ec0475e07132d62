"""Hsieh and Klenow's spreads of productivity, and the gain from equalising TFPR."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.aggregates.table import Line, Quantiles, Statistics
from jaxmarkup.analysis.cells import Cells, Key
from jaxmarkup.analysis.disclosure.aggregates import Disclosed, Sums, spread_terms
from jaxmarkup.analysis.disclosure.rules import Rules
from jaxmarkup.analysis.weighted import between_tails, deviation, require_trim
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.economics.aggregation import hsieh_klenow
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.options import is_number
from jaxmarkup.results.redrawing import Rows

_TRIM = 0.01


class Misallocation(Statistics):
    subject = "misallocation"

    def __init__(
        self,
        admitted: Admitted,
        size: str,
        by: str | Sequence[str] | None,
        weights: str | None,
        trim: float | None,
        substitution: float,
    ) -> None:
        self.needed = [name for name in admitted.values if family(name) == "elasticity"]
        if not self.needed or not (is_number(substitution) and substitution > 1):
            raise InputError(
                "Misallocation needs a fit with elasticities for its rows, and a substitution "
                "above one."
            )
        self.substitution, self.trim = substitution, _TRIM if trim is None else trim
        require_trim(self.trim)
        panel = admitted.fit._panel
        self.logs = np.column_stack([panel._read(subject(name)) for name in self.needed])
        known = np.isfinite(self.logs.sum(1) + admitted.values[self.needed[0]])
        self.cells = Cells(admitted, size, known, by, weights=weights, one_technology=True)

    def lines(self, draw: Rows, wanted: Mapping[Key, Quantiles]) -> Iterator[Line]:
        for key, quantiles in wanted.items():
            productivities, counts, gain = self._measured(self.cells.rows[key], draw)
            line: Line = {}
            for name, values in productivities.items():
                p10, p25, p75, p90 = quantiles(values, counts, [0.1, 0.25, 0.75, 0.9])
                line[f"{name}_sd"] = deviation(values, counts)
                line[f"{name}_p90_p10"] = p90 - p10
                line[f"{name}_iqr"] = p75 - p25
            yield line | {"gain": np.log1p(gain)}  # so that the groups' mean is geometric

    def completed(self, table: pd.DataFrame) -> pd.DataFrame:
        """The gain comes back from logs. Neither it nor a spread can be negative."""
        gain = table["statistic"] == "gain"
        for name in {"std_error", "std_error_iqr"} & set(table):
            table.loc[gain, name] *= np.exp(table["estimate"])
        for name in {"estimate", "ci_low", "ci_high", "textbook_low", "textbook_high"} & set(table):
            table.loc[gain, name] = np.expm1(table[name])
        if "ci_low" in table:
            table["ci_low"] = table["ci_low"].clip(lower=table["estimate"].clip(upper=0))
        return table

    def disclosed(self, rules: Rules) -> Disclosed:
        cells = self.cells
        at_fit = Rows(cells.counts, cells.admitted.values)
        columns = {name: np.full(len(cells.size), np.nan) for name in ("tfpr", "tfpq")}
        for key, rows in cells.rows.items():
            if key.group is not None and len(rows):
                with np.errstate(all="ignore"):
                    productivities, counts, _ = self._measured(rows, at_fit)
                for name, values in productivities.items():
                    columns[name][rows] = np.where(counts > 0, values, np.nan)
        tfpr, tfpq = (spread_terms(cells, values) for values in columns.values())
        spreads = [f"{name}_{kind}" for name in columns for kind in ("sd", "p90_p10", "iqr")]
        return Disclosed(
            Sums(["tfpr_sd"], tfpr),
            further=[Sums(["gain"], tfpr), Sums(["tfpq_sd"], tfpq)],
            ranges=dict.fromkeys([*spreads, "gain"], (0, np.inf)),
        )

    def _measured(self, rows: Positions, draw: Rows) -> tuple[dict[str, Floats], Floats, float]:
        """A cell's log TFPR and TFPQ, its rows' weights after trimming, and its gain."""
        counts, logs = draw.weights[rows], self.logs[rows]
        shares = np.maximum([counts @ draw.values[name][rows] for name in self.needed], 0)
        firms = self.cells.size[rows], logs - logs.mean(0), shares / shares.sum()
        tfpr, tfpq, gain = map(np.asarray, hsieh_klenow(*firms, counts, self.substitution))
        if self.trim and counts.sum() > 0 and np.isfinite(tfpr).all():
            kept = between_tails(tfpr, counts, self.trim) & between_tails(tfpq, counts, self.trim)
            counts = np.where(kept, counts, 0)
            gain = np.asarray(hsieh_klenow(*firms, counts, self.substitution)[2])
        return {"tfpr": tfpr, "tfpq": tfpq}, counts, float(gain)
