"""Problems made of instrumental-variable equations."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, PyTree

from jaxmarkup.estimation.problem import Problem
from jaxmarkup.gmm.equation import Equation, Residual, Tables
from jaxmarkup.gmm.system import Moments, Parameters, Weights


class Context(NamedTuple):
    weights: Weights
    tables: tuple[Tables, ...]
    extra: PyTree


class EquationProblem(Problem):
    """A model states each equation's residual. Where that is linear in data, no row is touched."""

    equations: tuple[Equation, ...]
    sample_checks: dict[str, Array]
    # For each moment that is a plain mean: every cluster's share of the rows in it.
    mean_sizes: tuple[Array, ...] = eqx.field(default=(), kw_only=True)

    @abstractmethod
    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]: ...

    def mean_errors(self, parameters: Parameters) -> list[Array]:
        """For each of `mean_sizes`, every cluster's part of a mean that should be zero."""
        return []

    def mean_moments(self, parameters: Parameters, context: Context) -> Array:
        return jnp.array([context.weights @ errors for errors in self.mean_errors(parameters)])

    def extra(self, weights: Weights) -> PyTree:
        """Whatever else depends on the weights alone, for `context.extra`."""
        return None

    def context(self, weights: Weights) -> Context:
        tables = tuple(equation.tables(weights) for equation in self.equations)
        return Context(weights, tables, self.extra(weights))

    def moments(self, parameters: Parameters, context: Context) -> Moments:
        by_equation = self._each(Equation.moments, parameters, context)
        return jnp.concatenate([*by_equation, self.mean_moments(parameters, context)])

    def cluster_moments(self, parameters: Parameters, weights: Weights, context: Context) -> Array:
        by_equation = self._each(Equation.cluster_moments, parameters, context)
        return jnp.column_stack([*by_equation, *self.mean_errors(parameters)])

    def errors(self, parameters: Parameters, context: Context) -> list[Array]:
        """Each equation's residuals net of its exogenous terms; NaN on the rows it does not use."""
        scaled = self._each(Equation.purged, parameters, context)
        return [
            jnp.where(one.scale > 0, values / jnp.where(one.scale > 0, one.scale, 1), jnp.nan)
            for one, values in zip(self.equations, scaled, strict=True)
        ]

    def instrument_gram(self, context: Context) -> Array:
        pairs = zip(self.equations, context.tables, strict=True)
        blocks = (tables.gram[: one.n_instruments, : one.n_instruments] for one, tables in pairs)
        gram: Array = block_diag(*blocks, *(context.weights @ sizes for sizes in self.mean_sizes))
        return gram

    def checks(self) -> dict[str, Array]:
        return self.sample_checks

    def row_weights(self, context: Context) -> Array:
        return context.weights[self.equations[0].products.cluster]

    @property
    def touches_rows(self) -> bool:
        return False

    def _each(
        self,
        method: Callable[[Equation, Residual, Tables, Weights], Array],
        parameters: Parameters,
        context: Context,
    ) -> list[Array]:
        parts = zip(
            self.equations, self.residuals(parameters, context), context.tables, strict=True
        )
        return [method(*part, context.weights) for part in parts]
