"""Markdowns, and what two flexible inputs say about the labour market."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.aggregates.table import Line, Quantiles, Statistics
from jaxmarkup.analysis.cells import Cells, Key
from jaxmarkup.analysis.disclosure.aggregates import Disclosed, Sums, mean_terms, spread_terms
from jaxmarkup.analysis.disclosure.rules import Rules
from jaxmarkup.analysis.weighted import demeaned
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.economics.markups import joint_imperfection, markdown
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.identity import kind_of
from jaxmarkup.results.estimates import Estimates, beside_keys
from jaxmarkup.results.fit import Result
from jaxmarkup.results.redrawing import Rows
from jaxmarkup.results.tables import require_level

NO_REGIME = "none: see labor-augmenting"
_ROUNDING = 1e-6


class Inputs(NamedTuple):
    """Labour's, and then materials'."""

    elasticities: tuple[str, str]
    shares: tuple[Floats, Floats]  # NaN unless positive

    def at(self, values: Mapping[str, Floats], rows: Positions | slice = slice(None)) -> list[Any]:
        """In the order that `markdown` takes them."""
        pairs = zip(self.elasticities, self.shares, strict=True)
        return [column[rows] for name, share in pairs for column in (values[name], share)]

    def markdowns(self, values: Mapping[str, Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(markdown(*self.at(values)))


def inputs_of(
    fit: Estimates,
    labor: str | None,
    labor_share: str | None,
    materials: str | None,
    materials_share: str | None,
) -> Inputs:
    """A role that is not given is the model's own, if it has one."""
    model = fit.model
    if model._mix_is_technology:
        raise InputError(
            f"This {kind_of(model)} fit reads the ratio of the bills as technology, which leaves "
            "no markdown to find. Use a fit whose elasticities do not follow that ratio."
        )

    def required(role: str, given: str | None, implied: str | None) -> str:
        if not (text := given or getattr(model, role, None) or implied):
            raise InputError(
                f"A markdown needs {role}, which this {kind_of(model)} fit does not name. Give it, "
                f"as --{role.replace('_', '-')} on the command line."
            )
        return text

    free, markup_input = getattr(model, "free", ()), getattr(model, "_markup_input", None)
    share_of = dict(zip(free, getattr(model, "free_shares", ()), strict=False))
    if share := getattr(model, "share", None):
        share_of[markup_input] = share
    materials = materials or getattr(model, "materials", markup_input)
    others = [name for name in free if name != materials]
    labor = required("labor", labor, others[0] if len(others) == 1 else None)
    materials = required("materials", materials, None)
    labor_share = required("labor_share", labor_share, share_of.get(labor))
    materials_share = required("materials_share", materials_share, share_of.get(materials))
    known = [subject(name) for name in fit._by_row() if family(name) == "elasticity"]
    if lacking := [name for name in (labor, materials) if name not in known]:
        raise InputError(
            f"The fit has no elasticity of {lacking[0]} for its rows. Choose labor and materials "
            f"from {', '.join(known) or 'a model that has them'}."
        )
    one, other = fit._panel._read(labor_share), fit._panel._read(materials_share)
    positive = np.where(one > 0, one, np.nan), np.where(other > 0, other, np.nan)
    return Inputs((f"elasticity[{labor}]", f"elasticity[{materials}]"), positive)


def markdowns(
    result: Result,
    *,
    labor: str | None = None,
    labor_share: str | None = None,
    materials: str | None = None,
    materials_share: str | None = None,
    verdicts: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each row's markdown. Draws add an interval, which is normal in logs.

    `labor` and `materials` are inputs as the model writes them, and the shares are their bills over
    revenue. Each is by default the model's own. `verdicts` is as in `aggregate`, and a row of any
    other group has no value.
    """
    require_level(level)
    admitted = Admitted(result, verdicts)
    fit = admitted.fit
    inputs = inputs_of(fit, labor, labor_share, materials, materials_share)
    estimate = inputs.markdowns(admitted.values)
    sums = np.zeros((3, len(estimate)))

    def add(draw: Rows) -> Floats:
        """Sums spare holding every draw of every row."""
        with np.errstate(all="ignore"):
            gap = np.log(inputs.markdowns(draw.values) / estimate)
        sums[:] += np.where(np.isfinite(gap), [np.ones(len(gap)), gap, gap**2], 0)
        return np.zeros(0)

    columns = {"markdown": estimate}
    if admitted.evaluate(inputs.elasticities, add)[1] is not None:
        count = sums[0] - 1  # the first call is for the estimate, whose gap is zero
        mean, square = sums[1:] / np.where(count > 1, count, np.nan)
        margin = critical_value(level) * np.sqrt(np.maximum(square - mean**2, 0))
        columns["ci_low"] = estimate * np.exp(mean - margin)
        columns["ci_high"] = estimate * np.exp(mean + margin)
    return beside_keys(fit._keys, {**columns, "verdict": fit._verdicts()})


class LaborMarket(Statistics):
    subject = "markdown"

    def __init__(self, cells: Cells, inputs: Inputs) -> None:
        self.cells, self.inputs, self.needed = cells, inputs, [*inputs.elasticities]
        if "output_shock" in cells.admitted.values:
            self.needed.append("output_shock")
        period = cells.panel._period
        self.effects = cells.admitted.group * (period.max() + 1) + period

    def lines(self, draw: Rows, wanted: Mapping[Key, Quantiles]) -> Iterator[Line]:
        for key, quantiles in wanted.items():
            rows = self.cells.rows[key]
            counts, columns = draw.weights[rows], self.inputs.at(draw.values, rows)
            sales, by_firm = counts * self.cells.size[rows], np.asarray(markdown(*columns))
            # The mean elasticities, and the bills over the sales.
            totals = [
                weights @ values / weights.sum()
                for values, weights in zip(columns, (counts, sales, counts, sales), strict=True)
            ]
            shock = draw.values["output_shock"][rows] if "output_shock" in draw.values else 0.0
            from_labor = np.log(columns[0] / columns[1]) - shock
            from_materials = np.log(columns[2] / columns[3]) - shock
            yield {
                "mean": counts @ by_firm / counts.sum(),
                "median": quantiles(by_firm, counts, [0.5])[0],
                "aggregate": markdown(*totals),
                "psi": joint_imperfection(*totals),
                "raval_slope": _slope(from_labor, from_materials, counts, self.effects[rows]),
            }

    def disclosed(self, rules: Rules) -> Disclosed:
        cells, inputs, values = self.cells, self.inputs, self.cells.admitted.values
        with np.errstate(all="ignore"):
            from_materials = np.log(values[inputs.elasticities[1]] / inputs.shares[1])

        def bills(rows: Positions) -> list[Floats]:
            return [cells.counts[rows] * cells.size[rows] * share[rows] for share in inputs.shares]

        further = {
            "aggregate": bills,
            "psi": bills,
            "raval_slope": spread_terms(cells, from_materials),
        }
        return Disclosed(
            Sums(["mean"], mean_terms(cells, inputs.markdowns(values))),
            further=[Sums([name], terms) for name, terms in further.items()],
        )


def _slope(outcome: Floats, regressor: Floats, weights: Floats, effects: Positions) -> float:
    known = np.isfinite(outcome + regressor) & (weights > 0)
    outcome, weights = outcome[known], weights[known]
    within = demeaned(regressor[known], effects[known], weights)
    variation = weights @ within**2
    return float(weights @ (within * outcome) / variation) if variation > 1e-20 else np.nan


def with_regimes(table: pd.DataFrame) -> pd.DataFrame:
    """Named by the interval of psi, unless Raval's test rejects the model behind it."""
    if "ci_low" not in table:
        return table
    psi, slope = (table[table["statistic"] == name] for name in ("psi", "raval_slope"))
    cases: dict[str, Any] = {
        "": psi["ci_low"].isna().to_numpy() | slope["ci_low"].isna().to_numpy(),
        NO_REGIME: (slope["ci_low"] > 1 + _ROUNDING) | (slope["ci_high"] < 1 - _ROUNDING),
        "bargaining": psi["ci_low"] > 0,
        "monopsony": psi["ci_high"] < 0,
    }
    regimes = np.select(list(cases.values()), list(cases), "competition not rejected").tolist()
    return table.assign(regime=pd.Series(regimes, psi.index).reindex(table.index, fill_value=""))
