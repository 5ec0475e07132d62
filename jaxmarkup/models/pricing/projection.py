"""What a solver keeps by row, so that one product gives the moments of both equations."""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.estimation.equations import Context
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.statistics import group_sums
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.models.pricing.problem import PricingProblem

Projector = Float[Array, "rows instruments"]  # from the second row on


class Joined(NamedTuple):
    """Of equations with the same rows and exogenous terms, and no absorbed effects."""

    exogenous: Float[Array, "rows exogenous"]
    instruments: Float[Array, "rows instruments"]  # side by side

    @classmethod
    def of(cls, equations: tuple[Equation, ...]) -> "Joined":
        exogenous, instruments, _ = zip(*(one.parts for one in equations), strict=True)
        return cls(exogenous[0], jnp.hstack(instruments))


class Projected(NamedTuple):
    projector: Projector
    data: Float[Array, "columns instruments"]  # the moments of what no parameter moves


class ProjectingProblem(PricingProblem):
    """A usable row's lag is the row before it. So the first row is never usable, and a solver's
    step pairs the others with the rows before."""

    joined: Joined

    @abstractmethod
    def fixed_moments(self, projector: Projector) -> Float[Array, "columns instruments"]: ...

    def for_solving(self, context: Context) -> Context:
        if context.extra is not None:
            return context
        exogenous, instruments = (own[1:] for own in self.joined)
        pairs = zip(self.equations, context.tables, strict=True)
        slopes = jnp.hstack([tables.on_exogenous[:, : one.n_instruments] for one, tables in pairs])
        by_row = (self.equations[0].scale * self.row_weights(context))[1:, None]
        # Were it weighted last, XLA would build it again for each use.
        projector = instruments * by_row - (exogenous * by_row) @ slopes
        return context._replace(extra=Projected(projector, self.fixed_moments(projector)))

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Context) -> Array:
        """A solver's are zero in a cluster of no weight, which does not count."""
        if context.extra is None:
            return super().cluster_moments(parameters, weights, context)
        exogenous, projector = self.joined.exogenous, context.extra.projector
        by_row, precision = self.row_weights(context), context.tables[0].exogenous_inverse

        def purged(residual: Any) -> Float[Array, "rows 1"]:
            # The exogenous terms hold the equations' scale, which so cancels here.
            coefficients = precision @ ((residual.by_row * by_row) @ exogenous)
            return jnp.asarray(residual.by_row - exogenous @ coefficients)[1:, None]

        margin, price = map(purged, self.residuals(parameters, context))
        errors = jnp.where(np.arange(projector.shape[1]) < self._split, margin, price)
        sums = group_sums(projector * errors, self.equations[0].products.cluster[1:], len(weights))
        unweighted = sums / jnp.where(weights == 0, 1, weights)[:, None]
        return jnp.column_stack([unweighted, *self.mean_errors(parameters)])

    def parts_of(
        self, margin: Array, price: Array, searched: Array, context: Context
    ) -> tuple[Moments, Array]:
        """The `linear_parts`, from the moments of each equation's left side and its laws' terms."""
        signs = np.repeat([-1.0, 1.0], [self.n_markup, self.n_productivity])
        on_margin = jnp.pad(margin[1:], ((0, self.n_productivity), (0, 0)))
        slope = jnp.pad(jnp.hstack([on_margin, price[1:]]), ((0, 0), (0, len(self.mean_sizes))))
        level = jnp.concatenate([margin[0], price[0], self.mean_moments(searched, context)])
        return level, slope.T * signs
