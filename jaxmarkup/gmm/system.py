"""The interface between a model and the engine: moment conditions as a function of weights."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxmarkup.gmm.bounds import Bounds
from jaxmarkup.gmm.linalg import diagonal, inverse, product

Parameters = Float[Array, " parameters"]
Weights = Float[Array, " clusters"]
Moments = Float[Array, " moments"]
# A cluster's influence comes from the moments' derivative in its weight; from `cluster_moments`,
# which refine that; or from those with Windmeijer's allowance for the estimated weighting.
Variance = Literal["derivative", "cluster-moments", "windmeijer"]
# The `linear_parts` with no derivative, and the moments at any linear parameters with their first.
Near = tuple[Moments, Array, Callable[[Array], Moments]]


class MomentSystem(eqx.Module):
    """Moment conditions of one or more equations, stacked.

    Moments are weighted sums over rows divided by a *fixed* count, in a *fixed* basis of the
    instruments. Their derivative in a cluster's weight is then that cluster's contribution,
    corrected for every earlier stage.
    """

    @property
    def n_linear(self) -> int:
        """How many trailing parameters enter the moments linearly, and need no search."""
        return 0

    @property
    def variance(self) -> Variance:
        return "derivative"

    @property
    def bounds(self) -> Bounds:
        return Bounds()

    @abstractmethod
    def context(self, weights: Weights) -> PyTree:
        """All that depends on the weights but not on the parameters, such as a first stage."""

    def for_solving(self, context: PyTree) -> PyTree:
        """With arrays by row that all evaluations share, and that are too large for many draws."""
        return context

    @abstractmethod
    def moments(self, parameters: Parameters, context: PyTree) -> Moments: ...

    @abstractmethod
    def instrument_gram(self, context: PyTree) -> Float[Array, "moments moments"]:
        """Z'Z, block by equation: the inverse of the first step's weighting matrix."""

    def cluster_moments(
        self, parameters: Parameters, weights: Weights, context: PyTree
    ) -> Float[Array, "clusters moments"]:
        """Each cluster's contribution to the moments. Override only with a faster equal."""
        return weight_slopes(lambda moved: self.moments(parameters, self.context(moved)), weights)

    def linear_parts(self, searched: Array, context: PyTree) -> tuple[Moments, Array]:
        """The level and slope such that the moments are `level + slope @ linear`."""

        def moments(linear: Array) -> Moments:
            return self.moments(jnp.concatenate([searched, linear]), context)

        zero = jnp.zeros(self.n_linear)
        return moments(zero), jax.jacfwd(moments)(zero)

    def near(self, searched: Array, context: PyTree) -> Near:
        """All that a solver's step needs. Override only with a faster equal."""
        level, slope = self.linear_parts(lax.stop_gradient(searched), context)
        return level, slope, lambda linear: self.moments(jnp.append(searched, linear), context)

    def determines_linear(self, parameters: Parameters, context: PyTree, factor: Array) -> Array:
        """False where `concentrate` would put a zero, as for a dummy that a draw lacks."""
        slope = factor @ self.linear_parts(self.searched(parameters), context)[1]
        return (diagonal(inverse(slope.T @ slope)) != 0).all()

    def searched(self, parameters: Array) -> Array:
        return parameters[..., : parameters.shape[-1] - self.n_linear]

    def concentrate(
        self, searched: Array, context: PyTree, whitener: Array, centre: Moments | float
    ) -> tuple[Parameters, Moments]:
        """All parameters, with the linear ones at their optimum, and the moments there.

        The moments' derivative is Kaufman's: it never differentiates the slopes, and still gives
        the criterion's exact gradient.
        """
        if not self.n_linear:
            return searched, self.moments(searched, context)
        level, slope, at_linear = self.near(searched, context)
        weighted = whitener @ slope
        response = inverse(weighted.T @ weighted) @ weighted.T @ whitener
        linear = product(response, centre - level)
        moments = at_linear(linear)
        # Solving once more also wins back the digits that the normal equations lose.
        correction = product(response, centre - moments)
        return jnp.concatenate([searched, linear + correction]), moments + product(
            slope, correction
        )


def weight_slopes(
    moments: Callable[[Weights], Moments], weights: Weights
) -> Float[Array, "clusters moments"]:
    values, pull_back = jax.vjp(moments, weights)
    by_moment: Array = lax.map(lambda unit: pull_back(unit)[0], jnp.eye(len(values)))
    return by_moment.T


def fields_of(module: eqx.Module, cls: type[eqx.Module], **changes: object) -> dict[str, Any]:
    """What it takes to make `module` again as `cls`, or as a subclass with more fields."""
    return {field.name: getattr(module, field.name) for field in dataclasses.fields(cls)} | changes
