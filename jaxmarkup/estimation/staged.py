"""Problems whose very data come from an earlier stage."""

from abc import abstractmethod
from typing import Any, NamedTuple

from jaxtyping import Array, PyTree

from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.system import Moments, Parameters, Weights


class Built(NamedTuple):
    problem: Any
    context: PyTree


class Staged(Problem):
    """Builds an inner problem anew for each set of weights, as when a probit supplies a regressor.

    The inner parameters must mean the same under any weights.
    """

    sample_checks: dict[str, Array]

    @abstractmethod
    def build(self, weights: Weights) -> Problem: ...

    def context(self, weights: Weights) -> Built:
        problem = self.build(weights)
        return Built(problem, problem.context(weights))

    def moments(self, parameters: Parameters, context: Built) -> Moments:
        return _inner(context).moments(parameters, context.context)

    def instrument_gram(self, context: Built) -> Array:
        return _inner(context).instrument_gram(context.context)

    def starts(self, count: int, context: Built) -> Array:
        return _inner(context).starts(count, context.context)

    def likely_starts(self, count: int, context: Built) -> Array | None:
        return _inner(context).likely_starts(count, context.context)

    def start_from(self, values: Array, context: Built) -> Array:
        return _inner(context).start_from(values, context.context)

    def estimates(self, parameters: Parameters, context: Built) -> Named:
        return _inner(context).estimates(parameters, context.context)

    def stages(self, parameters: Parameters, context: Built) -> PyTree:
        inner = _inner(context)
        return inner.observations(parameters, inner.stages(parameters, context.context))

    def observations(self, parameters: Parameters, stages: Named) -> Named:
        return stages

    def checks(self) -> dict[str, Array]:
        return self.sample_checks


def _inner(context: Built) -> Problem:
    problem: Problem = context.problem
    return problem
