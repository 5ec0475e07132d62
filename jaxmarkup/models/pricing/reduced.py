"""Linear laws make both errors a combination of the data and the two wedges, and so their moments
are the same combination of those columns' moments. Only the wedges then go over the rows."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmarkup.economics.laws import Shifts
from jaxmarkup.estimation.equations import Context
from jaxmarkup.gmm.equation import moments_near
from jaxmarkup.gmm.statistics import group_sums
from jaxmarkup.gmm.system import Moments, Near, Parameters, Weights, fields_of
from jaxmarkup.models.pricing.problem import Components, Logs, PricingProblem


class LinearPricingProblem(PricingProblem):
    def reduced(self) -> PricingProblem:
        data, (exogenous, of_margin, _) = self.data, self.equations[0].parts
        lags = (column[data.previous] for column in data.logs)
        return _Reduced(
            **fields_of(self, PricingProblem),
            exogenous=exogenous,
            instruments=jnp.hstack([of_margin, self.equations[1].parts[1]]),
            columns=jnp.stack([*data.logs, *lags, *data.shifts.kinds, *data.shifts.market_state]),
        )


class _SummedShifts(Shifts):
    """`innovations` holds all kinds, as the moments of having both are no product of each one's."""

    @property
    def together(self) -> list[Array]:
        return self.innovations[:2] + self.market_state

    @property
    def kinds(self) -> list[Array]:
        return self.innovations


class _Sums(NamedTuple):
    """Each column's moments, with both equations' instruments side by side."""

    instruments: Float[Array, "rows instruments"]  # net of the effects
    projector: Float[Array, "rows instruments"]  # from the second row on
    logs: Logs
    lags: Logs
    shifts: Shifts


class _Reduced(PricingProblem):
    """Both equations have the same rows and effects, so their instruments are purged together."""

    exogenous: Float[Array, "rows exogenous"]
    instruments: Float[Array, "rows instruments"]
    columns: Float[Array, "columns rows"]

    def context(self, weights: Weights) -> Context:
        context, data, first = super().context(weights), self.data, self.equations[0]
        on_exogenous = jnp.hstack([tables.on_exogenous for tables in context.tables])
        instruments = self.instruments - self.exogenous @ on_exogenous
        by_row = first.scale * self.row_weights(context)
        projector = instruments * by_row[:, None]
        ends = np.cumsum([len(data.logs), len(data.logs), len(data.shifts.kinds)])
        now, before, kinds, states = map(list, jnp.split(self.columns @ projector, ends))
        moments = Logs(*now), Logs(*before), _SummedShifts(kinds, states)
        return context._replace(extra=_Sums(instruments, projector[1:], *moments))

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Context) -> Array:
        first, instruments = self.equations[0], context.extra.instruments
        errors = first.scale * jnp.stack(self.row_errors(parameters))
        with_effects = (errors * self.row_weights(context)) @ self.exogenous
        margin, price = (
            errors - with_effects @ context.tables[0].exogenous_inverse @ self.exogenous.T
        )
        of_margin = np.arange(instruments.shape[1]) < first.n_instruments
        by_row = instruments * jnp.where(of_margin, margin[:, None], price[:, None])
        by_cluster = group_sums(by_row, first.products.cluster, len(weights))
        return jnp.column_stack([by_cluster, *self.mean_errors(parameters)])

    def near(self, searched: Array, context: Context) -> Near:
        sums: _Sums = context.extra
        wedges, past_wedges = self._summed_wedges(searched, sums.projector)
        now = Components.of(searched[:3], sums.logs, wedges)
        before = Components.of(searched[:3], sums.lags, past_wedges)
        data = self.data._replace(logs=sums.logs, shifts=sums.shifts)
        on_sums, split = dataclasses.replace(self, data=data), self.equations[0].n_instruments
        means = self.mean_moments(searched, context)

        def moments(linear: Array) -> Moments:
            margin, price = on_sums.equation_errors(jnp.append(searched, linear), now, before)
            return jnp.concatenate([margin[:split], price[split:], means])

        zeros = jnp.zeros(self.n_linear)
        level, slope = lax.stop_gradient((moments(zeros), jax.jacfwd(moments)(zeros)))
        return level, slope, moments

    def _summed_wedges(self, searched: Array, projector: Array) -> Array:
        """Now and a period before."""
        if not self.form.labor_adjustment:
            return jnp.zeros((2, 2))
        first = 1 if self.form.may_share_ratio else 3  # the parameters before it do not move them

        def both(moving: Array) -> Array:
            """A usable row's lag is the row before it, so the first row is never usable."""
            wedges = self.wedges(jnp.pad(moving, (first, 0)))
            # XLA fuses this choice into a faster loop than it would a concatenation.
            is_now = np.array([True, False])[:, None, None]
            return jnp.where(is_now, wedges[:, 1:], wedges[:, :-1]).reshape(4, -1)

        return moments_near(both, searched[first:], projector).reshape(2, 2, -1)
