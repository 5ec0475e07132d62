"""From a sample to Hall's regression, with each control's terms and instruments."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.markups import weighted_input_growth
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.staged import Staged
from jaxmarkup.gmm.linalg import centre, last_varies, orthonormalise, regress
from jaxmarkup.gmm.system import Weights
from jaxmarkup.models.hall.problem import HallProblem
from jaxmarkup.parts.linear import twice
from jaxmarkup.parts.production import Column, stacked
from jaxmarkup.parts.survival import Survival


def prepare(model: Any, sample: Sample) -> Problem:
    if model.control not in ("selection", "acf"):
        return regression(model, sample, None, model._instruments_shares)
    survival, checks = None, {}
    if model.control == "selection":
        variables = stacked(sample, model._states)
        invests = sample._replace(present=sample.present & ~jnp.isnan(variables).any(1))
        whitened = orthonormalise(variables, invests.present).columns
        survival = Survival.of(whitened, model.exit, invests)
        checks = survival.checks(sample)
    inner = StagedHall({}, sample, survival, model).build(sample.weights)
    return StagedHall(checks | inner.checks(), sample, survival, model)


def _polynomial(model: Any, sample: Sample, variables: Array) -> Array:
    """Investment comes first. A row with none has a polynomial of its own in the rest."""
    known = sample.usable & ~jnp.isnan(variables[:, 0])
    terms = monomials(orthonormalise(variables, known).columns, model.degree)
    if model._keeps_zeros:
        rest = orthonormalise(variables[:, 1:], sample.usable).columns
        idle = (sample.usable & ~known)[:, None]
        terms = jnp.hstack([terms, idle * monomials(rest, model.degree, constant=True)])
    if model.varying_control:
        crossed = terms[:, :, None] * sample.dummies[:, None]
        terms = jnp.hstack([terms, crossed.reshape(len(terms), -1)])
    return terms


def _both_periods(model: Any, sample: Sample) -> Array:
    states = stacked(sample, model._states)
    return jnp.hstack(
        [_polynomial(model, sample, own) for own in (states, states[sample.previous])]
    )


def _growth(model: Any, sample: Sample, logs: Array) -> Array:
    change = logs - logs[sample.previous]
    return change if model.log_growth else jnp.expm1(change)


def _mirrored(columns: Array) -> Array:
    """Beside its negative a row keeps its products and loses its mean, and so any constant."""
    return jnp.concatenate([columns, -columns])


def regression(
    model: Any, sample: Sample, staged: Column | None, instruments_shares: bool = False
) -> HallProblem:
    """`staged` is the survival probability under selection, and purged growth under acf."""
    usable, previous, control = sample.usable, sample.previous, model.control

    def on_usable(values: Array) -> Array:
        return jnp.where(usable, values.T, 0.0).T

    def timed(values: Array) -> Array:
        both = {"current": [values], "previous": [values[previous]]}
        return on_usable(
            jnp.mean(jnp.stack(both.get(model.share_timing, [values, values[previous]])), 0)
        )

    # An elasticity is a period's markup times its share, so they are averaged together.
    members = jnp.column_stack([jnp.ones(len(usable)), stacked(sample, model._groups)])
    of_revenue = stacked(sample, model._shares)
    shares, groups = timed(members[:, :, None] * of_revenue[:, None]), timed(members)
    inputs = stacked(sample, model._paid_inputs)
    output, capital = _growth(model, sample, stacked(sample, (model.output, model.capital))).T
    if model._observes_capital:
        capital = jnp.zeros_like(capital)  # it counts with its share, so nothing is relative to it
    growth = _growth(model, sample, inputs)[:, None]
    relative, scaled_capital = growth - capital[:, None, None], model.returns_to_scale * capital

    others = [True] * len(model.other_inputs)
    dependent = output
    counted = np.array([control != "labor-state", control != "materials", *others])
    controls, instruments = [groups[:, 1:]], [stacked(sample, model.instruments)]
    if control in ("none", "acf"):
        dependent, growth = (output if staged is None else staged) - scaled_capital, relative
    if control == "acf":
        instruments.append(stacked(sample, model._second_lags))
    if control in ("markov", "selection"):
        states = stacked(sample, model._states)[previous]
        if staged is not None:
            states = jnp.column_stack([states, staged])
        controls.append(_polynomial(model, sample, states))
        instruments += [inputs[previous]] * model.default_instruments
    if control in ("difference", "labor-state", "materials"):
        controls.append(_both_periods(model, sample))
    outside, excluded = jnp.hstack(instruments), None
    outside = centre(outside, usable)[0] if model.constant else on_usable(outside)
    if outside.shape[1]:
        excluded = jnp.hstack([outside * group[:, None] for group in groups.T])
    elif instruments_shares:
        # Shares of cost hold none of the noise in revenue, which is also in the error.
        total = of_revenue @ counted
        of_cost = of_revenue * counted / jnp.where(total > 0, total, 1.0)[:, None]
        excluded = weighted_input_growth(timed(members[:, :, None] * of_cost[:, None]), growth)
    names = ["markup", *(f"markup_premium[{name}]" for name in model._groups)]
    as_printed = model.capital_share == "residual"
    per_capital = weighted_input_growth(shares, relative)
    regressors = weighted_input_growth(shares * counted, growth)
    if model.inverse:
        dependent, regressors = regressors[:, 0], groups * dependent[:, None]
    rows, exogenous = sample, jnp.hstack(controls)
    if not model.constant:
        rows, exogenous = twice(sample), jnp.zeros((2 * len(usable), 0))
        dependent, regressors, excluded = jax.tree.map(_mirrored, (dependent, regressors, excluded))
    problem = HallProblem.of(
        rows,
        dependent,
        dict(zip(names, regressors.T, strict=True)),
        excluded,
        exogenous,
        groups=groups,
        inverse=model.inverse,
        unexplained=on_usable(output if as_printed else output - scaled_capital),
        weighted_inputs=on_usable(per_capital + groups * scaled_capital[:, None] * as_printed),
    )
    if model.investment in model._states:
        before = stacked(sample, (model.capital, model.investment))[previous]
        invested = usable & ~jnp.isnan(before[:, 1])
        problem.sample_checks["proxy"] = last_varies(sample.dummies, before, invested)
        problem.sample_checks["no_investment"] = 1 - invested.sum() / usable.sum()
    return problem


class StagedHall(Staged):
    """The controls that follow the survival probit, or the purge of the output shock."""

    sample: Sample
    survival: Survival | None
    model: Any = eqx.field(static=True)

    def build(self, weights: Weights) -> Problem:
        model, sample, by_row = self.model, self.sample, weights[self.sample.cluster]
        if self.survival is not None:
            return regression(model, sample, self.survival.probability(by_row)[sample.previous])
        terms = jnp.hstack([sample.dummies, _both_periods(model, sample)])
        design = jnp.column_stack([sample.usable, orthonormalise(terms, sample.usable).columns])
        output = _growth(model, sample, sample.values[model.output])
        return regression(model, sample, design @ regress(design, output, by_row))

    @property
    def n_linear(self) -> int:
        return 1 + len(self.model._groups)
