"""Statistics of markups, productivity, markdowns and misallocation, by group and period."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.aggregates.distribution import Distribution
from jaxmarkup.analysis.aggregates.labor import LaborMarket, inputs_of, with_regimes
from jaxmarkup.analysis.aggregates.misallocation import Misallocation
from jaxmarkup.analysis.aggregates.table import tabulate
from jaxmarkup.analysis.cells import Cells
from jaxmarkup.analysis.disclosure.rules import DOMINANCE
from jaxmarkup.analysis.variables import Variable, sizes_of
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.fit import Result

PERCENTILES = 10, 50, 90


@as_declared
def aggregate(
    result: Result,
    of: str = "markup",
    *,
    size: str,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    trim: float | None = None,
    cost: str | None = None,
    percentiles: Sequence[float] = PERCENTILES,
    weighted_percentiles: bool = False,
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
    percentiles
        Between 0 and 100, of markups, productivity or a formula. They count each firm alike.
    weighted_percentiles
        Also give them with each firm counted by its size, as weighted_p90 and so on.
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
    if min_cell is not None and (weighted_percentiles or not set(percentiles) <= set(PERCENTILES)):
        raise InputError(
            "Disclosure control cannot check other percentiles than 10, 50 and 90, nor weighted "
            "ones, which one large firm may decide. Leave those out."
        )
    admitted = Admitted(result, verdicts)
    fit, by = admitted.fit, by or admitted.fit.by
    if of == "misallocation":
        misallocation = Misallocation(admitted, size, by, weights, trim, substitution)
        return tabulate(misallocation, level, min_cell, dominance)
    if of == "markdown":
        inputs = inputs_of(fit, labor, labor_share, materials, materials_share)
        known = admitted.trimmed(inputs.markdowns(admitted.values), weights, trim)
        cells = Cells(admitted, size, known, by, weights=weights)
        cells.add_all_periods()
        return with_regimes(tabulate(LaborMarket(cells, inputs), level, min_cell, dominance))
    variable, costs, values = _read(admitted, of, cost)
    known = admitted.trimmed(values, weights, trim)
    cells = Cells(
        admitted, size, known, by, weights=weights, one_technology=variable.is_productivity
    )
    distribution = Distribution(
        cells, variable, costs, percentiles, weighted_percentiles=weighted_percentiles
    )
    return tabulate(distribution, level, min_cell, dominance)


@as_declared
def aggregate_markups(
    result: Result,
    sales: str,
    *,
    cost: str | None = None,
    by: str | None = None,
    percentiles: Sequence[float] = PERCENTILES,
    verdicts: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The means and both kinds of percentile that `aggregate` gives for markups, by period.

    Its `weighted_mean` is `sales_weighted` here.

    Parameters
    ----------
    sales
        Revenue, in levels.
    by
        A column whose values are aggregated separately. By default all rows are pooled.
    result, cost, percentiles, verdicts, level
        As in `aggregate`.
    """
    admitted = Admitted(result, verdicts)
    variable, costs, values = _read(admitted, "markup", cost)
    cells = Cells(admitted, sales, np.isfinite(values), by, totals=False)
    distribution = Distribution(
        cells, variable, costs, percentiles, weighted_percentiles=True, spreads=False
    )
    table = tabulate(distribution, level).infer_objects()
    return table.assign(statistic=table["statistic"].replace("weighted_mean", "sales_weighted"))


def _read(admitted: Admitted, of: str, cost: str | None) -> tuple[Variable, Floats | None, Floats]:
    """The variable, any costs, and the values of the rows that have both."""
    variable = Variable.required(of, admitted.fit)
    values = variable.possible(admitted.values)
    if cost is None:
        return variable, None, values
    costs = sizes_of(admitted.fit, cost)
    return variable, costs, np.where(costs > 0, values, np.nan)
