"""Statistics of markups, productivity, markdowns and misallocation, by group and period."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.published.cells import ALL, Cells, Disclosed, Key, Quantiles, Sums
from jaxmarkup.analysis.published.disclosure import DOMINANCE
from jaxmarkup.analysis.published.labor import inputs_of, labor_market, labor_sums, with_regimes
from jaxmarkup.analysis.variables import Variable, inside_tails, quantiles, require_trim, sizes_of
from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.options import is_number
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.economics.aggregation import Firms, herfindahl, hsieh_klenow
from jaxmarkup.economics.markups import markdown
from jaxmarkup.errors import InputError, warn
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.results.fit import Result
from jaxmarkup.results.redrawing import Rows, survey_weights

_LEVELS = "mean", "weighted_mean", "p10", "p50", "p90"
_TOP = {"top5_share": 5, "top20_share": 20}
_MISALLOCATION_TAILS = 0.01


def aggregate(
    result: Result,
    of: str = "markup",
    *,
    size: str,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    trim: float | None = None,
    cost: str | None = None,
    labor: str | None = None,
    labor_share: str | None = None,
    materials: str | None = None,
    materials_share: str | None = None,
    substitution: float = 3.0,
    verdicts: str | Sequence[str] | None = None,
    level: float = 0.95,
    min_cell: int | None = None,
    dominance: float = DOMINANCE,
) -> pd.DataFrame:
    """Statistics for each group and period, and for all groups together. Draws add intervals.

    Parameters
    ----------
    result
        A fit, a bootstrap or a posterior.
    of
        markup, productivity, markdown, misallocation, or a formula of the rows' values.
    size
        Sales, in levels.
    by
        Other groups than the fit's. Productivity is still kept within those of the fit.
    weights
        Survey weights, if not the fit's own.
    trim
        The share of rows to leave out at each end, within each period. The default is none, and
        0.01 within each cell for misallocation.
    cost
        Variable or total cost in levels, for a cost-weighted mean.
    labor, materials
        For markdowns: the two inputs as the model writes them, if it has more.
    labor_share, materials_share
        For markdowns: their bills over revenue, if the model does not have them.
    substitution
        For misallocation: the elasticity of substitution between firms' products.
    verdicts
        Use only the groups with one of these: by default sound, weak and rejected. A failed group
        never enters.
    level
        The confidence level.
    min_cell
        For disclosure control: blank a cell with fewer firms than this.
    dominance
        And one whose two largest firms have more than this share of its size.
    """
    admitted = Admitted(result, verdicts)
    fit, values, panel = admitted.fit, admitted.values, admitted.fit._panel
    cells_of: Callable[..., Cells] = partial(
        Cells, admitted, size, by=by, weights=weights, min_cell=min_cell, dominance=dominance
    )
    if of == "misallocation":
        names = [name for name in values if family(name) == "elasticity"]
        if not names or not (is_number(substitution) and substitution > 1):
            raise InputError(
                "Misallocation needs a fit with elasticities for its rows, and a substitution "
                "above one."
            )
        logs = np.column_stack([panel._read(subject(name)) for name in names])
        require_trim(tails := _MISALLOCATION_TAILS if trim is None else trim)
        cells = cells_of(np.isfinite(logs.sum(1) + values[names[0]]), one_technology=True)
        model = _Misallocation(cells, names, logs, substitution, tails)
        table = cells.table(names, model.statistics, model.sums, level)
        gain = table["statistic"] == "gain"  # its logs were averaged over the groups
        for name in {"std_error", "std_error_iqr"} & set(table):
            table.loc[gain, name] *= np.exp(table["estimate"])
        for name in {"estimate", "ci_low", "ci_high"} & set(table):
            table.loc[gain, name] = np.expm1(table[name])
        return cells.finished(table)

    def known(column: Any) -> Any:
        counts = survey_weights(fit, weights) * admitted.rows
        return inside_tails(np.asarray(column), panel._period, counts, trim or 0.0)

    if of == "markdown":
        inputs = inputs_of(
            fit,
            labor=labor,
            labor_share=labor_share,
            materials=materials,
            materials_share=materials_share,
        )
        with np.errstate(all="ignore"):
            cells = cells_of(known(markdown(*inputs.at(values))), one_technology=False)
        cells.over_all_periods()
        needed = [*inputs.elasticities, *{"output_shock"} & set(values)]
        statistics, sums = partial(labor_market, cells, inputs), partial(labor_sums, cells, inputs)
        return with_regimes(cells.finished(cells.table(needed, statistics, sums, level)))
    variable, costs = Variable.required(of, fit), None if cost is None else sizes_of(fit, cost)
    column = np.where(costs is None or costs > 0, variable(values), np.nan)
    if of == "markup":
        column[column <= 0] = np.nan
    cells = cells_of(known(column), one_technology=variable.is_productivity)
    are_counts = bool(cells.counts[cells.known].min() > 1 - 1e-6)
    if not are_counts:
        warn(
            f"The weight {weights or fit._weights} is below one in some rows, so it is no count of "
            "firms, and hhi and the top shares are missing. For those, give weights that say how "
            "many firms each one stands for."
        )
    spread = _Distribution(cells, variable, costs, of == "markup", are_counts)
    levels = *_LEVELS, "cost_weighted"
    return cells.finished(
        cells.table(variable.estimated, spread.statistics, spread.sums, level, levels)
    )


class _Distribution(NamedTuple):
    cells: Cells
    variable: Variable
    costs: Floats | None
    harmonic: bool
    concentration: bool

    def statistics(self, draw: Rows) -> Callable[[Key, Quantiles], dict[str, Any]]:
        cells, costs, column = self.cells, self.costs, self.variable(draw.values)

        def of_cell(key: Key, quantiles_of: Quantiles) -> dict[str, Any]:
            rows = cells.rows[key]
            values, counts, size = column[rows], draw.weights[rows], cells.size[rows]
            shares = counts * size / (counts @ size)
            found = {"mean": counts @ values / counts.sum(), "weighted_mean": shares @ values}
            if self.harmonic:
                found["harmonic"] = 1 / (shares @ (1 / values))
            if costs is not None:
                found["cost_weighted"] = (counts * costs[rows]) @ values / (counts @ costs[rows])
            p10, p25, p50, p75, p90 = quantiles_of(values, counts, [0.1, 0.25, 0.5, 0.75, 0.9])
            found |= {"p10": p10, "p50": p50, "p90": p90, "sd": _deviation(values, counts)}
            found |= {"p90_p10": p90 - p10, "iqr": p75 - p25}
            if not self.concentration:
                return found | dict.fromkeys(["hhi", *_TOP], np.nan)
            shares, counts, _ = self._ranked(rows, draw.weights)
            # A draw may weight a firm by less than one.
            found["hhi"] = np.minimum(herfindahl(Firms(shares, shares, counts)), 1)
            firms, held = (np.append(0, each.cumsum()) for each in (counts, shares))
            return found | {name: np.interp(count, firms, held) for name, count in _TOP.items()}

        return of_cell

    def sums(self) -> Disclosed:
        cells, values = self.cells, self.variable(self.cells.admitted.values)
        further = {"weighted_mean": cells.mean_terms(values, cells.size)}
        if self.harmonic:
            further["harmonic"] = cells.mean_terms(1 / np.where(values > 0, values, 1), cells.size)
        if self.costs is not None:
            further["cost_weighted"] = cells.mean_terms(values, self.costs)
        further["sd"] = cells.spread_terms(values)
        tops = []
        if self.concentration:
            further["hhi"] = cells.mean_terms(cells.size, cells.size)
            tops = [Sums([name], sets=partial(self._top, count)) for name, count in _TOP.items()]
        positive = ["sd", "p90_p10", "iqr"]
        if values[cells.known].min() >= 0:
            positive += [*_LEVELS, "harmonic", "cost_weighted"]
        return Disclosed(
            Sums(["mean"], cells.mean_terms(values)),
            tops,
            [Sums([name], terms) for name, terms in further.items()],
            dict.fromkeys(positive, (0, np.inf)) | dict.fromkeys(["hhi", *_TOP], (0, 1)),
        )

    def _ranked(self, rows: Positions, weights: Floats) -> tuple[Any, Any, Positions]:
        """Firms' shares and counts from the largest down, and each row's place among them."""
        panel, counts = self.cells.fit._panel, weights[rows]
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


def _deviation(values: Floats, weights: Floats) -> Any:
    return np.sqrt(weights @ (values - weights @ values / weights.sum()) ** 2 / weights.sum())


class _Misallocation(NamedTuple):
    cells: Cells
    elasticities: list[str]
    logs: Floats
    substitution: float
    tails: float

    def statistics(self, draw: Rows) -> Callable[[Key, Quantiles], dict[str, Any]]:
        def of_cell(key: Key, quantiles_of: Quantiles) -> dict[str, Any]:
            pair, counts, gain = self._measured(self.cells.rows[key], draw)
            found: dict[str, Any] = {}
            for name, values in pair.items():
                p10, p25, p75, p90 = quantiles_of(values, counts, [0.1, 0.25, 0.75, 0.9])
                found |= {f"{name}_sd": _deviation(values, counts), f"{name}_p90_p10": p90 - p10}
                found[f"{name}_iqr"] = p75 - p25
            return found | {"gain": np.log1p(gain)}

        return of_cell

    def sums(self) -> Disclosed:
        cells = self.cells
        at_fit = Rows(cells.counts, cells.admitted.values)
        columns = {name: np.full(len(cells.size), np.nan) for name in ("tfpr", "tfpq")}
        for rows in (rows for key, rows in cells.rows.items() if key[0] != ALL and len(rows)):
            with np.errstate(all="ignore"):
                pair, counts, _ = self._measured(rows, at_fit)
            for name, values in pair.items():
                columns[name][rows] = np.where(counts > 0, values, np.nan)
        tfpr, tfpq = map(cells.spread_terms, columns.values())
        spreads = [f"{name}_{kind}" for name in columns for kind in ("sd", "p90_p10", "iqr")]
        return Disclosed(
            Sums(["tfpr_sd"], tfpr),
            further=[Sums(["gain"], tfpr), Sums(["tfpq_sd"], tfpq)],
            ranges=dict.fromkeys([*spreads, "gain"], (0, np.inf)),
        )

    def _measured(self, rows: Positions, draw: Rows) -> tuple[dict[str, Floats], Floats, Any]:
        """A cell's log TFPR and TFPQ, its rows' weights after trimming, and its gain."""
        counts, logs, tails = draw.weights[rows], self.logs[rows], self.tails
        shares = np.maximum([counts @ draw.values[name][rows] for name in self.elasticities], 0)
        inputs: Any = self.cells.size[rows], logs - logs.mean(0), shares / shares.sum()
        equation: Any = partial(hsieh_klenow, *inputs)
        measure = partial(equation, substitution=self.substitution)
        pair = dict(zip(("tfpr", "tfpq"), map(np.asarray, measure(counts)[:2]), strict=True))
        if tails and counts.sum() > 0 and np.isfinite(pair["tfpr"]).all():
            ends = [quantiles(values, counts, [tails, 1 - tails]) for values in pair.values()]
            for values, (low, high) in zip(pair.values(), ends, strict=True):
                counts = counts * ((low <= values) & (values <= high))
        return pair, counts, measure(counts)[2]
