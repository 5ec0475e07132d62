"""One call from a file of accounts to markups."""

import warnings
from collections.abc import Sequence
from typing import Any

from jaxmarkup.analysis.accounts.columns import MARKDOWN_SD, Columns, Roles
from jaxmarkup.analysis.accounts.methods import aggregate_paths
from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.accounts.screening import screened
from jaxmarkup.batch.devices import Device
from jaxmarkup.contract.options import as_tuple, given
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.preparation.pipeline import prepare
from jaxmarkup.errors import EstimationError, JaxmarkupWarning, warn
from jaxmarkup.models.pooled.model import DRAWS

_SHARED = (
    "The trends of the pooled model, ACF and cost shares all follow the share of materials, and "
    "the other two follow both bills. All five would misread a change of technology."
)
_REVENUE = (
    "Sales without firms' own prices do not identify the level of markups: the estimates then lie "
    "near the accounting ratio whatever the truth is, and the intervals do not allow for that. "
    "They do show how markups differ between an industry's firms and change over time. "
    "Productivity is that of revenue, and holds the firm's price."
)
_PRICES = (
    "Sales are deflated by firms' own prices, so the level of markups is identified as far as "
    "those prices and the inputs are well measured."
)
_COSTS = (
    "Sales are deflated by firms' own prices, but an input is measured by its cost. Differences in "
    "what firms pay then pass for quantities, which can bias the level of markups beyond these "
    "intervals. Give employees and firms' own prices of materials if you have them."
)
_SPLIT = (
    "An industry's typical markdown is assumed to be near one (with a standard deviation of "
    f"{MARKDOWN_SD} in logs), so only its differences between firms and periods are findings."
)


def markups(
    data: Any,
    *,
    sales: str,
    wage_bill: str,
    materials_cost: str,
    capital_stock: str,
    employees: str | None = None,
    sales_deflator: str | None = None,
    materials_deflator: str | None = None,
    capital_deflator: str | None = None,
    investment: str | None = None,
    user_cost: float = 0.15,
    keep_extremes: bool = False,
    id: str | None = None,
    time: str | None = None,
    by: str | Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    progress: bool | None = None,
    device: Device = None,
) -> Markups:
    """Markups, markdowns and productivity from firms' accounts, with the pooled model.

    Four other methods show which conclusions about the aggregate markup survive the method. Each
    amount is a column or a formula, in levels.

    Parameters
    ----------
    data
        A `Panel`, or a table or a file's path together with `id` and `time`.
    sales
        Sales, or the value of production.
    wage_bill
        The cost of labour, in the money of sales.
    materials_cost
        The cost of materials and other intermediate inputs, in the money of sales.
    capital_stock
        The value of fixed assets, in the money of sales.
    employees
        Workers or hours. Without it, the wage bill measures labour.
    sales_deflator
        A price index of output: the industry's or, much better, the firm's own.
    materials_deflator
        A price index of materials, likewise.
    capital_deflator
        A price index of capital goods, if the capital stock is in current money.
    investment
        Investment, which instruments a capital stock that is measured with error.
    user_cost
        Interest and depreciation in one period over the capital stock, for the cost shares.
    keep_extremes
        Also use the rows whose ratios to sales are far from their industry's.
    id, time
        As in `Panel`.
    by, cluster, weights, draws, seed, progress, device
        As in `Pooled.fit`.
    """
    columns = Columns(
        sales=sales,
        wage_bill=wage_bill,
        materials_cost=materials_cost,
        capital_stock=capital_stock,
        employees=employees,
        sales_deflator=sales_deflator,
        materials_deflator=materials_deflator,
        capital_deflator=capital_deflator,
        investment=investment,
        user_cost=user_cost,
        keep_extremes=keep_extremes,
    )
    if not isinstance(data, Panel):
        formulas = *columns.needed, *given(investment, weights), *as_tuple(by), *as_tuple(cluster)
        data = prepare(data, id=id, time=time, columns=formulas)
    panel = screened(data, columns, data._category(by))
    roles = Roles(columns, panel)
    model = roles.pooled()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxmarkupWarning)  # given below, at the user's own line
        posterior = model.fit(
            panel,
            by=by,
            cluster=cluster,
            weights=weights,
            draws=draws,
            seed=seed,
            progress=progress,
            device=device,
        )
    if not posterior._sampled:
        raise EstimationError(f"No group could be estimated. {posterior._groups[0].reason}")
    periods, paths = aggregate_paths(posterior, roles, device)
    level = _PRICES if roles.quantities else _COSTS if roles.own_prices else _REVENUE
    said = level, *[_SPLIT] * bool(model.markdown_sd), _SHARED
    result = Markups(
        **posterior._fields,
        seed=posterior.seed,
        identification=" ".join(said),
        _periods=periods,
        _paths=paths,
    )
    if result.warnings:
        warn("\n".join(result._warnings_once))
    return result
