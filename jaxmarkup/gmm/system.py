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

from jaxmarkup.batch.mapping import each
from jaxmarkup.gmm.bounds import Bounds

Parameters = Float[Array, " parameters"]
Weights = Float[Array, " clusters"]
Moments = Float[Array, " moments"]
# A cluster's influence comes from the moments' derivative in its weight; from `cluster_moments`,
# which refine that; or from those with Windmeijer's allowance for the estimated weighting.
Variance = Literal["derivative", "cluster-moments", "windmeijer"]
# The level and slope such that the moments are `level + slope @ linear`, with no derivative; and
# the moments as a function of the linear parameters, with their first in the searched ones.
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

    def near(self, searched: Array, context: PyTree) -> Near:
        """What a solver's step needs. Override only with a faster equal."""

        def moments(linear: Array, searched: Array = searched) -> Moments:
            return self.moments(jnp.concatenate([searched, linear]), context)

        origin = jnp.zeros(self.n_linear), lax.stop_gradient(searched)
        return moments(*origin), jax.jacfwd(moments)(*origin), moments

    def searched(self, parameters: Array) -> Array:
        return parameters[..., : parameters.shape[-1] - self.n_linear]


def weight_slopes(
    moments: Callable[[Weights], Moments], weights: Weights
) -> Float[Array, "clusters moments"]:
    values, pull_back = jax.vjp(moments, weights)
    by_moment: Array = each(lambda unit: pull_back(unit)[0], jnp.eye(len(values)))
    return by_moment.T


def fields_of(module: eqx.Module, cls: type[eqx.Module], **changes: object) -> dict[str, Any]:
    """What it takes to make `module` again as `cls`, or as a subclass with more fields."""
    return {field.name: getattr(module, field.name) for field in dataclasses.fields(cls)} | changes
