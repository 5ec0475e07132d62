"""Residuals that are linear in data, and one such equation by least squares or instruments."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.results.contract.estimator import Checks, Unidentified, collinear


def explaining(*coefficients: Array) -> Array:
    """The loadings of y - xβ on the columns y and x."""
    return jnp.concatenate([jnp.ones(1), *(-part for part in coefficients)])


def side_by_side(*loadings: Array) -> list[Array]:
    """Loadings on consecutive blocks of an equation's columns, each widened to all the columns.

    An equation that is linear in its variables then takes these in their place.
    """
    ends = np.cumsum([len(block) for block in loadings])
    return [
        jnp.pad(block, (end - len(block), ends[-1] - end))
        for block, end in zip(loadings, ends, strict=True)
    ]


class LinearProblem(EquationProblem):
    """The parameters belong to orthonormal regressors; `coefficients` gives the user's."""

    transform: Float[Array, "regressors regressors"]
    names: tuple[str, ...] = eqx.field(static=True)
    least_squares: bool = eqx.field(static=True, default=False, kw_only=True)

    @classmethod
    def of(
        cls,
        sample: Sample,
        dependent: Array,
        regressors: Mapping[str, Array],
        instruments: Array | None = None,
        controls: Array | None = None,
        **fields: Any,
    ) -> Self:
        """With no instruments, least squares. The effects and `controls` are partialled out."""
        usable, design = sample.usable, jnp.column_stack(list(regressors.values()))
        exogenous = sample.dummies.astype(float)
        if controls is not None:
            exogenous = jnp.hstack([exogenous, controls])
        basis = orthonormalise(design, usable)
        columns = jnp.column_stack([dependent, basis.columns])
        plain = Equation(exogenous, design, columns, usable, sample.cluster, sample.effects)
        equation = plain
        if instruments is not None:
            equation = Equation(
                exogenous, instruments, columns, usable, sample.cluster, sample.effects
            )
        checks = {"regressors": plain.independent, "instruments": equation.independent}
        fields["least_squares"] = instruments is None
        return cls((equation,), checks, basis.transform, tuple(regressors), **fields)

    @property
    def instrumented(self) -> bool:
        return not self.least_squares

    @property
    def n_linear(self) -> int:
        return len(self.names)

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        return (Residual(explaining(parameters)),)

    def coefficients(self, parameters: Parameters) -> Array:
        return self.transform @ parameters

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        return OrderedDict(zip(self.names, self.coefficients(parameters), strict=True))

    def stages(self, parameters: Parameters, context: Context) -> Any:
        return self.errors(parameters, context)[0]

    def observations(self, parameters: Parameters, stages: Any) -> Named:
        return OrderedDict(residual=stages)


def twice(sample: Sample) -> Sample:
    """What `LinearProblem.of` reads of a sample, for an equation with each row twice."""
    return sample._replace(
        dummies=jnp.tile(sample.dummies, (2, 1)),
        usable=jnp.tile(sample.usable, 2),
        cluster=jnp.tile(sample.cluster, 2),
    )


def require_regressors(checks: Checks, names: Sequence[str]) -> None:
    if found := collinear(checks, "regressors", names):
        raise Unidentified(
            f"{found[0]} is constant, or collinear with the other regressors and the effects, so "
            "its coefficient cannot be estimated. Leave it out, or use more firms."
        )
