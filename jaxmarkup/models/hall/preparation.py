"""From a sample to Hall's regression, with each control's terms and instruments."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.markups import weighted_input_growth
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.staged import Staged
from jaxmarkup.gmm.linalg import centre, last_varies, orthonormalise, regress
from jaxmarkup.gmm.system import Weights
from jaxmarkup.models.hall.problem import HallProblem
from jaxmarkup.models.parts.linear import twice
from jaxmarkup.models.parts.production import Column, stacked
from jaxmarkup.models.parts.survival import Survival


class Options(Protocol):
    """What is read of `Hall`, which describes them."""

    @property
    def output(self) -> str: ...
    @property
    def capital(self) -> str: ...
    @property
    def investment(self) -> str | None: ...
    @property
    def exit(self) -> str | None: ...
    @property
    def instruments(self) -> Sequence[str]: ...
    @property
    def default_instruments(self) -> bool: ...
    @property
    def control(self) -> str: ...
    @property
    def degree(self) -> int: ...
    @property
    def varying_control(self) -> bool: ...
    @property
    def returns_to_scale(self) -> float: ...
    @property
    def capital_share(self) -> str: ...
    @property
    def share_timing(self) -> str: ...
    @property
    def constant(self) -> bool: ...
    @property
    def inverse(self) -> bool: ...
    @property
    def log_growth(self) -> bool: ...
    @property
    def _paid_inputs(self) -> tuple[str, ...]: ...
    @property
    def _shares(self) -> tuple[str, ...]: ...
    @property
    def _groups(self) -> tuple[str, ...]: ...
    @property
    def _states(self) -> tuple[str, ...]: ...
    @property
    def _second_lags(self) -> tuple[str, ...]: ...
    @property
    def _observes_capital(self) -> bool: ...
    @property
    def _instruments_shares(self) -> bool: ...
    @property
    def _keeps_zeros(self) -> bool: ...


class _Growth(NamedTuple):
    output: Column
    capital: Column  # zero if it has a share, and so is among the inputs
    inputs: Float[Array, "rows inputs"]  # labour, materials and any others with a share

    @classmethod
    def of(cls, model: Options, sample: Sample) -> "_Growth":
        logs = stacked(sample, (model.output, model.capital, *model._paid_inputs))
        change = logs - logs[sample.previous]
        growth = change if model.log_growth else jnp.expm1(change)
        capital = jnp.zeros(len(growth)) if model._observes_capital else growth[:, 1]
        return cls(growth[:, 0], capital, growth[:, 2:])

    @property
    def per_capital(self) -> Float[Array, "rows inputs"]:
        return self.inputs - self.capital[:, None]


class _Equation(NamedTuple):
    """dependent = μ Σ share times input + controls + error."""

    dependent: Column
    inputs: Float[Array, "rows inputs"]
    controls: Float[Array, "rows controls"]
    instruments: Float[Array, "rows instruments"]  # besides the user's
    held: int | None = None  # the place of an input that is in the controls instead


def _equation(model: Options, sample: Sample, growth: _Growth, staged: Column | None) -> _Equation:
    """By control, with the numbers of De Loecker and Warzynski's working paper."""
    nothing = stacked(sample, ())
    match model.control:
        case "none" | "acf":  # Δq - Δk on the inputs less Δk; 26 and 27 first purge Δq of its shock
            output = growth.output if staged is None else staged
            dependent = output - model.returns_to_scale * growth.capital
            second_lags = stacked(sample, model._second_lags)
            return _Equation(dependent, growth.per_capital, nothing, second_lags)
        case "markov" | "selection":  # 18: poly(i₋₁, k₋₁), with any chance of survival inside
            states = stacked(sample, model._states)[sample.previous]
            if staged is not None:
                states = jnp.column_stack([states, staged])
            lags = stacked(sample, model._paid_inputs)[sample.previous]
            instruments = lags if model.default_instruments else nothing
            controls = _polynomial(model, sample, states)
            return _Equation(growth.output, growth.inputs, controls, instruments)
        case _:  # 13: Δpoly(i, k); 28: with labour among those; 24: Δpoly(m, k)
            held = {"labor-state": 0, "materials": 1}.get(model.control)
            controls = _both_periods(model, sample)
            return _Equation(growth.output, growth.inputs, controls, nothing, held)


def prepare(model: Options, sample: Sample) -> Problem:
    if model.control not in ("selection", "acf"):
        return regression(model, sample, None, model._instruments_shares)
    survival, checks = None, {}
    if model.control == "selection":
        variables = stacked(sample, model._states)
        invests = sample._replace(present=sample.present & ~jnp.isnan(variables).any(1))
        whitened = orthonormalise(variables, invests.present).columns
        survival = Survival.of(whitened, model.exit, invests, stacked(sample, ()))
        checks = survival.checks(sample)
    inner = StagedHall({}, sample, survival, model).build(sample.weights)
    return StagedHall(checks | inner.checks(), sample, survival, model)


def _polynomial(model: Options, sample: Sample, variables: Array) -> Array:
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


def _both_periods(model: Options, sample: Sample) -> Array:
    states = stacked(sample, model._states)
    now, before = (_polynomial(model, sample, at) for at in (states, states[sample.previous]))
    return jnp.hstack([now, before])


def _timed(model: Options, sample: Sample, values: Array) -> Array:
    """Shares or groups at the model's timing, and zero on the rows that are not used."""
    if model.share_timing == "previous":
        values = values[sample.previous]
    elif model.share_timing != "current":
        values = (values + values[sample.previous]) / 2
    return _on_usable(sample, values)


def _on_usable(sample: Sample, values: Array) -> Array:
    return jnp.where(sample.usable, values.T, 0.0).T


def _mirrored(columns: Array) -> Array:
    """Beside its negative a row keeps its products and loses its mean, and so any constant."""
    return jnp.concatenate([columns, -columns])


def regression(
    model: Options, sample: Sample, staged: Column | None, instruments_shares: bool = False
) -> HallProblem:
    """`staged` is the survival probability under selection, and purged growth under acf."""
    usable, growth = sample.usable, _Growth.of(model, sample)
    equation = _equation(model, sample, growth, staged)
    members = jnp.column_stack([jnp.ones(len(usable)), stacked(sample, model._groups)])
    groups, of_revenue = _timed(model, sample, members), stacked(sample, model._shares)
    counted = of_revenue if equation.held is None else of_revenue.at[:, equation.held].set(0.0)

    def weighted(shares: Array, inputs: Array) -> Float[Array, "rows groups"]:
        # An elasticity is a period's markup times its share, so they are averaged together.
        by_group = _timed(model, sample, members[:, :, None] * shares[:, None])
        return weighted_input_growth(by_group, inputs[:, None])

    dependent, regressors = equation.dependent, weighted(counted, equation.inputs)
    if model.inverse:
        dependent, regressors = regressors[:, 0], groups * dependent[:, None]

    outside, excluded = jnp.hstack([stacked(sample, model.instruments), equation.instruments]), None
    if outside.shape[1]:
        outside = centre(outside, usable)[0] if model.constant else _on_usable(sample, outside)
        excluded = jnp.hstack([outside * group[:, None] for group in groups.T])
    elif instruments_shares:
        # Shares of cost hold none of the noise in revenue, which is also in the error.
        total = counted.sum(1, keepdims=True)
        excluded = weighted(counted / jnp.where(total > 0, total, 1.0), equation.inputs)

    rows, exogenous = sample, jnp.hstack([groups[:, 1:], equation.controls])
    if not model.constant:
        rows, exogenous = twice(sample), jnp.zeros((2 * len(usable), 0))
        dependent, regressors, excluded = jax.tree.map(_mirrored, (dependent, regressors, excluded))

    # For productivity growth, the paper's equation 31.
    unexplained, weighted_inputs = growth.output, weighted(of_revenue, growth.per_capital)
    scaled_capital = model.returns_to_scale * growth.capital
    if model.capital_share == "residual":
        weighted_inputs += groups * scaled_capital[:, None]
    else:
        unexplained -= scaled_capital

    names = ["markup", *(f"markup_premium[{name}]" for name in model._groups)]
    problem = HallProblem.of(
        rows,
        dependent,
        dict(zip(names, regressors.T, strict=True)),
        excluded,
        exogenous,
        groups=groups,
        inverse=model.inverse,
        unexplained=_on_usable(sample, unexplained),
        weighted_inputs=_on_usable(sample, weighted_inputs),
    )
    if model.investment is not None and model.investment in model._states:
        before = stacked(sample, (model.capital, model.investment))[sample.previous]
        invested = usable & ~jnp.isnan(before[:, 1])
        problem.sample_checks["proxy"] = last_varies(sample.dummies, before, invested)
        problem.sample_checks["no_investment"] = 1 - invested.sum() / usable.sum()
    return problem


class StagedHall(Staged):
    """The controls that follow the survival probit, or the purge of the output shock."""

    sample: Sample
    survival: Survival | None
    model: Options = eqx.field(static=True)

    def build(self, weights: Weights) -> Problem:
        model, sample, by_row = self.model, self.sample, weights[self.sample.cluster]
        if self.survival is not None:
            return regression(model, sample, self.survival.probability(by_row)[sample.previous])
        terms = jnp.hstack([sample.dummies, _both_periods(model, sample)])
        design = jnp.column_stack([sample.usable, orthonormalise(terms, sample.usable).columns])
        output = _Growth.of(model, sample).output
        return regression(model, sample, design @ regress(design, output, by_row))

    @property
    def n_linear(self) -> int:
        return 1 + len(self.model._groups)
