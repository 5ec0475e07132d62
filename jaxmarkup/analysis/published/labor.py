"""Markdowns, and what two flexible inputs say about the labour market."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.published.cells import Cells, Disclosed, Key, Quantiles, Sums
from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.identity import kind_of
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.economics.markups import joint_imperfection, markdown
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.estimates import Estimates, beside_keys
from jaxmarkup.results.fit import Result
from jaxmarkup.results.redrawing import Rows
from jaxmarkup.results.tables import require_level


class Inputs(NamedTuple):
    """Labour's, and then materials'."""

    elasticities: tuple[str, str]
    shares: tuple[Floats, Floats]  # NaN unless positive

    def at(self, values: Mapping[str, Floats], rows: Any = slice(None)) -> list[Any]:
        """In the order that `markdown` takes them."""
        pairs = zip(self.elasticities, self.shares, strict=True)
        return [own[rows] for name, share in pairs for own in (values[name], share)]


def inputs_of(fit: Estimates, **given: str | None) -> Inputs:
    """A role that is not given is the model's own, if it has one."""
    model: Any = fit.model
    free, shares = list(getattr(model, "free", ())), getattr(model, "free_shares", ())
    materials = given["materials"] or getattr(
        model, "materials", getattr(model, "_markup_input", None)
    )
    others = [name for name in free if name != materials]
    labor = given["labor"] or getattr(model, "labor", others[0] if len(others) == 1 else None)
    of_input = dict(zip(free, shares, strict=False))
    if getattr(model, "share", None) and hasattr(model, "_markup_input"):
        of_input[model._markup_input] = model.share
    roles: dict[str, Any] = {"labor": labor, "materials": materials}
    for name, own in list(roles.items()):
        role = f"{name}_share"
        roles[role] = given[role] or getattr(model, role, None) or of_input.get(own)
    for role in (name for name, own in roles.items() if not own):
        raise InputError(
            f"A markdown needs {role}, which this {kind_of(model)} fit does not name. Give it, as "
            f"--{role.replace('_', '-')} on the command line."
        )
    known = [subject(name) for name in fit._by_row() if family(name) == "elasticity"]
    for own in {labor, materials} - set(known):
        raise InputError(
            f"The fit has no elasticity of {own} for its rows. Choose labor and materials from "
            f"{', '.join(known) or 'a model that has them'}."
        )
    one, other = (fit._panel._read(roles[name]) for name in ("labor_share", "materials_share"))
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
    inputs = inputs_of(
        fit,
        labor=labor,
        labor_share=labor_share,
        materials=materials,
        materials_share=materials_share,
    )
    found: list[Floats] = []
    sums = np.zeros((3, len(fit._panel)))

    def add(draw: Rows) -> Floats:
        """The first call is for the estimate. Sums spare holding every draw of every row."""
        with np.errstate(all="ignore"):
            own = markdown(*inputs.at(draw.values))
            gap = np.log(own / found[0]) if found else np.full(len(own), np.nan)
        found.extend([] if found else [np.asarray(own)])
        sums[:] += np.where(np.isfinite(gap), [np.ones(len(gap)), gap, gap**2], 0)
        return np.zeros(0)

    drawn = admitted.evaluate(inputs.elasticities, add)[1] is not None
    columns = {"markdown": found[0]}
    if drawn:
        mean, square = sums[1:] / np.where(sums[0] > 1, sums[0], np.nan)
        margin = critical_value(level) * np.sqrt(np.maximum(square - mean**2, 0))
        columns |= {
            "ci_low": found[0] * np.exp(mean - margin),
            "ci_high": found[0] * np.exp(mean + margin),
        }
    return beside_keys(fit._keys, {**columns, "verdict": fit._verdicts()})


def labor_market(
    cells: Cells, inputs: Inputs, draw: Rows
) -> Callable[[Key, Quantiles], dict[str, Any]]:
    period = cells.fit._panel._period
    industry = np.zeros(len(period), int)
    for position, group in enumerate(cells.fit._groups):
        industry[group.rows] = position

    def of_cell(key: Key, quantiles_of: Quantiles) -> dict[str, Any]:
        rows = cells.rows[key]
        counts, own = draw.weights[rows], inputs.at(draw.values, rows)
        sales, by_firm = counts * cells.size[rows], np.asarray(markdown(*own))
        # The mean elasticities, and the bills over the sales.
        totals = [w @ values / w.sum() for values, w in zip(own, (counts, sales) * 2, strict=True)]
        shock = draw.values["output_shock"][rows] if "output_shock" in draw.values else 0.0
        logs = [np.log(own[at] / own[at + 1]) - shock for at in (0, 2)]
        effects = industry[rows] * (period.max() + 1) + period[rows]
        return {
            "mean": counts @ by_firm / counts.sum(),
            "median": quantiles_of(by_firm, counts, [0.5])[0],
            "aggregate": markdown(*totals),
            "psi": joint_imperfection(*totals),
            "raval_slope": _slope_within(logs[0], logs[1], counts, effects),
        }

    return of_cell


def labor_sums(cells: Cells, inputs: Inputs) -> Disclosed:
    at_fit = inputs.at(cells.admitted.values)
    with np.errstate(all="ignore"):
        by_row, regressor = np.asarray(markdown(*at_fit)), np.log(at_fit[2] / at_fit[3])

    def bills(rows: Positions) -> list[Floats]:
        return [cells.counts[rows] * cells.size[rows] * share[rows] for share in inputs.shares]

    further = {"aggregate": bills, "psi": bills, "raval_slope": cells.spread_terms(regressor)}
    return Disclosed(
        Sums(["mean"], cells.mean_terms(by_row)),
        further=[Sums([name], terms) for name, terms in further.items()],
    )


def _slope_within(outcome: Floats, regressor: Floats, weights: Floats, effects: Any) -> Any:
    known = np.isfinite(outcome + regressor) & (weights > 0)
    outcome, regressor, weights = outcome[known], regressor[known], weights[known]
    codes = pd.factorize(effects[known])[0]
    rest = (
        regressor - (np.bincount(codes, weights * regressor) / np.bincount(codes, weights))[codes]
    )
    variation = weights @ rest**2
    return weights @ (rest * outcome) / variation if variation > 1e-20 else np.nan


def with_regimes(table: pd.DataFrame) -> pd.DataFrame:
    """Named by the interval of psi, so there are none without draws."""
    if "ci_low" not in table:
        return table
    signs = table["ci_low"] > 0, table["ci_high"] < 0, table["ci_low"].notna()
    regimes = np.select(signs, ["bargaining", "monopsony", "competition not rejected"], "")
    return table.assign(regime=np.where(table["statistic"] == "psi", regimes, ""))
