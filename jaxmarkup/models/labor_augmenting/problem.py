"""The mix of the flexible inputs, and then the production function in their bundle."""

from collections import OrderedDict

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarkup.economics.costs import augmented_mix, bundle_of
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.estimation.borrowing import Borrowing
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.score import Merits, Prior
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Residual
from jaxmarkup.gmm.statistics import weighted_mean
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts.linear import explaining, side_by_side
from jaxmarkup.models.parts.production import Column, RatioMarkup, scale_estimates
from jaxmarkup.models.parts.quasi_differences import persistence_grid

SIGMA, PERSISTENCE = "substitution_elasticity", "labor_augmenting_persistence"
_RANGES = {SIGMA: (0.0, 5.0), PERSISTENCE: (-1.05, 1.05)}


def near_one(sigma: Array | float, std_error: Array | float = 0.0) -> Array | bool:
    """Labour's productivity is the mix over one less sigma, and so is then mostly noise."""
    gap = (1 - sigma) ** 2
    return (gap < 0.1**2) | (gap < (2 * std_error) ** 2)


def _one_less(sigma: Array, hidden: Array | bool) -> tuple[Array, Array]:
    """One less sigma, and a term that blanks what is hidden but leaves its derivative finite."""
    return jnp.where(hidden, 1.0, 1 - sigma), jnp.where(hidden, jnp.nan, 0.0)


class MixProblem(EquationProblem):
    """The parameters are the persistence, sigma and the shifters' effects on the mix."""

    ratios: Float[Array, "rows 2"]  # m - l and pm - w, centred
    previous: Array
    shifters: tuple[str, ...] = eqx.field(static=True)

    @property
    def n_linear(self) -> int:
        return 1 + len(self.shifters)

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        mix = augmented_mix(jnp.array([1.0, 0.0]), jnp.array([0.0, 1.0]), parameters[1])
        now, before, shifts = side_by_side(mix, mix, parameters[2:])
        return (Residual(quasi_difference(now, before, parameters[0]) - shifts),)

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1))

    def merits(self, parameters: Parameters, context: PyTree, prior: Prior) -> Merits:
        return Merits.of(self.estimates(parameters, context), {}, prior, _RANGES.get)

    def productivity(self, sigma: Array, hidden: Array | bool) -> tuple[Column, Array]:
        gap, blank = _one_less(sigma, hidden)
        return augmented_mix(self.ratios[:, 0], self.ratios[:, 1], sigma) / gap, blank

    def mean_growth(self, values: Column, context: Context, factor: Array | float = 1.0) -> Array:
        weights = self.row_weights(context) * self.equations[0].scale
        return weighted_mean(factor * (values - values[self.previous]), weights)

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        sigma = parameters[1]
        productivity, blank = self.productivity(sigma, near_one(sigma))
        result = OrderedDict({SIGMA: sigma, PERSISTENCE: parameters[0]})
        effects = parameters[2:] / _one_less(sigma, near_one(sigma))[0] + blank
        names = (f"labor_augmenting_shifter[{name}]" for name in self.shifters)
        result.update(zip(names, effects, strict=True))
        result["labor_augmenting_growth"] = self.mean_growth(productivity, context) + blank
        return result

    def observations(self, parameters: Parameters, stages: object) -> Named:
        productivity, blank = self.productivity(parameters[1], near_one(parameters[1]))
        return OrderedDict(labor_augmenting_productivity=productivity + blank)


class BundleProblem(Borrowing):
    """The parameters are the persistence, and the elasticities of capital and of the bundle.

    One program serves groups with and without imposed returns to scale. With them the last
    parameter is instead the intercept of the rows that have a second lag.
    """

    mix: MixProblem
    columns: Float[Array, "rows 5"]  # q, k, m, l and the log share of materials in variable cost
    present: Array
    markup: RatioMarkup
    cobb_douglas: Array
    imposed: Array
    returns_to_scale: Array
    inputs: tuple[str, ...] = eqx.field(static=True)  # labour, materials and capital

    @property
    def n_linear(self) -> int:
        return 2

    def _scale(self, parameters: Parameters) -> Array:
        return jnp.where(self.imposed, self.returns_to_scale - parameters[1], parameters[2])

    def _productivity(self, parameters: Parameters, sigma: Array, share: Array) -> Array:
        """The loadings of Hicks-neutral productivity, with the output shock."""
        materials, labor, log_share = jnp.eye(3)
        curved = bundle_of(materials, log_share, jnp.where(self.cobb_douglas, 0.0, sigma))
        bundle = jnp.where(self.cobb_douglas, share * materials + (1 - share) * labor, curved)
        return explaining(parameters[1:2], self._scale(parameters) * bundle)

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        neutral = self._productivity(parameters, *self.stages(parameters, context))
        now, before, intercept = side_by_side(neutral, neutral, self.imposed * parameters[2:])
        return (Residual(quasi_difference(now, before, parameters[0]) - intercept),)

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1))

    def stages(self, parameters: Parameters, context: Context) -> tuple[Array, Array]:
        """Sigma, and the mean share of materials."""
        weights = self.row_weights(context) * self.present
        return context.extra[SIGMA], weighted_mean(jnp.exp(self.columns[:, 4]), weights)

    def _elasticities(self, parameters: Parameters, share: Array) -> Float[Array, "3 rows"]:
        scale = self._scale(parameters)
        materials = scale * jnp.where(self.cobb_douglas, share, jnp.exp(self.columns[:, 4]))
        return jnp.stack([scale - materials, materials, jnp.full_like(materials, parameters[1])])

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        (sigma, share), weights = self.stages(parameters, context), self.row_weights(context)
        augmenting, blank = self.mix.productivity(sigma, self.cobb_douglas)
        result = OrderedDict(
            (name, value if name in _RANGES else value + blank)
            for name, value in context.extra.items()
        )
        by_row = self._elasticities(parameters, share)
        means = by_row @ (weights * self.present) / (weights @ self.present)
        result.update(scale_estimates(self.inputs, means, means[:2]), persistence=parameters[0])
        result["returns_to_scale"] = jnp.where(self.imposed, self.returns_to_scale, means.sum())
        # Last period's elasticity alone would be high just where noise then makes the mix rise.
        labor = (by_row[0] + by_row[0, self.mix.previous]) / 2
        neutral = self.columns @ self._productivity(parameters, sigma, share)
        from_labor = self.mix.mean_growth(augmenting, context, labor)
        result["growth_from_labor_augmenting"] = from_labor + blank
        result["growth_from_neutral"] = self.mix.mean_growth(neutral, context)
        result.update(self.markup.estimates(by_row[:2].sum(0), None, weights))
        return result

    def observations(self, parameters: Parameters, stages: tuple[Array, Array]) -> Named:
        by_row = self._elasticities(parameters, stages[1])
        augmenting, blank = self.mix.productivity(stages[0], self.cobb_douglas)
        result = self.markup.observations(by_row[:2].sum(0), None)
        result["productivity"] = self.columns @ self._productivity(parameters, *stages)
        result["labor_augmenting_productivity"] = augmenting + blank
        result.update(zip((f"elasticity[{name}]" for name in self.inputs), by_row, strict=True))
        return result
