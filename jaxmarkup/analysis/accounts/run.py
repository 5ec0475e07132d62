"""One call from a file of accounts to markups."""

import dataclasses
from collections.abc import Sequence

from jaxmarkup.analysis.accounts.headline import doubts, headline_of
from jaxmarkup.analysis.accounts.methods import compared_paths, plain_paths
from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.accounts.wording import identification
from jaxmarkup.batch import devices
from jaxmarkup.batch.devices import Device
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.preparation.pipeline import prepare
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError, warn
from jaxmarkup.models.accounts.fitting import fit_accounts
from jaxmarkup.models.accounts.model import SCALE, USER_COST, Accounts
from jaxmarkup.models.fitting.runner import grouped
from jaxmarkup.results.contract.options import as_tuple, given
from jaxmarkup.results.sampling import DRAWS, require_sampling_options


@as_declared
def markups(
    data: object,
    *,
    sales: str,
    materials_cost: str,
    capital_stock: str,
    wage_bill: str | None = None,
    other_costs: str | Sequence[str] = (),
    employees: str | None = None,
    sales_deflator: str | None = None,
    materials_deflator: str | None = None,
    capital_deflator: str | None = None,
    investment: str | None = None,
    user_cost: float = USER_COST,
    user_cost_range: tuple[float, float] | None = None,
    scale: tuple[float, float] = SCALE,
    scale_instrument: str | Sequence[str] = (),
    compare: bool = False,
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
    """What firms' accounts show about markups: their range, their growth and how they differ.

    The markup is sales over total cost, times a scale that accounts cannot show. Each amount is a
    column or a formula, in levels.

    Parameters
    ----------
    data
        A `Panel`, or a table or a file's path together with `id` and `time`.
    sales
        Sales, or the value of production.
    materials_cost
        The cost of materials and other intermediate inputs, or of goods sold, in the same money.
    capital_stock
        The value of fixed assets, in the money of sales.
    wage_bill
        The cost of labour, in the money of sales. Leave it out if the other costs hold it.
    other_costs
        Any further operating cost, such as energy, services, or selling and administration.
    employees
        Workers or hours, for productivity. Without it, the wage bill measures labour.
    sales_deflator
        A price index of output, for productivity. Evidence on the scale needs the firm's own.
    materials_deflator
        A price index of materials and other costs, likewise.
    capital_deflator
        A price index of capital goods, likewise.
    investment
        Investment, with which the compared pooled model instruments the capital stock.
    user_cost
        A year's interest and depreciation, over the capital stock.
    user_cost_range
        The lowest and highest user cost that the intervals allow. By default they are a third and
        five thirds of it.
    scale
        The lowest and highest scale, which is average over marginal cost, overheads included.
    scale_instrument
        Something that moves a firm's inputs and not its productivity, such as the growth of its
        price of materials. With the firm's own output price, it measures the scale.
    compare
        Also run ACF, the robust estimator and the pooled model, and show the scale each implies.
    keep_extremes
        Also use the rows that look like errors of units.
    id, time
        As in `Panel`.
    by, cluster, weights
        The industries, the clusters and the survey's weights, as in a model's `fit`.
    draws, seed, progress
        How many random weightings of the firms give the intervals, their seed, and a progress bar.
    device
        Where the compared estimators run.
    """
    require_sampling_options(draws, seed)
    devices.find(device)
    model = Accounts(
        sales=sales,
        wage_bill=wage_bill,
        materials_cost=materials_cost,
        other_costs=other_costs,
        capital_stock=capital_stock,
        employees=employees,
        sales_deflator=sales_deflator,
        materials_deflator=materials_deflator,
        capital_deflator=capital_deflator,
        investment=investment,
        user_cost=user_cost,
        user_cost_range=as_tuple(user_cost_range),
        scale=scale,
        scale_instrument=scale_instrument,
        keep_extremes=keep_extremes,
    )
    if compare and wage_bill is None:
        raise InputError(
            "The compared estimators need labour. Give --wage-bill, or drop --compare."
        )
    if not isinstance(data, Panel):
        formulas = *model.columns_used, *given(weights), *as_tuple(by), *as_tuple(cluster)
        data = prepare(data, id=id, time=time, columns=formulas)
    panel, industry, clusters = grouped(data, by, cluster)
    model = model._quoted(panel)
    fitted = fit_accounts(model, panel, (industry, clusters, weights), draws, seed, progress)
    headline = headline_of(model, fitted)
    notes = *fitted.grouped._data_warnings, *doubts(model, headline, fitted.ledger)
    paths = plain_paths(fitted)
    if compare:
        paths |= compared_paths(model, fitted, seed, device)
    result = Markups(
        **dataclasses.replace(fitted.grouped, _data_warnings=notes)._fields,
        seed=int(seed),
        identification=identification(model, headline, 0.95),
        _periods=fitted.ledger.periods,
        _paths=paths,
        _headline=headline,
    )
    if result.warnings:
        warn("\n".join(result._concise_warnings))
    return result
