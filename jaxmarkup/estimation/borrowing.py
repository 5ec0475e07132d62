"""A value that one problem takes from another, estimated on the same sample."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarkup.estimation.choice import CLOSE_SCORE
from jaxmarkup.estimation.draws import solve_draws
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Contenders, Settings, find_optimum
from jaxmarkup.gmm.system import Parameters, Weights
from jaxmarkup.gmm.variance import influence


class Borrowed(eqx.Module):
    """The lender has its own search, weighting and J. Its uncertainty reaches the borrower."""

    lender: Problem
    contenders: Contenders
    value: Array
    weights: Weights
    by_cluster: Float[Array, " clusters"]
    checks: dict[str, Array]
    name: str = eqx.field(static=True)
    settings: Settings = eqx.field(static=True)

    def __init__(self, lender: Problem, name: str, weights: Weights, settings: Settings) -> None:
        def output(parameters: Parameters, context: PyTree) -> Array:
            return lender.estimates(parameters, context)[name][None]

        optimum = find_optimum(lender, weights, None, settings=settings)
        result = influence(lender, optimum.parameters, weights, optimum.whitener, output)
        choice = optimum.minima.choice
        close = choice.score[choice.winner] + CLOSE_SCORE
        self.lender, self.name, self.weights, self.settings = lender, name, weights, settings
        self.contenders, self.value = optimum.contenders, result.values[0]
        self.by_cluster = result.by_cluster[0]
        self.checks = {
            "lender_value": self.value,
            "lender_converged": optimum.status == 0,
            "lender_admissible": choice.admissible[choice.winner],
            "lender_rivals": (choice.admissible & (choice.score <= close)).sum() > 1,
            "lender_j": jnp.stack([optimum.j_statistic, optimum.j_df]),
        }

    def near(self, weights: Weights) -> Array:
        """The value to first order in the weights, which is all that standard errors need."""
        return self.value + self.by_cluster @ (weights - self.weights)

    def redone(self, weights: Float[Array, "draws clusters"], active: Array) -> tuple[Array, Array]:
        """The value estimated again in each bootstrap draw, and that draw's status."""
        draws = solve_draws(self.lender, weights, active, self.contenders, None, self.settings)
        return draws.estimates[self.name], draws.status
