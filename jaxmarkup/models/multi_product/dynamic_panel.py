"""One quasi-differenced equation within products, in which lagged productivity is instrumented.

A real market share holds the noise in revenue, so no first stage can take that noise out of
productivity, and a regression of productivity on its own lag is then biased.
"""

from collections import OrderedDict

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.laws import quasi_difference
from jaxmarkup.economics.production import quality_adjusted_terms
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.score import Merits, Prior
from jaxmarkup.estimation.staged import Built
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.gmm.probit import Probit, inverse_mills
from jaxmarkup.gmm.statistics import group_means, within
from jaxmarkup.gmm.system import Parameters, Weights, fields_of, weight_slopes
from jaxmarkup.models.multi_product.market_size import MarketSize
from jaxmarkup.models.multi_product.problem import (
    Form,
    MultiProductProblem,
    Options,
    Rows,
    selection,
)
from jaxmarkup.models.parts.linear import explaining, side_by_side
from jaxmarkup.models.parts.production import Column, stacked
from jaxmarkup.models.parts.quasi_differences import (
    has_second_lag,
    moderate_persistences,
    persistence_grid,
    second_lags,
    with_lags,
)
from jaxmarkup.models.parts.survival import Survival


class _Law(EquationProblem):
    """The parameters are the persistence, the orthonormal terms' coefficients and the shifters'."""

    quality: Float[Array, "rows controls"]
    probit: Probit | None
    shifter_transform: Array
    shifters: tuple[str, ...] = eqx.field(static=True)

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        terms, shifters = jnp.split(parameters[1:], [len(parameters) - 1 - len(self.shifters)])
        productivity = explaining(terms)  # q - f - the input-price control
        now, before, shift = side_by_side(productivity, productivity, shifters)
        return (Residual(quasi_difference(now, before, parameters[0]) - shift),)

    def starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(persistence_grid(count, 1))

    def likely_starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(moderate_persistences(count, 1))

    def law_estimates(self, parameters: Parameters, context: Context) -> Named:
        effects = self.shifter_transform @ parameters[len(parameters) - len(self.shifters) :]
        names = (f"shifter[{name}]" for name in self.shifters)
        return OrderedDict([("persistence", parameters[0]), *zip(names, effects, strict=True)])

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        return self.law_estimates(parameters, context)

    def observations(self, parameters: Parameters, stages: object) -> Named:
        return OrderedDict()


class DynamicPanelProblem(MultiProductProblem):
    sample: Sample
    signals: Float[Array, "rows controls"]  # of quality, the price first
    shifts: Float[Array, "rows shifters"]  # orthonormal
    extra_instruments: Float[Array, "rows instruments"]
    transform: Array  # from the orthonormal terms' coefficients to the user's
    shifter_transform: Array
    model: Options = eqx.field(static=True)

    def build(self, weights: Weights) -> _Law:
        sample, rows = self.sample, self.rows
        quality, probit, blocks = self._columns(weights)
        stack = jnp.where(sample.usable[:, None], jnp.hstack(blocks), 0.0)
        purged = within(stack, weights[rows.cluster] * sample.usable, rows.products.code)
        ends = np.cumsum([block.shape[1] for block in blocks[:2]])
        exogenous, instruments, columns = jnp.split(purged, ends, axis=1)
        equation = Equation(exogenous, instruments, columns, sample.usable, rows.cluster)
        return _Law(
            (equation,), {}, quality, probit, self.shifter_transform, self.model._shifter_names
        )

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Built) -> Array:
        """The equation's own, and the weights' effect on its columns. A test holds that equal to
        the derivative of the moments, which makes a draw take five times as long."""
        law, inner = context
        at = law.residuals(parameters, inner)[0], inner.tables[0], weights
        through_data, usable = law.equations[0].through_data(*at), self.sample.usable[:, None]

        def moments(moved: Weights) -> Array:
            blocks = (
                jnp.where(usable, block, 0.0) for block in self._columns(moved, law.probit)[2]
            )
            found: Array = through_data(*blocks)
            return found

        direct: Array = law.equations[0].cluster_moments(*at)
        return weight_slopes(moments, weights) + direct

    def _columns(
        self, weights: Weights, probit: Probit | None = None
    ) -> tuple[Array, Probit | None, tuple[Array, Array, Array]]:
        """The quality controls, the probit, and the equation's three blocks of columns.

        Markets' means are taken anew in each draw: their noise is common to a market's firms.
        """
        sample, rows = self.sample, self.rows
        by_row = weights[rows.cluster] * rows.present
        quality, market = _in_markets(self.model, rows, self.signals, by_row)
        terms = quality_adjusted_terms(rows.inputs, quality, self.form.translog) @ self.transform
        columns = jnp.hstack([with_lags(sample, rows.output, terms), self.shifts])
        usual = self._usual_instruments(quality, market) if self.model.default_instruments else []
        instruments = jnp.column_stack([self.shifts, *usual, self.extra_instruments])
        exogenous = sample.dummies.astype(float)
        if self.survival is not None:
            # Heckman's term: the mean shock of a firm that goes on making one product.
            known = _known_at_risk(self.model, sample, rows, quality, market, by_row)
            probit, index = _selection_index(self.survival, *known, by_row, probit)
            exogenous = jnp.column_stack([exogenous, inverse_mills(index[sample.previous])])
        return quality, probit, (exogenous, instruments, columns)

    def _usual_instruments(self, quality: Array, market: Column) -> list[Array]:
        sample, inputs, previous = self.sample, self.rows.inputs, self.sample.previous
        timed = jnp.hstack([inputs[previous, :2], inputs[:, 2:]])
        lagged = quality_adjusted_terms(timed, quality[previous], self.form.translog)
        # The controls besides the price hold last period's noise. Their second lags do not.
        first, count = 10 if self.form.translog else 3, quality.shape[1]
        clean = jnp.hstack([lagged[:, : first + 1], lagged[:, first + max(count, 1) :]])
        older = second_lags(sample, jnp.hstack([inputs[:, :2], quality]))
        demand = stacked(sample, self.model.demand_shifters)[previous]
        return [clean, inputs[previous, 2], market[previous], has_second_lag(sample), older, demand]

    @property
    def n_linear(self) -> int:
        return len(self.transform) + len(self.shifter_transform)

    def coefficients(self, parameters: Parameters, context: Built) -> Array:
        return self.transform @ parameters[1 : 1 + len(self.transform)]

    def quality(self, context: Built) -> Array:
        quality: Array = context.problem.quality
        return quality

    def output_shock(self, context: Built) -> Column:
        return jnp.zeros_like(self.rows.output)


class MarketSizeProblem(DynamicPanelProblem):
    """The law keeps its own coefficients of the inputs, so that no error in these enters it."""

    def coefficients(self, parameters: Parameters, context: Built) -> Array:
        rows, others = self.rows, super().coefficients(parameters, context)[3:]
        # The quality controls stay in the error: being relative to rivals, they move with them.
        curves = quality_adjusted_terms(rows.inputs, rows.inputs[:, :0], self.form.translog)[:, 3:]
        sizes = MarketSize.of(self.sample, rows, self._weights(context), self.shifts)
        slopes = sizes.slopes(rows.output - curves @ others[: curves.shape[1]])
        return jnp.concatenate([slopes, others])

    def merits(self, parameters: Parameters, context: Built, prior: Prior) -> Merits:
        """Those coefficients tell the law's false minima from its true one."""
        law = DynamicPanelProblem(**fields_of(self, DynamicPanelProblem))
        return law.merits(parameters, context, prior)


def _in_markets(
    model: Options, rows: Rows, signals: Array, weights: Column
) -> tuple[Array, Column]:
    """The quality controls, and the market's mean spending on materials, which tells its size."""
    both = jnp.column_stack([signals, rows.inputs[:, 1]])
    means = group_means(both, weights, rows.products.market)[0]
    if model.quality_within == "product":
        return within(signals, weights, rows.products.code), means[:, -1]
    return signals - means[:, :-1], means[:, -1]


def _known_at_risk(
    model: Options, sample: Sample, rows: Rows, quality: Array, market: Column, weights: Column
) -> tuple[Array, Array]:
    """What predicts adding a product and holds no noise in revenue: fixed, or moved by weights."""
    lagged, current = (stacked(sample, names) for names in (model.shifters, model.current_shifters))
    shifts = jnp.hstack([lagged, jnp.roll(current, -1, 0)])
    moves = within(shifts, weights, rows.products.code)
    older_inputs, older_quality = (
        now[sample.previous] * sample.usable[:, None] for now in (rows.inputs[:, :2], quality)
    )
    # The next row's capital is chosen a period ahead.
    fixed = rows.inputs, jnp.roll(rows.inputs[:, 2], -1), sample.usable, older_inputs
    moving = quality[:, :1], market, older_quality, moves
    return jnp.column_stack([*fixed, sample.dummies]), jnp.column_stack(moving)


def _selection_index(
    survival: Survival, fixed: Array, moving: Array, weights: Column, probit: Probit | None
) -> tuple[Probit, Column]:
    """The probit is fitted unless it is given."""
    at_risk, data = survival.at_risk, survival.data(weights)
    basis = orthonormalise(jax.lax.stop_gradient(jnp.hstack([fixed, moving])), at_risk)
    design = jnp.column_stack([at_risk, basis.columns])
    loadings = jnp.pad(basis.transform[fixed.shape[1] :], ((0, 0), (1, 0)))
    probit = probit or Probit.of(design, *data, survival.start)
    moving = jnp.where(at_risk[:, None], moving, 0.0)
    return probit, probit.fitted(design, *data, (moving, loadings))


def prepare(
    model: Options, sample: Sample, rows: Rows, form: Form, signals: Array
) -> DynamicPanelProblem:
    present, usable, code = rows.present, sample.usable, rows.products.code
    signals, dummies = signals[:, : len(model._quality)], sample.dummies.astype(float)
    quality, market = _in_markets(model, rows, signals, present * 1.0)
    terms = quality_adjusted_terms(rows.inputs, quality, form.translog)
    lagged, current = (stacked(sample, names) for names in (model.shifters, model.current_shifters))
    shifts = jnp.hstack([lagged[sample.previous], current])
    basis, shift_basis = orthonormalise(terms, usable), orthonormalise(shifts, usable)

    def varies(columns: Array) -> Array:
        purged = within(jnp.hstack([dummies, columns]), usable * 1.0, code)
        # What is constant within products leaves rounding error, which must be no regressor.
        purged *= purged.std(0, where=usable[:, None]) > 1e-9
        return orthonormalise(purged, usable).independent[dummies.shape[1] :]

    survival = None
    if model.selection:
        known = _known_at_risk(model, sample, rows, quality, market, present * 1.0)
        survival = selection(rows.products, present, jnp.hstack(known))
    checks = {
        "regressors": varies(terms),
        "shifters": varies(shifts),
        "productivity_varies": jnp.asarray(True),
    }
    kind = DynamicPanelProblem
    if model.method == "market-size":
        by_row, kind = sample.weights[rows.cluster] * present, MarketSizeProblem
        sizes = MarketSize.of(sample, rows, by_row, shift_basis.columns)
        checks["market_strength"] = sizes.strength(rows.cluster, len(sample.weights))
        checks["labor_cost_share"] = sizes.mix[0, 0]
    problem = kind(
        checks,
        rows,
        form,
        survival,
        sample,
        signals,
        shift_basis.columns,
        stacked(sample, model.instruments),
        basis.transform,
        shift_basis.transform,
        model,
    )
    if model.instruments:
        law = problem.build(sample.weights)
        checks["instruments"] = law.equations[0].independent[-len(model.instruments) :]
    return problem
