"""Estimates that one problem takes from another, solved on the same sample."""

from collections import OrderedDict

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarkup.estimation.choice import CLOSE_SCORE
from jaxmarkup.estimation.draws import solve_draws
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Contenders, Settings, find_optimum
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.system import Parameters, Weights
from jaxmarkup.gmm.variance import influence


class Borrowed(eqx.Module):
    """The lender has its own search, weighting and J. Its uncertainty reaches the borrower."""

    lender: Problem
    contenders: Contenders
    values: Named
    weights: Weights
    by_cluster: Named
    checks: dict[str, Array]
    settings: Settings = eqx.field(static=True)

    def __init__(self, lender: Problem, weights: Weights, settings: Settings, *names: str) -> None:
        """Without names, all of the lender's estimates."""
        taken: list[str] = []

        def outputs(parameters: Parameters, context: PyTree) -> Array:
            estimates = lender.estimates(parameters, context)
            taken[:] = names or estimates
            return jnp.stack([estimates[name] for name in taken])

        optimum = find_optimum(lender, weights, None, settings=settings)
        result = influence(lender, optimum.parameters, weights, optimum.whitener, outputs)
        choice = optimum.minima.choice
        close = choice.score[choice.winner] + CLOSE_SCORE
        self.lender, self.weights, self.settings = lender, weights, settings
        self.contenders = optimum.contenders
        self.values = OrderedDict(zip(taken, result.values, strict=True))
        self.by_cluster = OrderedDict(zip(taken, result.by_cluster, strict=True))
        self.checks = {
            "lender_value": result.values[0],
            "lender_converged": optimum.status == 0,
            "lender_admissible": choice.admissible[choice.winner],
            "lender_rivals": (choice.admissible & (choice.score <= close)).sum() > 1,
            "lender_j": jnp.stack([optimum.j_statistic, optimum.j_df]),
        }

    def error(self, name: str) -> Array:
        error: Array = jnp.linalg.norm(self.by_cluster[name] * self.weights)
        return error

    def near(self, weights: Weights) -> Named:
        """The values to first order in the weights, which is all that standard errors need."""
        change = weights - self.weights
        moved: Named = jax.tree.map(lambda at, by: at + by @ change, self.values, self.by_cluster)
        return moved

    def redone(self, weights: Float[Array, "draws clusters"], active: Array) -> tuple[Named, Array]:
        """The values estimated again in each bootstrap draw, and that draw's status."""
        draws = solve_draws(self.lender, weights, active, self.contenders, None, self.settings)
        return OrderedDict((name, draws.estimates[name]) for name in self.values), draws.status


class Borrowing(EquationProblem):
    """`context.extra` has the borrowed estimates, or the values that were given in their place."""

    borrowed: Borrowed | Named

    def extra(self, weights: Weights) -> Named:
        return self.borrowed.near(weights) if isinstance(self.borrowed, Borrowed) else self.borrowed

    def contexts(self, weights: Array, active: Array) -> tuple[Context, Array]:
        contexts, status = super().contexts(weights, active)
        if not isinstance(self.borrowed, Borrowed):
            return contexts, status
        values, status = self.borrowed.redone(weights, active)
        return contexts._replace(extra=values), status
