"""From a sample to the pricing problem."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.sample import Sample
from jaxmarkup.economics.costs import input_cost
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.estimation.options import given
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.linalg import centre, last_varies, orthonormalise
from jaxmarkup.models.pricing.laws import Shifts, markup_terms, productivity_terms
from jaxmarkup.models.pricing.problem import Data, PricingProblem, StaticPricingProblem
from jaxmarkup.models.production import mean_log, stacked

if TYPE_CHECKING:
    from jaxmarkup.models.pricing.model import DynamicPricing

# Any fixed elasticities make a valid instrument for productivity, and typical ones a strong one.
_TYPICAL_ELASTICITIES = (0.1, 0.3, 0.6)
# Beyond this many log points, the inputs times their prices are not the two bills.
MAX_COST_GAP = 0.1


def prepare(model: "DynamicPricing", sample: Sample) -> PricingProblem:
    present, usable, previous = sample.present, sample.usable, sample.previous
    logs, means = centre(stacked(sample, model._logs), present)
    price, revenue, variable_cost, capital, labor, materials, wage, materials_price = logs.T
    labor_share, cost_gap = _labor_share(model, sample)
    ratio = jnp.exp(materials_price + materials - wage - labor) * present
    firm_sums = jax.ops.segment_sum(jnp.column_stack([ratio, present]), sample.firm, len(ratio))
    total, count = firm_sums[sample.firm].T
    shifts = Shifts(
        [jnp.where(usable, sample.lag(name), 0.0) for name in model._innovations],
        list(centre(stacked(sample, given(model.market_state)), usable)[0].T),
    )
    margin = revenue - variable_cost
    cost = input_cost(jnp.array(_TYPICAL_ELASTICITIES), capital, materials, wage, materials_price)
    rough = jnp.stack([margin, margin + cost - price])
    data = Data(
        margin=margin,
        price=price,
        capital=capital,
        materials=materials,
        wage=wage,
        materials_price=materials_price,
        labor_gap=jnp.where(present, ratio * count / total - 1, 0.0),
        labor_share=jnp.where(present, labor_share, 0.0),
        log_bill_ratio=jnp.where(
            cost_gap > MAX_COST_GAP, jnp.nan, mean_log(labor_share / (1 - labor_share), present)
        ),
        shifts=shifts,
        present=present * 1.0,
        previous=previous,
        mean_margin=means[1] - means[2],
        mean_price=means[0],
        spreads=rough.std(1, where=present),
    )
    dummies, nothing = sample.dummies.astype(float), stacked(sample, ())
    equations = tuple(
        Equation(dummies, instruments, nothing, usable, sample.cluster)
        for instruments in _instruments(model, sample, data, labor, rough[1])
    )
    varying = orthonormalise(
        jnp.column_stack([dummies, *shifts.market_state, *shifts.kinds]), usable
    ).independent
    checks = {
        "shifts": varying[dummies.shape[1] :],
        "instruments": equations[1].independent[
            equations[1].n_instruments - len(model.instruments) :
        ],
        "relative_price_varies": last_varies(dummies, (wage - materials_price)[:, None], present),
        "labor_gap_sd": jnp.sqrt(data.labor_gap @ data.labor_gap / present.sum()),
        "cost_gap": cost_gap,
        "median_margin": jnp.nanmedian(jnp.where(present, margin + data.mean_margin, jnp.nan)),
    }
    return (PricingProblem if model.pricing == "dynamic" else StaticPricingProblem)(
        equations,
        checks,
        data,
        model._inputs,
        model._innovations,
        given(model.market_state),
        model.labor_adjustment,
    )


def _labor_share(model: "DynamicPricing", sample: Sample) -> tuple[Array, Array]:
    """Labour's share of variable cost, and by how much the two bills miss that cost."""
    values = sample.values
    if model.labor_adjustment and model.labor_cost_share is not None:
        return values[model.labor_cost_share], jnp.array(0.0)
    wage_bill = values[model.wage] + values[model.labor]
    total = jnp.logaddexp(wage_bill, values[model.materials_price] + values[model.materials])
    gap = jnp.abs(total - values[model.variable_cost]).mean(where=sample.present)
    return jnp.exp(wage_bill - total), gap


def _instruments(
    model: "DynamicPricing", sample: Sample, data: Data, labor: Array, productivity: Array
) -> list[Array]:
    previous, shifts = sample.previous, data.shifts
    margin = [data.margin[previous], *shifts.together, data.capital[previous]]
    input_prices = jnp.column_stack([data.wage, data.materials_price])[previous]
    cubic = monomials(orthonormalise(input_prices, sample.usable).columns, 3)
    price = [
        cubic,
        *(cubic * dummy[:, None] for dummy in shifts.innovations),
        *(column[previous] for column in (labor, data.materials, data.price)),
    ]
    if model.more_instruments:
        margin.extend(markup_terms(data.margin[previous], data.capital, shifts))
        margin.append(data.labor_gap[previous] * model.labor_adjustment)
        price.extend(productivity_terms(productivity[previous], shifts))
    own = stacked(sample, model.instruments)
    return [jnp.column_stack(margin), jnp.column_stack([*margin, *price, own])]
