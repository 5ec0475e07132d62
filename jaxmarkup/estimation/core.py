"""An estimator as pure functions of firm weights, to use under your own JAX transformations."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from jaxmarkup.errors import InputError
from jaxmarkup.estimation.draws import solve_draws
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import DRAW_STATUSES, Contenders, Settings
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm import variance
from jaxmarkup.gmm.implicit import implicit_solution
from jaxmarkup.gmm.system import Moments, Parameters, Weights


# Not an equinox module, whose methods `jax.jit` cannot hash.
@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Core:
    """One group's estimator as pure JAX functions, made by `Fit.core`.

    A weight says how many times a firm (or cluster) counts, in the order of `Fit.influence`. Call
    the methods in double precision, as within `jax.enable_x64(True)`.

    Attributes
    ----------
    weights
        The sample's own weights: ones, or a multiple of the survey weights.
    parameters
        The estimate, in the solver's standardised coordinates; `estimates` says what they mean.
    """

    weights: Weights
    parameters: Parameters
    _problem: Problem
    _first_parameters: Parameters
    _whitener: Array
    _contenders: Contenders
    _settings: Settings = eqx.field(static=True)
    _padding: int = eqx.field(static=True, default=0)

    @classmethod
    def _at(
        cls, optimum: Any, problem: Problem, weights: Any, settings: Settings, padding: int = 0
    ) -> "Core":
        point, first = optimum.parameters, optimum.first_parameters
        rest = optimum.whitener, optimum.contenders, settings, padding
        return cls(weights, point, problem, first, *rest)

    def moments(self, parameters: Parameters, weights: Weights) -> Moments:
        """The moment conditions, with every earlier stage redone under the weights."""
        problem = self._problem.differentiable()
        return problem.moments(parameters, problem.context(self._padded(weights)))

    def estimates(self, parameters: Parameters, weights: Weights) -> Named:
        """What the parameters imply, by the names and in the units of `Fit.coef`."""
        problem = self._problem.differentiable()
        return problem.estimates(parameters, problem.context(self._padded(weights)))

    def estimate(self, weights: Weights) -> Named:
        """The estimates under the weights, solved as a bootstrap draw is; NaN if that fails.

        Their derivative comes from the first-order conditions of each GMM step, and not from the
        solver's iterations. That of a median or a share is smoothed, as for its standard error.
        """
        padded, problem = self._padded(weights), self._problem.differentiable()
        fixed, active = lax.stop_gradient((padded[None], self)), jnp.ones(1, bool)
        found = solve_draws(
            fixed[1]._problem.reduced(),
            fixed[0],
            active,
            fixed[1]._contenders,
            None,
            self._settings,
        )
        first, final = (batch[0] for batch in (found.first_parameters, found.parameters))
        point = implicit_solution(problem, padded, first, final, self._settings.weighting)
        moving = self.estimates(point, weights)
        # A value borrowed from another model is solved again in `found`, but not in `moving`.
        solved = jnp.where(found.status[0] < DRAW_STATUSES.index("not_converged"), 0, jnp.nan)
        result: Named = jax.tree.map(
            lambda exact, value: value + lax.stop_gradient(exact[0] - value) + solved,
            found.estimates,
            moving,
        )
        return result

    def influence(self) -> Named:
        """By estimate, each firm's first-order effect, whose squares add up to the variance.

        It is the derivative of `estimate` in the log weights, less terms that vanish with J.
        """
        estimates, result = self._linearised(with_stages=False)
        by_cluster = result.by_cluster[:, : len(self.weights)]
        return OrderedDict(zip(estimates, by_cluster, strict=True))

    def sensitivity(self) -> Named:
        """By estimate, its response to a shift of one standard error in each moment."""
        at, weights, problem = self.parameters, self._padded(self.weights), self._problem
        slope = self._whitener @ jax.jacfwd(self.moments)(at, self.weights)
        by_cluster = problem.cluster_moments(at, weights, problem.context(weights))
        pull = (
            -jnp.linalg.pinv(slope, rtol=1e-14)
            @ self._whitener
            * jnp.sqrt(weights**2 @ by_cluster**2)
        )
        response: Named = jax.tree.map(
            lambda slopes: slopes @ pull, jax.jacfwd(self.estimates)(at, self.weights)
        )
        return response

    def _linearised(self, with_stages: bool) -> tuple[list[str], variance.Influence]:
        """The estimates' names, and the influence on them; then on the parameters and stages."""
        problem, weights = self._problem, self._padded(self.weights)
        names: list[str] = []

        def outputs(point: Array, context: PyTree) -> Array:
            estimates = problem.estimates(point, context)
            names[:] = estimates
            return ravel_pytree(estimates)[0]

        def stages(point: Array, context: PyTree) -> Array:
            return ravel_pytree(problem.stages(point, context))[0].astype(float)

        at, of_parameters = (self.parameters, self._whitener), None
        corrected = problem.variance == "windmeijer" and self._settings.weighting == "two-step"
        if problem.variance != "derivative":
            first = self._first_parameters if corrected else None
            of_parameters = variance.parameter_influence(problem, weights, *at, first)
        more = stages if with_stages else None
        found = variance.influence(problem, at[0], weights, at[1], outputs, of_parameters, more)
        # A firm that stands for several is still one draw.
        return names, found._replace(by_cluster=found.by_cluster * weights)

    def _padded(self, weights: Weights) -> Weights:
        if not jax.enable_x64.value:
            raise InputError(
                "The core needs double precision. Call it within `with jax.enable_x64(True):`."
            )
        if jnp.shape(weights) != jnp.shape(self.weights):
            raise InputError(
                f"weights must have one value for each of the {len(self.weights)} firms or "
                f"clusters, not the shape {jnp.shape(weights)}. For many sets, use jax.vmap."
            )
        return jnp.pad(jnp.asarray(weights, float), (0, self._padding))
