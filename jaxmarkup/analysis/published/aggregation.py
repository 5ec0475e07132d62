"""Statistics of markups, productivity, markdowns and misallocation, by group and period."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.analysis.published.cells import Cells, Key, sizes_of
from jaxmarkup.analysis.published.disclosure import DOMINANCE
from jaxmarkup.analysis.published.labor import inputs_of, labor_market, with_regimes
from jaxmarkup.analysis.variables import Variable, inside_tails, quantiles, require_trim
from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.options import is_number
from jaxmarkup.economics.aggregation import Firms, herfindahl, hsieh_klenow
from jaxmarkup.economics.markups import markdown
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.results.fit import Result, split_result
from jaxmarkup.results.redrawing import Rows, survey_weights

_LEVELS = "mean", "weighted_mean", "p10", "p50", "p90"
_TOP = 5, 20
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
        Use only the groups with one of these, such as sound and weak.
    level
        The confidence level.
    min_cell
        For disclosure control: blank a cell with fewer firms than this.
    dominance
        And one whose two largest firms have more than this share of its size.
    """
    fit = split_result(result)[0]
    values, panel = fit._by_row(), fit._panel
    options: dict[str, Any] = {"by": by, "weights": weights, "verdicts": verdicts}
    cells_of: Callable[..., Cells] = partial(
        Cells, result, size, min_cell=min_cell, dominance=dominance, **options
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
        statistics = partial(_misallocation, cells, names, logs, substitution, tails)
        table = cells.table(names, statistics, level)
        gain = table["statistic"] == "gain"  # its logs were averaged over the groups
        for name in {"std_error", "std_error_iqr"} & set(table):
            table.loc[gain, name] *= np.exp(table["estimate"])
        for name in {"estimate", "ci_low", "ci_high"} & set(table):
            table.loc[gain, name] = np.expm1(table[name])
        return cells.finished(table)

    def known(own: Any) -> Any:
        return inside_tails(
            np.asarray(own), panel._period, survey_weights(fit, weights), trim or 0.0
        )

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
        return with_regimes(
            cells.finished(cells.table(needed, partial(labor_market, cells, inputs), level))
        )
    variable, costs = Variable.required(of, fit), None if cost is None else sizes_of(panel, cost)
    own = np.where(costs is None or costs > 0, variable(values), np.nan)
    if of == "markup":
        own[own <= 0] = np.nan
    cells = cells_of(known(own), one_technology=variable.is_productivity)
    statistics = partial(_distribution, cells, variable, costs, of == "markup")
    return cells.finished(
        cells.table(variable.estimated, statistics, level, (*_LEVELS, "cost_weighted"))
    )


def _distribution(
    cells: Cells, variable: Variable, costs: Floats | None, harmonic: bool, draw: Rows
) -> Callable[[Key], dict[str, Any]]:
    values, firm = variable(draw.values), cells.fit._panel._firm

    def of_cell(key: Key) -> dict[str, Any]:
        rows = cells.rows[key]
        own, counts, size = values[rows], draw.weights[rows], cells.size[rows]
        shares = counts * size / (counts @ size)
        found = {"mean": counts @ own / counts.sum(), "weighted_mean": shares @ own}
        if harmonic:
            found["harmonic"] = 1 / (shares @ (1 / own))
        if costs is not None:
            found["cost_weighted"] = (counts * costs[rows]) @ own / (counts @ costs[rows])
        p10, p25, p50, p75, p90 = cells.quantiles(own, counts, [0.1, 0.25, 0.5, 0.75, 0.9])
        found |= {"p10": p10, "p50": p50, "p90": p90, "sd": _deviation(own, counts)}
        found |= {"p90_p10": p90 - p10, "iqr": p75 - p25}
        if cells.fit._panel.product is not None:  # concentration is of firms, not of products
            codes = pd.factorize(firm[rows])[0]
            shares, counts = (
                np.bincount(codes, shares),
                np.bincount(codes, counts) / np.bincount(codes),
            )
        order = np.argsort(-shares / np.where(counts > 0, counts, 1))
        firms, held = (np.append(0, each[order].cumsum()) for each in (counts, shares))
        found["hhi"] = herfindahl(Firms(shares, shares, counts))
        found |= {f"top{count}_share": np.interp(count, firms, held) for count in _TOP}
        if cells.rules:  # with the cell's total, they would show the few firms that they leave
            for count, rest in zip(_TOP, len(shares) - np.array(_TOP), strict=True):
                if 0 < rest < cells.rules.min_cell or count < cells.rules.min_cell:
                    found[f"top{count}_share"] = np.nan
        return found

    return of_cell


def _deviation(values: Floats, weights: Floats) -> Any:
    return np.sqrt(weights @ (values - weights @ values / weights.sum()) ** 2 / weights.sum())


def _misallocation(
    cells: Cells, names: list[str], logs: Floats, substitution: float, tails: float, draw: Rows
) -> Callable[[Key], dict[str, Any]]:
    def of_cell(key: Key) -> dict[str, Any]:
        rows = cells.rows[key]
        counts = draw.weights[rows]
        elasticities = np.maximum([counts @ draw.values[name][rows] for name in names], 0)
        inputs: Any = (
            cells.size[rows],
            logs[rows] - logs[rows].mean(0),
            elasticities / elasticities.sum(),
        )
        found: dict[str, Any] = {}
        *productivities, _ = hsieh_klenow(*inputs, counts, substitution)  # type: ignore[call-arg]
        pair = dict(zip(("tfpr", "tfpq"), map(np.asarray, productivities), strict=True))
        if tails and counts.sum() > 0 and np.isfinite(pair["tfpr"]).all():
            ends = [quantiles(own, counts, [tails, 1 - tails]) for own in pair.values()]
            for own, (low, high) in zip(pair.values(), ends, strict=True):
                counts = counts * ((low <= own) & (own <= high))
        for name, own in pair.items():
            p10, p25, p75, p90 = cells.quantiles(own, counts, [0.1, 0.25, 0.75, 0.9])
            found |= {f"{name}_sd": _deviation(own, counts), f"{name}_p90_p10": p90 - p10}
            found[f"{name}_iqr"] = p75 - p25
        return found | {"gain": np.log1p(hsieh_klenow(*inputs, counts, substitution)[2])}  # type: ignore[call-arg]

    return of_cell
