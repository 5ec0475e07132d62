"""The steps of GMM, each for a batch of problems: starting values, or bootstrap draws."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from jaxmarkup.batch.mapping import each, each_wanted
from jaxmarkup.batch.trees import where
from jaxmarkup.gmm.concentration import concentrate
from jaxmarkup.gmm.levenberg import ORTHOGONAL, levenberg_marquardt
from jaxmarkup.gmm.library_solvers import jaxopt_levenberg_marquardt, optax_lbfgs
from jaxmarkup.gmm.linalg import product, rank, whitener
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.solver import Solver
from jaxmarkup.gmm.system import MomentSystem

SOLVERS: dict[str, Solver] = {
    "levenberg-marquardt": levenberg_marquardt,
    "jaxopt": jaxopt_levenberg_marquardt,
    "lbfgs": optax_lbfgs,
}
_MAX_REWEIGHTINGS = 200
_ROUGH = 1e-4

_Draw = tuple[Array, PyTree] | None  # a problem's weights and context, unless all share them


class Step(NamedTuple):
    """Minimisers of |whitener @ moments|². With efficient weights the criterion is Hansen's J."""

    parameters: Float[Array, "problems parameters"]
    whitener: Float[Array, "problems moments moments"]
    moments: Float[Array, "problems moments"]
    criterion: Float[Array, " problems"]
    converged: Bool[Array, " problems"]

    @property
    def has_spare_moments(self) -> bool:
        return self.moments.shape[-1] > self.parameters.shape[-1]

    @property
    def restrictions(self) -> Array:
        return jax.vmap(rank)(self.whitener) - self.parameters.shape[1]

    def criterion_under(self, factors: Array) -> Array:
        return (jax.vmap(product)(factors, self.moments) ** 2).sum(1)


@dataclass(frozen=True)
class Steps:
    """GMM steps on one sample (`shared`), or on a batch with its own weights for each problem."""

    system: MomentSystem
    solver: Solver
    lanes: int  # on a CPU
    weights: Array
    context: PyTree
    shared: bool

    @cached_property
    def first_whitener(self) -> Array:
        """Each equation is weighted by the inverse of its Z'Z. Ask for it outside any loop."""

        def factor(context: PyTree) -> Array:
            return whitener(self.system.instrument_gram(context))

        found: Array = (
            factor(self.context)
            if self.shared
            else each(factor, self.context, on_cpu=len(self.weights))
        )
        return found

    def unsolved(self, starts: Array, factors: Array) -> Step:
        count, size = len(starts), factors.shape[-1]
        return Step(
            jnp.pad(starts, ((0, 0), (0, self.system.n_linear))),
            jnp.broadcast_to(factors, (count, size, size)),
            jnp.zeros((count, size)),
            jnp.full(count, jnp.inf, float),
            jnp.zeros(count, bool),
        )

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
        self,
        starts: Array,
        factors: Array,
        active: Array,
        centre: Array | float = 0.0,
        rough: Array | bool = False,
    ) -> Step:
        """A `rough` point is enough for the least criterion, which has the square of its error."""

        def residual(searched: Array, argument: PyTree) -> tuple[Array, Array]:
            context, factor = argument
            context = self.context if self.shared else context
            parameters, moments = concentrate(self.system, searched, context, factor, centre)
            return product(factor, moments - centre), jnp.concatenate([parameters, moments])

        blank, arguments = self.unsolved(starts, factors), (self._context_by_draw, factors)
        details = jnp.hstack([blank.parameters, blank.moments])
        if not starts.shape[1]:
            details, converged = each(residual, starts, arguments, on_cpu=self.lanes)[1], active
        else:
            solver = self.solver
            if solver is levenberg_marquardt:
                solver = partial(solver, tolerance=jnp.where(rough, _ROUGH, ORTHOGONAL))
            points = self.system.bounds.inside(starts)
            points, details, converged = solver(
                residual, points, details, arguments, active, self.lanes
            )
            starts = self.system.bounds.folded(points)
        _, linear, moments = jnp.split(details, [starts.shape[1], blank.parameters.shape[1]], 1)
        criterion = blank._replace(moments=moments - centre).criterion_under(factors)
        converged &= criterion < jnp.inf
        return Step(jnp.hstack([starts, linear]), factors, moments, criterion, converged)

    def efficient_whiteners(self, at: Step, active: Array) -> Array:
        found = each_wanted(
            active, self._efficient_whitener, at.parameters, self._by_draw, few=self.shared
        )
        return where(active, found, at.whitener)

    @property
    def _context_by_draw(self) -> PyTree:
        return None if self.shared else self.context

    @property
    def _by_draw(self) -> _Draw:
        """What differs between the problems of a batch."""
        return None if self.shared else (self.weights, self.context)

    def _efficient_whitener(self, parameters: Array, draw: _Draw) -> Array:
        weights, context = draw or (self.weights, self.context)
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

        def weigh(parameters: Array, draw: _Draw) -> tuple[Array, Array]:
            moments = self.system.moments(parameters, draw[1] if draw else self.context)
            factor = self._efficient_whitener(parameters, draw)
            return factor @ moments, jnp.vstack([factor, moments]).ravel()

        given = jnp.concatenate([step.whitener, step.moments[:, None]], 1)
        starts = self.system.bounds.inside(step.parameters)
        points, details, converged = self.solver(
            weigh, starts, given.reshape(len(given), -1), self._by_draw, active, 1
        )
        found = details.reshape(given.shape)
        step = Step(
            self.system.bounds.folded(points),
            found[:, :-1],
            found[:, -1],
            step.criterion,
            converged,
        )
        return step._replace(criterion=step.criterion_under(step.whitener))
