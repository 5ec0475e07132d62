"""The steps of GMM, each for a batch of problems: starting values, or bootstrap draws."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmarkup.gmm.levenberg import levenberg_marquardt
from jaxmarkup.gmm.library_solvers import jaxopt_levenberg_marquardt, optax_lbfgs
from jaxmarkup.gmm.linalg import weighted_gram, whitener
from jaxmarkup.gmm.loops import map_where
from jaxmarkup.gmm.solver import Residual, Solution, Solver
from jaxmarkup.gmm.system import MomentSystem

SOLVERS: dict[str, Solver] = {
    "levenberg-marquardt": levenberg_marquardt,
    "jaxopt": jaxopt_levenberg_marquardt,
    "lbfgs": optax_lbfgs,
}
_MAX_REWEIGHTINGS = 200
_ROUGH = 1e-4


class Step(NamedTuple):
    """Minimisers of |whitener @ moments|². With efficient weights the criterion is Hansen's J."""

    parameters: Float[Array, "problems parameters"]
    whitener: Float[Array, "problems moments moments"]
    criterion: Float[Array, " problems"]
    converged: Bool[Array, " problems"]


def where(condition: Array, chosen: Step, other: Step) -> Step:
    """Problem by problem, `chosen` where the condition holds and `other` elsewhere."""
    return Step(*(jnp.where(condition, a.T, b.T).T for a, b in zip(chosen, other, strict=True)))


@dataclass(frozen=True)
class Steps:
    """GMM steps on one sample (`shared`), or on a batch with its own weights for each problem."""

    system: MomentSystem
    solver: Solver
    lanes: int
    weights: Array
    context: Any
    shared: bool

    def first(self, starts: Array, active: Array) -> Step:
        """Minimise with each equation weighted by the inverse of its Z'Z."""

        def factor(context: Any) -> Array:
            return whitener(self.system.instrument_gram(context))

        if self.shared:
            factors = jnp.repeat(factor(self.context)[None], len(starts), axis=0)
        else:
            factors = jax.vmap(factor)(self.context)
        return self.minimise(starts, factors, active)

    def efficient(self, earlier: Step, active: Array) -> Step:
        """Minimise again, weighting by the moments' clustered covariance at `earlier`."""
        factors = self.efficient_whiteners(earlier, active)
        return self.minimise(self.system.searched(earlier.parameters), factors, active)

    def finish(
        self, weighting: str, first: Step, second: Step, active: Array
    ) -> tuple[Step, Array]:
        """The step that `weighting` reports, and its J statistic."""
        if weighting == "first-step":
            return first, second.criterion
        if weighting == "iterated":
            second = self._iterate(second, active)
        elif weighting == "continuous":
            second = self._update_continuously(second, active)
        return second, second.criterion

    def minimise(
        self, starts: Array, factors: Array, active: Array, centre: Array | float = 0.0
    ) -> Step:
        def concentrate(searched: Array, argument: Any) -> tuple[Array, Array]:
            context, factor = argument
            context = self.context if self.shared else context
            return self.system.concentrate(searched, context, factor, centre)

        arguments = None if self.shared else self.context, factors
        solution = Solution(starts, active)
        if starts.shape[1]:
            solution = self._solve(
                lambda *inputs: concentrate(*inputs)[1], starts, arguments, active, self.lanes
            )
        parameters, residuals = lax.map(
            lambda one: concentrate(*one),
            (solution.point, arguments),
            batch_size=_divisor(len(starts), self.lanes),
        )
        criterion = (residuals**2).sum(1)
        return Step(parameters, factors, criterion, solution.converged & jnp.isfinite(criterion))

    def lowest(self, starts: Array, factors: Array, active: Array, centre: Array) -> Array:
        """The least criterion alone: a rough point gives it, with the square of its error."""
        rough = self.solver
        if rough is levenberg_marquardt:
            rough = partial(levenberg_marquardt, tolerance=_ROUGH)
        return replace(self, solver=rough).minimise(starts, factors, active, centre).criterion

    def criteria(self, parameters: Array, factors: Array, active: Array) -> Array:
        """|factor @ moments|² at given points."""

        def one(point: Array, factor: Array, context: Any) -> Array:
            moments = self.system.moments(point, self.context if self.shared else context)
            return ((factor * moments).sum(1) ** 2).sum()

        contexts = None if self.shared else self.context
        found: Array = map_where(active, one, parameters, factors, contexts)
        return found

    def efficient_whiteners(self, at: Step, active: Array) -> Array:
        def one(problem: Any) -> Any:
            wanted, parameters, old, own = problem
            return lax.cond(wanted, lambda: self._efficient_whitener(parameters, own), lambda: old)

        factors: Array = lax.map(one, (active, at.parameters, at.whitener, self._own))
        return factors

    def _solve(
        self, residual: Residual, starts: Array, arguments: Any, active: Array, lanes: int
    ) -> Solution:
        solution = self.solver(residual, self.system.off_bounds(starts), arguments, active, lanes)
        return solution._replace(point=self.system.folded(solution.point))

    @property
    def _own(self) -> Any:
        """What differs between the problems of a batch."""
        return None if self.shared else (self.weights, self.context)

    def _efficient_whitener(self, parameters: Array, own: Any) -> Array:
        weights, context = own or (self.weights, self.context)
        by_cluster = self.system.cluster_moments(parameters, weights, context)
        return whitener(weighted_gram(by_cluster, weights))

    def _iterate(self, step: Step, active: Array) -> Step:
        def reweight(carry: tuple[Step, Array, int]) -> tuple[Step, Array, int]:
            old, moving, count = carry
            new = where(moving, self.efficient(old, moving), old)
            change = jnp.abs(new.parameters - old.parameters).max(1)
            return new, change > 1e-7 * (1 + jnp.abs(new.parameters).max(1)), count + 1

        step, moving, _ = lax.while_loop(
            lambda carry: carry[1].any() & (carry[2] < _MAX_REWEIGHTINGS),
            reweight,
            (step, active, 0),
        )
        return step._replace(converged=step.converged & ~moving)

    def _update_continuously(self, step: Step, active: Array) -> Step:
        """The weights depend on the linear parameters too, so all parameters are searched."""

        def weigh(parameters: Array, own: Any) -> tuple[Array, Array]:
            context = own[1] if own else self.context
            factor = self._efficient_whitener(parameters, own)
            return factor @ self.system.moments(parameters, context), factor

        own = self._own
        solution = self._solve(lambda *inputs: weigh(*inputs)[0], step.parameters, own, active, 1)
        residuals, factors = map_where(active, weigh, solution.point, own)
        return Step(solution.point, factors, (residuals**2).sum(1), solution.converged)


def _divisor(count: int, at_most: int) -> int:
    """A batch size that leaves no remainder, which would be compiled a second time."""
    return next(size for size in range(min(count, at_most), 0, -1) if count % size == 0)
