"""From a sample to the pricing system: its columns, its instruments and the checks on them."""

from collections.abc import Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.costs import input_cost
from jaxmarkup.economics.laws import Shifts, markup_terms, productivity_terms
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.linalg import centre, last_varies, orthonormalise, regress
from jaxmarkup.gmm.statistics import group_means
from jaxmarkup.models.parts.bills import BillRatio
from jaxmarkup.models.parts.production import Column, stacked
from jaxmarkup.models.parts.quasi_differences import earlier_changes, has_second_lag, second_lags
from jaxmarkup.models.pricing.problem import Data, Form, Logs, PricingProblem
from jaxmarkup.models.pricing.reduced import LinearPricingProblem
from jaxmarkup.models.pricing.static import StaticPricingProblem
from jaxmarkup.results.contract.options import given

# Beyond this many log points, the inputs times their prices are not the two bills.
MAX_COST_GAP = 0.1
# Any fixed elasticities make a valid instrument for productivity, and typical ones a strong one.
_TYPICAL_ELASTICITIES = (0.1, 0.3, 0.6)


class Options(Protocol):
    """What is read of `DynamicPricing`, which describes them."""

    @property
    def variable_cost(self) -> str: ...
    @property
    def labor(self) -> str: ...
    @property
    def materials(self) -> str: ...
    @property
    def wage(self) -> str: ...
    @property
    def materials_price(self) -> str: ...
    @property
    def labor_cost_share(self) -> str | None: ...
    @property
    def market_state(self) -> str | None: ...
    @property
    def instruments(self) -> Sequence[str]: ...
    @property
    def margin_instruments(self) -> Sequence[str]: ...
    @property
    def default_instruments(self) -> bool: ...
    @property
    def more_instruments(self) -> bool: ...
    @property
    def price_indices(self) -> bool | None: ...
    @property
    def margin_lag(self) -> int: ...
    @property
    def bill_ratio(self) -> bool: ...
    @property
    def labor_adjustment(self) -> bool: ...
    @property
    def usual_ratio(self) -> str: ...
    @property
    def laws(self) -> str: ...
    @property
    def pricing(self) -> str: ...
    @property
    def lagged_markup(self) -> str: ...
    @property
    def summary(self) -> str: ...
    @property
    def _logs(self) -> tuple[str, ...]: ...
    @property
    def _inputs(self) -> tuple[str, ...]: ...
    @property
    def _innovations(self) -> tuple[str, ...]: ...
    @property
    def _uses_bills(self) -> bool: ...


def prepare(model: Options, sample: Sample) -> PricingProblem:
    present, usable = sample.present, sample.usable
    logs, means = centre(stacked(sample, model._logs), present)
    price, revenue, variable_cost, capital, labor, materials, wage, materials_price = logs.T
    labor_share, cost_gap = _labor_share(model, sample)
    ratio = jnp.exp(materials_price + materials - wage - labor) * present
    usual = group_means(ratio[:, None], present * 1.0, sample.firm)[0][:, 0]
    common_ratio = jnp.asarray(model.usual_ratio == "group")
    if model.usual_ratio == "detect":
        common_ratio = _is_transitory(materials_price + materials - wage - labor, sample)
    shifts = Shifts(
        [jnp.where(usable, sample.lag(name), 0.0) for name in model._innovations],
        list(centre(stacked(sample, given(model.market_state)), usable)[0].T),
    )
    margin = revenue - variable_cost
    cost = input_cost(jnp.array(_TYPICAL_ELASTICITIES), capital, materials, wage, materials_price)
    data = Data(
        logs=Logs(margin, price, capital, materials, wage, materials_price),
        labor_gap=jnp.where(present, ratio / usual - 1, 0.0),
        common_ratio=common_ratio,
        labor_share=jnp.where(present, labor_share, 0.0),
        bills=BillRatio(jnp.where(cost_gap > MAX_COST_GAP, jnp.nan, labor_share), sample),
        shifts=shifts,
        present=present * 1.0,
        previous=sample.previous,
        mean_margin=means[1] - means[2],
        mean_price=means[0],
        spreads=jnp.stack([margin, margin + cost - price]).std(1, where=present),
    )
    dummies, nothing = sample.dummies.astype(float), stacked(sample, ())
    are_indices = _is_transitory(price, sample)
    usual_instruments = _instruments(model, sample, data, labor, cost, are_indices)
    chosen = model.margin_instruments, model.instruments
    equations = tuple(
        Equation(
            dummies,
            jnp.column_stack([*columns, stacked(sample, names)]),
            nothing,
            usable,
            sample.cluster,
        )
        for columns, names in zip(usual_instruments, chosen, strict=True)
    )
    varying = jnp.column_stack([dummies, *shifts.market_state, *shifts.kinds])
    checks = {
        "shifts": orthonormalise(varying, usable).independent[dummies.shape[1] :],
        "instruments": jnp.concatenate(
            [
                one.independent[one.n_instruments - len(names) :]
                for one, names in zip(equations, chosen, strict=True)
            ]
        ),
        "relative_price_varies": last_varies(dummies, (wage - materials_price)[:, None], present),
        "labor_gap_sd": jnp.sqrt(data.labor_gap @ data.labor_gap / present.sum()),
        "cost_gap": cost_gap,
        "median_margin": jnp.nanmedian(jnp.where(present, margin + data.mean_margin, jnp.nan)),
        "second_lags": has_second_lag(sample).sum() / usable.sum(),
        "prices_are_indices": are_indices,
        "common_ratio": common_ratio,
        "periods": _periods(sample),
    }
    form = _form(model)
    names = model._inputs, model._innovations, given(model.market_state)
    fields = equations, checks, data, *names, form
    mean_sizes = (data.bills.sizes,) if form.bill_ratio else ()
    if model.pricing == "static":
        sizes = jax.ops.segment_sum(usable / usable.sum(), sample.cluster, len(sample.weights))
        every = _every_shift(model, sample, shifts) if model.lagged_markup == "static" else None
        return StaticPricingProblem(*fields, mean_sizes=(*mean_sizes, sizes), every_shift=every)
    dynamic = LinearPricingProblem if form.linear else PricingProblem
    return dynamic(*fields, mean_sizes=mean_sizes)


def _every_shift(model: Options, sample: Sample, shifts: Shifts) -> Shifts:
    """What a row does not tell, such as the innovation before a firm's first, is at its mean."""
    usable = sample.usable
    states = stacked(sample, given(model.market_state))
    states = jnp.nan_to_num(states - centre(states, usable)[1]) * sample.present[:, None]
    innovations = [jnp.where(usable, one, one.mean(where=usable)) for one in shifts.innovations]
    return Shifts(innovations, list(states.T))


def _periods(sample: Sample) -> Array:
    periods: Array = sample.present.sum() / (sample.firm.max() + 1)
    return periods


def _is_transitory(values: Column, sample: Sample) -> Array:
    """Firms' means hold about 1/T of the variance of noise, and far more of what lasts."""
    present = sample.present
    effects = jnp.column_stack([present, sample.dummies]).astype(float)
    values -= effects @ regress(effects, values, present * 1.0)
    means = group_means(values[:, None], present * 1.0, sample.firm)[0][:, 0]
    most = jnp.minimum(2 / _periods(sample), 0.4)
    return means.var(where=present) < most * values.var(where=present)


def _form(model: Options) -> Form:
    return Form(
        labor_adjustment=model.labor_adjustment,
        may_share_ratio=model.usual_ratio != "firm",
        bill_ratio=model.bill_ratio,
        linear=model.laws == "linear",
        summarizes_laws=model.summary == "laws",
    )


def _labor_share(model: Options, sample: Sample) -> tuple[Array, Array]:
    """Labour's share of variable cost, and by how much the two bills miss that cost."""
    values = sample.values
    if model._uses_bills and model.labor_cost_share is not None:
        return values[model.labor_cost_share], jnp.array(0.0)
    wage_bill = values[model.wage] + values[model.labor]
    total = jnp.logaddexp(wage_bill, values[model.materials_price] + values[model.materials])
    gap = jnp.abs(total - values[model.variable_cost]).mean(where=sample.present)
    return jnp.exp(wage_bill - total), gap


def _instruments(
    model: Options, sample: Sample, data: Data, labor: Column, cost: Column, are_indices: Array
) -> tuple[list[Array], list[Array]]:
    """For the margin equation and the price equation, before the user's own."""
    previous, shifts, linear = sample.previous, data.shifts, model.laws == "linear"
    logs = data.logs
    if not model.default_instruments:
        return shifts.together, [*shifts.market_state, *shifts.kinds]
    past, marker = logs.margin[previous], []
    if model.margin_lag == 2:
        past, marker = second_lags(sample, logs.margin[:, None])[:, 0], [has_second_lag(sample)]
    margin = [past, *marker, *shifts.together, logs.capital[previous]]
    if model.more_instruments:
        margin += markup_terms(past, logs.capital, shifts, linear)
        log_ratio = logs.materials_price + logs.materials - logs.wage - labor
        gap = jnp.where(data.common_ratio, log_ratio, data.labor_gap)
        # An idle column keeps its place, since a saved fit holds its moments by position.
        margin.append(gap[previous] if model.labor_adjustment else jnp.zeros_like(gap))
    levels = logs.wage, logs.materials_price, labor, logs.materials, logs.price, logs.capital
    # With indices a firm's unknown level of prices is in the error, so no level is an instrument.
    changes = earlier_changes(sample, jnp.column_stack(levels))
    exogenous = *marker, *shifts.market_state, *shifts.kinds
    for_indices = [past, *exogenous, changes, logs.capital - logs.capital[previous]]
    if model.price_indices:
        return margin, for_indices
    input_prices = jnp.column_stack(levels[:2])[previous]
    cubic = monomials(orthonormalise(input_prices, sample.usable).columns, 3)
    lags = [column[previous] for column in (labor, logs.materials, logs.price)]
    if linear:  # there are no interactions to identify, and weak instruments would only add bias
        price = [cubic, *lags, *shifts.kinds[2:]]
    else:
        price = [cubic, *(cubic * dummy[:, None] for dummy in shifts.innovations), *lags]
    if model.more_instruments:
        price += productivity_terms(past + (cost - logs.price)[previous], shifts, linear)
    if model.price_indices is False or not linear:  # changes are too few for the cubic laws
        return margin, [*margin, *price]
    # One program serves both kinds of group. A column of zeros is no instrument.
    wide, narrow = jnp.column_stack([*margin, *price]), jnp.column_stack(for_indices)
    narrow = jnp.pad(narrow, ((0, 0), (0, wide.shape[1] - narrow.shape[1])))
    return margin, [jnp.where(are_indices, narrow, wide)]
