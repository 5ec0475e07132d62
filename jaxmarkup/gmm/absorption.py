"""Fixed effects that are too many for dummies, removed by projection.

The projection keeps the sample's own weights. That leaves estimates and clustered variances as they
are with dummies, and moves a bootstrap draw only to second order.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

_TOLERANCE = 1e-12
_MAX_ITERATIONS = 2000
_GONE = 1e-8  # what is left of a column that the effects explain, relative to its spread


class Absorbed(eqx.Module):
    """With no codes it changes nothing."""

    codes: Int[Array, "rows effects"] | None  # each below the number of rows
    mask: Bool[Array, " rows"]

    def __call__(self, columns: Array) -> Array:
        """Less their regression on all the effects' dummies over the mask, and zero elsewhere."""
        if self.codes is None:
            return columns
        if columns.ndim > 1:
            return jax.vmap(self, 1, 1)(columns)
        # A projection is linear and symmetric, so its derivatives need not follow the iterations.
        rest: Array = lax.custom_linear_solve(
            lambda column: column,
            jnp.where(self.mask, columns, 0.0),
            lambda _, column: self._rest(column),
            symmetric=True,
        )
        return rest

    def of_data(self, columns: Array) -> Array:
        """With zeros for a column that the effects explain, whose rounding error is not data."""
        if self.codes is None:
            return columns
        mask = self.mask[:, None]
        centred = jnp.where(mask, columns - columns.mean(0, where=mask), 0.0)
        rest = self(centred)
        return rest * ((rest**2).sum(0) > _GONE**2 * (centred**2).sum(0))

    def design(self, regressors: Array, explained: Array) -> Array:
        """Columns on which any of `explained` has the fit that it has on the regressors and the
        dummies. The regressors come last, and keep their coefficients."""
        if self.codes is None:
            return regressors
        return jnp.hstack([explained - self(explained), self.of_data(regressors)])

    def _rest(self, column: Array) -> Array:
        """By conjugate gradients, which need one step for a single effect."""
        assert self.codes is not None, "the callers ask first"
        codes, size = self.codes.T, len(column)

        def sums(values: Array) -> Array:
            return jax.vmap(lambda code: jax.ops.segment_sum(values, code, size))(codes)

        counts = jnp.maximum(sums(self.mask * 1.0), 1)

        def explained(rest: Array) -> tuple[Array, Array]:
            """The sum of each effect's own fit, and of its explained squares."""
            means = sums(rest) / counts
            return self.mask * jnp.take_along_axis(means, codes, 1).sum(0), (
                counts * means**2
            ).sum()

        def step(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            rest, direction, gain, count = carry
            rest -= gain / (direction @ direction) * direction
            fit, following = explained(rest)
            return rest, fit + following / gain * direction, following, count + 1

        column = jnp.where(self.mask, column, 0.0)
        least = _TOLERANCE**2 * (column @ column)
        rest: Array = lax.while_loop(
            lambda carry: (carry[2] > least) & (carry[3] < _MAX_ITERATIONS),
            step,
            (column, *explained(column), jnp.array(0)),
        )[0]
        return rest
