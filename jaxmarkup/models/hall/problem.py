"""Output growth on the share-weighted growth of inputs."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.data.sample import Sample
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.estimation.equations import Context
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.staged import Staged
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import centre, last_varies, orthonormalise, regress
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Parameters, Weights
from jaxmarkup.models.linear import LinearProblem
from jaxmarkup.models.production import Column, stacked
from jaxmarkup.models.survival import Survival

if TYPE_CHECKING:
    from jaxmarkup.models.hall.model import Hall


class HallProblem(LinearProblem):
    """Productivity growth is `unexplained - weighted_inputs @ coefficients`."""

    groups: Float[Array, "rows groups"]  # a one, then the interactions
    unexplained: Column
    weighted_inputs: Float[Array, "rows groups"]

    def _growth(self, parameters: Parameters) -> tuple[Column, Column]:
        coefficients = self.coefficients(parameters)
        return self.groups @ coefficients, self.unexplained - self.weighted_inputs @ coefficients

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = super().estimates(parameters, context)
        weights = self.row_weights(context) * (self.equations[0].scale > 0)
        result["productivity_growth"] = weighted_mean(self._growth(parameters)[1], weights)
        return result

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        result, used = super().observations(parameters, stages), self.equations[0].scale > 0
        for name, values in zip(
            ("markup", "productivity_growth"), self._growth(parameters), strict=True
        ):
            result[name] = jnp.where(used, values, jnp.nan)
        return result


class StagedHall(Staged):
    """The controls that follow the survival probit, or the purge of the output shock."""

    sample: Sample
    survival: Survival | None
    model: "Hall" = eqx.field(static=True)

    def build(self, weights: Weights) -> Problem:
        sample, by_row = self.sample, weights[self.sample.cluster]
        if self.survival is not None:
            return _problem(self.model, sample, self.survival.probability(by_row)[sample.previous])
        terms = jnp.hstack([sample.dummies, _both_periods(self.model, sample)])
        design = jnp.column_stack([sample.usable, orthonormalise(terms, sample.usable).columns])
        return _problem(
            self.model, sample, design @ regress(design, sample.growth(self.model.output), by_row)
        )

    @property
    def n_linear(self) -> int:
        return 1 + len(self.model.interactions)

    @property
    def numbers_per_draw(self) -> int:
        return len(self.sample.present) * 8 * (self.sample.shape[2] + 50)


def prepare(model: "Hall", sample: Sample) -> Problem:
    if model.control not in ("selection", "acf"):
        return _problem(model, sample, None)
    survival, checks = None, {}
    if model.control == "selection":
        variables = stacked(sample, model._states)
        invests = sample._replace(present=sample.present & ~jnp.isnan(variables).any(1))
        whitened = orthonormalise(variables, invests.present).columns
        survival = Survival.of(whitened, model.exit, invests)
        checks = survival.checks(sample)
    inner = StagedHall({}, sample, survival, model).build(sample.weights)
    return StagedHall(checks | inner.checks(), sample, survival, model)


def _polynomial(model: "Hall", sample: Sample, variables: Array) -> Array:
    return monomials(orthonormalise(variables, sample.usable).columns, model.degree)


def _both_periods(model: "Hall", sample: Sample) -> Array:
    states = stacked(sample, model._states)
    return jnp.hstack(
        [_polynomial(model, sample, own) for own in (states, states[sample.previous])]
    )


def _problem(model: "Hall", sample: Sample, staged: Column | None) -> HallProblem:
    """`staged` is the survival probability for the selection control, and purged growth for acf."""
    usable, previous, control = sample.usable, sample.previous, model.control

    def on_usable(values: Array) -> Array:
        return jnp.where(usable, values.T, 0.0).T

    def timed(values: Array) -> Array:
        both = {"current": [values], "previous": [values[previous]]}
        return on_usable(
            jnp.mean(jnp.stack(both.get(model.share_timing, [values, values[previous]])), 0)
        )

    # An elasticity is a period's markup times that period's share, so they are averaged together.
    groups = jnp.column_stack([jnp.ones(len(usable)), stacked(sample, model.interactions)])
    shares = timed(
        groups[:, :, None] * stacked(sample, (model.labor_share, model.materials_share))[:, None]
    )
    groups, inputs = timed(groups), stacked(sample, (model.labor, model.materials))
    parts = shares * (inputs - inputs[previous])[:, None]
    output, capital = sample.growth(model.output), sample.growth(model.capital)
    per_capital = parts.sum(2) - shares.sum(2) * capital[:, None]
    scaled_capital = model.returns_to_scale * capital

    dependent, weighted = output, parts.sum(2)
    controls, instruments = [groups[:, 1:]], [stacked(sample, model.instruments)]
    if control in ("none", "acf"):
        dependent, weighted = (output if staged is None else staged) - scaled_capital, per_capital
    if control == "acf":
        instruments.append(stacked(sample, model._second_lags))
    if control in ("markov", "selection"):
        states = stacked(sample, model._states)[previous]
        controls.append(
            _polynomial(
                model, sample, states if staged is None else jnp.column_stack([states, staged])
            )
        )
        instruments.append(inputs[previous])
    if control in ("difference", "labor-state", "materials"):
        controls.append(_both_periods(model, sample))
        weighted = {"labor-state": parts[..., 1], "materials": parts[..., 0]}.get(control, weighted)
    excluded = centre(jnp.hstack(instruments), usable)[0]
    names = ["markup", *(f"markup_premium[{name}]" for name in model.interactions)]
    as_printed = model.capital_share == "residual"
    problem = HallProblem.of(
        sample,
        dependent,
        dict(zip(names, weighted.T, strict=True)),
        jnp.hstack([excluded * group[:, None] for group in groups.T])
        if excluded.shape[1]
        else None,
        jnp.hstack(controls),
        groups=groups,
        unexplained=on_usable(output if as_printed else output - scaled_capital),
        weighted_inputs=on_usable(per_capital + groups * scaled_capital[:, None] * as_printed),
    )
    if model.investment in model._states:
        before = stacked(sample, (model.capital, str(model.investment)))[previous]
        problem.sample_checks["proxy"] = last_varies(sample.dummies, before, usable)
    return problem
