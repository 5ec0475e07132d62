"""y = xβ + x₋₁π + ρ y₋₁ + period effects + firm effect + error, in differences and in levels.

The parameters are ρ, β, the controls' coefficients and, unless the common factor sets π = -ρβ, π.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxmarkup.data.expressions import lagged
from jaxmarkup.data.sample import Sample
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import centre, inverse, orthonormalise
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.models.production import Column, Outcomes, stacked
from jaxmarkup.models.quasi_differences import moderate_persistences, persistence_grid

if TYPE_CHECKING:
    from jaxmarkup.models.blundell_bond.model import BlundellBond


class Context(NamedTuple):
    weights: Weights
    purge: Float[Array, "moments all"]  # from all instruments to those net of the period dummies
    sums: Float[Array, "all columns"]
    with_effects: Float[Array, "all periods"]
    gram: Float[Array, "all all"]  # as if the errors in levels were white noise
    to_effects: Float[Array, "periods all"]  # from all moments to the first step's period effects


class PanelProblem(Problem):
    """Rows are those of the differenced equation, and then any in levels."""

    instruments: Float[Array, "rows all"]  # the period dummies first
    columns: Float[Array, "rows columns"]  # y, y₋₁, x, the controls, x₋₁
    differenced: Column  # one on the differenced equation's rows
    follows: Column  # one where the row before is that equation's, a period earlier
    cluster: Array
    outcomes: Outcomes
    sample_checks: dict[str, Array]
    n_effects: int = eqx.field(static=True)
    common_factor: bool = eqx.field(static=True)
    windmeijer: bool = eqx.field(static=True)

    @property
    def n_inputs(self) -> int:
        return len(self.outcomes.production.names)

    @property
    def n_linear(self) -> int:
        return self.columns.shape[1] - 1 - (1 + self.n_inputs) * self.common_factor

    def context(self, weights: Weights) -> Context:
        weighted, split = self.instruments.T * weights[self.cluster], self.n_effects
        plain = weighted @ self.instruments
        neighbours = (weighted * self.follows) @ jnp.roll(self.instruments, 1, 0)
        gram = plain + (weighted * self.differenced) @ self.instruments - neighbours - neighbours.T
        on_effects = plain[split:, :split] @ inverse(plain[:split, :split])
        purge = jnp.hstack([-on_effects, jnp.eye(len(on_effects))])
        pull = plain[:split] @ inverse(lax.stop_gradient(gram))
        to_effects = inverse(pull @ plain[:, :split]) @ pull
        return Context(
            weights,
            lax.stop_gradient(purge),
            weighted @ self.columns,
            plain[:, :split],
            gram,
            lax.stop_gradient(to_effects),
        )

    def _loadings(self, parameters: Parameters) -> Array:
        restricted = [-parameters[0] * parameters[1 : 1 + self.n_inputs]] * self.common_factor
        return jnp.concatenate([jnp.ones(1), -parameters, *(-own for own in restricted)])

    def _errors(self, parameters: Parameters, context: Context) -> Column:
        loadings = self._loadings(parameters)
        moments = context.sums @ loadings
        effects = lax.stop_gradient(context.to_effects @ moments)
        # This adds nothing but the effects' derivative, in the parameters and in the weights.
        effects += context.to_effects @ (moments - context.with_effects @ effects)
        return self.columns @ loadings - self.instruments[:, : self.n_effects] @ effects

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        return context.purge @ (context.sums @ self._loadings(parameters))

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Context) -> Array:
        by_row = self.instruments * self._errors(parameters, context)[:, None]
        return jax.ops.segment_sum(by_row, self.cluster, len(weights)) @ context.purge.T

    @property
    def own_cluster_moments(self) -> bool:
        return True

    @property
    def corrects_weighting(self) -> bool:
        return self.windmeijer

    def instrument_gram(self, context: Context) -> Array:
        return context.purge @ context.gram @ context.purge.T

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1)) if self.common_factor else jnp.zeros((1, 0))

    def likely_starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(moderate_persistences(count, 1))

    @property
    def log_bills(self) -> dict[str, Array]:
        return self.outcomes.log_bills

    def _technology(self, parameters: Parameters) -> Array:
        return parameters[1 : self.columns.shape[1] - 1 - self.n_inputs]

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = self.outcomes.estimates(self._technology(parameters), context.weights)
        result["persistence"] = parameters[0]
        if not self.common_factor:
            names = (f"lag_coefficient[{name}]" for name in self.outcomes.production.names)
            result.update(zip(names, parameters[-self.n_inputs :], strict=True))
        # With the earlier error held fixed, each one's t ratio is Arellano and Bond's test.
        errors, linked = self._errors(parameters, context), self.differenced
        for order in (1, 2):
            linked = linked * jnp.roll(self.follows, order - 1)
            earlier = lax.stop_gradient(jnp.roll(errors, order)) * linked
            result[f"error_autocovariance[{order}]"] = context.weights[self.cluster] @ (
                errors * earlier
            )
        return result

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        return self.outcomes.observations(self._technology(parameters))

    def checks(self) -> dict[str, Array]:
        return self.sample_checks

    @property
    def numbers_per_draw(self) -> int:
        return 4 * self.instruments.size


def instrument_pairs(
    model: "BlundellBond", n_periods: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each period and lag of the differenced equation: the period, its source, and a column."""
    deepest = model.max_lag or n_periods
    pairs = [
        (now, now - lag)
        for now in range(2, n_periods)
        for lag in range(model.min_lag, min(deepest, now) + 1)
    ]
    now, source = np.array(pairs, int).reshape(-1, 2).T
    return now, source, now - source - model.min_lag if model.collapse else np.arange(len(now))


def prepare(model: "BlundellBond", sample: Sample) -> PanelProblem:
    usable, variables = sample.usable, (model.output, *model._inputs)
    n_rows, n_periods = len(usable), sample.dummies.shape[1] + 1
    period = sample.dummies @ jnp.arange(1, n_periods)
    # Centred, so that the zero for an unobserved period does not depend on the units.
    levels, mean = centre(stacked(sample, variables), sample.present)
    by_period = jnp.zeros((n_rows, n_periods, len(variables) + 1))
    by_period = by_period.at[sample.firm, period].add(jnp.column_stack([levels, sample.present]))
    history, seen = by_period[sample.firm, :, :-1], by_period[sample.firm, :, -1:]
    at = (period[:, None] == jnp.arange(n_periods)) & usable[:, None]

    def placed(values: Array, now: np.ndarray, column: np.ndarray) -> Array:
        into = np.eye(column.max(initial=-1) + 1)[column]
        return jnp.einsum("rpv,pc->rcv", values * at[:, now, None], into).reshape(n_rows, -1)

    def regressors(back: int) -> Array:
        own, before = (
            stacked(sample, [lagged(name, lag) if lag else name for name in variables]) - mean
            for lag in (back, back + 1)
        )
        controls = stacked(sample, [lagged(name) if back else name for name in model.controls])
        both = jnp.hstack([own[:, :1], before[:, :1], own[:, 1:], controls, before[:, 1:]])
        return jnp.where(usable[:, None], both, 0.0)

    now, source, column = instrument_pairs(model, n_periods)
    controls = slice(1 + len(variables), 1 + len(variables) + len(model.controls))
    columns = [regressors(0) - regressors(1)]
    instruments = [jnp.hstack([placed(history[:, source], now, column), columns[0][:, controls]])]
    if model.estimator == "system":
        now = np.arange(max(2, model.min_lag), n_periods)
        late, early = now - model.min_lag + 1, now - model.min_lag
        changes = (history[:, late] - history[:, early]) * seen[:, late] * seen[:, early]
        columns.append(regressors(0))
        instruments.append(placed(changes, now, 0 * now if model.collapse else np.arange(len(now))))
    effects, count = block_diag(*[at[:, 2:] * 1.0] * len(columns)), len(columns)
    scale = lax.rsqrt(usable.sum() * 1.0)

    def differenced_only(mask: Array) -> Column:
        return jnp.pad(mask * 1.0, (0, n_rows * (count - 1)))

    varying = orthonormalise(jnp.hstack([at, columns[0][:, 2 : controls.stop]]), usable).independent
    return PanelProblem(
        scale * jnp.hstack([effects, block_diag(*instruments)]),
        scale * jnp.vstack(columns),
        differenced_only(usable),
        differenced_only(usable & jnp.roll(usable, 1)),
        jnp.tile(sample.cluster, count),
        model._outcomes(sample),
        {"regressors": varying[n_periods:]},
        effects.shape[1],
        model.common_factor,
        model.windmeijer,
    )
