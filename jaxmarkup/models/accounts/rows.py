"""Each row's relative markup, productivity and wedge between its two bills."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.models.accounts.ledger import Ledger
from jaxmarkup.models.accounts.statistics import cost_shares, ratio, variable_share
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.redrawing import Rows

# So many draws give the rows' standard errors.
_DRAWS = 200


class RowValues:
    """`factor` is by industry and period, and `shares` by input and industry, in one draw."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        inputs = enumerate(ledger.roles.inputs)
        self.elasticities = {f"elasticity[{text}]": at for at, text in inputs if text}

    @cached_property
    def logs(self) -> Floats:
        """Output and the inputs, less their industry's means, so that units do not matter."""
        logs = pd.DataFrame(self.ledger.read([self.ledger.roles.output, *self.ledger.roles.logs]))
        return (logs - logs.groupby(self.ledger.group).transform("mean")).to_numpy(float)

    def at(self, factor: Floats, shares: Floats, name: str) -> Floats:
        ledger = self.ledger
        match name:
            case "markup":
                values = ledger.margin * factor[ledger.group, ledger.period]
            case "log_markup":
                values = np.log(self.at(factor, shares, "markup"))
            case "markdown":
                values = ratio(ledger.amounts[:, 2], ledger.amounts[:, 1])
                values = np.where(values > 0, values, np.nan) * ratio(*shares[:2])[ledger.group]
            case "productivity":
                by_row = shares.T[ledger.group]  # an input that an industry lacks has no log
                values = self.logs[:, 0] - np.where(by_row > 0, by_row * self.logs[:, 1:], 0).sum(1)
            case _:
                values = shares[self.elasticities[name], ledger.group]
        return np.asarray(values, float)


def observations(ledger: Ledger, seed: int) -> dict[str, Floats]:
    """With standard errors, which hold the doubt about the industry's totals alone."""
    values = RowValues(ledger)
    totals = ledger.totals(ledger.amounts, ledger.equal_weights)
    at = variable_share(totals)[0], cost_shares(totals)[:, 0]
    squares, products = np.zeros(at[0].shape), np.zeros((ledger.n_groups, 4, 4))
    wedges = np.zeros(ledger.n_groups)
    for weights in ledger.batches(seed, range(_DRAWS)):
        totals = ledger.totals(ledger.amounts, weights)
        shares = cost_shares(totals)
        squares += (np.log(variable_share(totals) / at[0]) ** 2).sum(0)
        wedges += (np.log(ratio(ratio(*shares[:2]), ratio(*at[1][:2]))) ** 2).sum(0)
        gaps = shares - at[1][:, None]
        products += np.einsum("idg,jdg->gij", gaps, gaps)
    inputs = np.nan_to_num(values.logs[:, 1:])
    variance = sum(
        inputs[:, at] * (products[ledger.group, at] * inputs).sum(1)
        for at in range(inputs.shape[1])
    )
    markup, productivity = values.at(*at, "markup"), values.at(*at, "productivity")
    found = {
        "markup": markup,
        "markup_std_error": markup * np.sqrt(squares / _DRAWS)[ledger.group, ledger.period],
        "log_markup": np.log(markup),
    }
    if ledger.roles.inputs[0]:
        found["markdown"] = wedge = values.at(*at, "markdown")
        found["markdown_std_error"] = wedge * np.sqrt(wedges / _DRAWS)[ledger.group]
    found["productivity"] = productivity
    error = np.sqrt(np.maximum(variance, 0) / _DRAWS)
    found["productivity_std_error"] = np.where(np.isnan(productivity), np.nan, error)
    return found | {name: values.at(*at, name) for name in values.elasticities}


def with_row_intervals(values: dict[str, Floats], level: float) -> dict[str, Floats]:
    """Normal in logs, in which productivity already is."""
    found = {}
    for name, column in values.items():
        found[name] = column
        if (stem := name.removesuffix("_std_error")) != name:
            for end, sign in {"low": -1, "high": 1}.items():
                margin, value = sign * critical_value(level) * column, values[stem]
                in_logs = stem == "productivity"
                found[f"{stem}_ci_{end}"] = (
                    value + margin if in_logs else value * np.exp(margin / value)
                )
    return found


def redrawn(
    ledger: Ledger, seed: int, draws: Sequence[int], names: Sequence[str]
) -> Iterator[Rows]:
    def of_panel(values: Floats, others: float) -> Floats:
        column = np.full(len(ledger.panel), others)
        column[ledger.rows] = values
        return column

    values = RowValues(ledger)
    for weights in ledger.batches(seed, draws):
        totals = ledger.totals(ledger.amounts, weights)
        by_draw = weights.T, variable_share(totals), cost_shares(totals).swapaxes(0, 1)
        for drawn, factor, shares in zip(*by_draw, strict=True):
            yield Rows(
                of_panel(drawn[ledger.cluster], 1.0),
                {name: of_panel(values.at(factor, shares, name), np.nan) for name in names},
            )
