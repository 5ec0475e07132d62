"""ACF with a technology that is not linear in its parameters: CES, or a user's function."""

import dataclasses
import inspect
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmarkup.economics.production import ces
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.system import Parameters, fields_of
from jaxmarkup.models.parts.production import Column, Production, scale_estimates
from jaxmarkup.models.parts.proxy.problem import ACFProblem, Context

Function = Callable[..., ArrayLike]


def _defaults(function: Function) -> dict[str, float]:
    parameters = inspect.signature(function).parameters.values()
    return {
        parameter.name: parameter.default
        for parameter in parameters
        if parameter.kind is parameter.KEYWORD_ONLY
    }


def require_function(function: Function, n_inputs: int) -> None:
    defaults = _defaults(function)
    advice = (
        f"technology must take {n_inputs} log inputs, and then its parameters as keyword-only "
        "arguments with typical values, as in f(labor, capital, *, a=0.6, b=0.4). It returns log "
        "output, computed with jax.numpy."
    )
    if not defaults or not all(isinstance(value, numbers.Real) for value in defaults.values()):
        raise InputError(advice)
    try:
        shape = jax.eval_shape(function, *[0.0] * n_inputs, **defaults).shape
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"{advice} It raised: {str(error).splitlines()[0]}") from error
    if shape:
        raise InputError(f"{advice} It returned the shape {shape}, not one number.")


def parameter_names(technology: str | Function, inputs: Sequence[str]) -> list[str]:
    if isinstance(technology, str):
        return [*(f"elasticity_at_mean[{name}]" for name in inputs), "substitution_parameter"]
    return [f"parameter[{name}]" for name in _defaults(technology)]


class NonlinearProduction(Production):
    """Coefficients are the technology's parameters. The CES is normalised at the mean inputs."""

    present: Column
    cluster: Array
    technology: str | Function = eqx.field(static=True)

    def _at(self, coefficients: Array, centred: Array) -> Array:
        if isinstance(self.technology, str):
            return ces(coefficients[:-1], coefficients[-1], centred)
        named = dict(zip(_defaults(self.technology), coefficients, strict=True))
        return jnp.asarray(self.technology(*(centred + self.mean), **named))

    def log_output(self, coefficients: Array) -> Column:
        return jax.vmap(self._at, (None, 0))(coefficients, self.centred)

    def elasticities(self, coefficients: Array) -> Float[Array, "rows inputs"]:
        result: Array = jax.vmap(jax.grad(self._at, 1), (None, 0))(coefficients, self.centred)
        return result

    def estimates(self, coefficients: Array, weights: Array) -> Named:
        by_row = weights[self.cluster] * self.present
        mean = by_row @ self.elasticities(coefficients) / by_row.sum()
        result = scale_estimates(self.names, mean, mean[: self.n_free])
        result.update(zip(parameter_names(self.technology, self.names), coefficients, strict=True))
        if self.technology == "ces":
            result["substitution_elasticity"] = 1 / (1 - coefficients[-1])
        return result


class NonlinearACF(ACFProblem):
    """The parameters are in the user's units; the data are measured from Cobb-Douglas OLS."""

    def coefficients(self, parameters: Parameters) -> Array:
        return parameters

    def explained(self, parameters: Parameters) -> Column:
        present, output = self.data.present, self.outcomes.explained(parameters)
        centred = output - output @ present / present.sum()
        return present * (centred - self.data.regressors @ self.units.ols) / self.units.spread

    def starts(self, count: int, context: Context) -> Array:
        production: Any = self.outcomes.production
        n_inputs, ols = len(production.names), self.units.transform @ self.units.ols
        if production.technology == "ces":
            cube = sobol(count, n_inputs + 1)
            points = np.column_stack(
                [1.1 * cube[:, :-1] / cube[:, :-1].sum(1, keepdims=True), 1.5 * cube[:, -1] - 1]
            )
        else:
            typical = np.array(list(_defaults(production.technology).values()), float)
            points = typical + (2 * sobol(count, len(typical)) - 1) * np.where(
                typical == 0, 0.1, abs(typical)
            )
        return jnp.hstack([points, jnp.tile(ols[n_inputs:], (count, 1))])

    def likely_starts(self, count: int, context: Context) -> None:
        return None

    def start_from(self, values: Array, context: Context) -> Array:
        return values


def wrap(problem: ACFProblem, technology: str | Function) -> NonlinearACF:
    production = NonlinearProduction(
        **fields_of(problem.outcomes.production, Production),
        present=problem.data.present,
        cluster=problem.data.cluster,
        technology=technology,
    )
    outcomes = dataclasses.replace(problem.outcomes, production=production)
    return NonlinearACF(**fields_of(problem, ACFProblem, outcomes=outcomes))
