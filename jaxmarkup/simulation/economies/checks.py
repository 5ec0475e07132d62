"""Checks on an economy's settings, with messages that say what to change."""

import dataclasses
import math
from collections.abc import Sequence
from numbers import Real

import equinox as eqx
import jax
import numpy as np

from jaxmarkup.declared import fields_as_declared
from jaxmarkup.errors import InputError, require_count


def is_traced(*values: object) -> bool:
    """Whether any value is being traced by JAX, so that it cannot be compared yet."""
    try:
        for value in values:
            np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return True
    return False


def check_range(
    economy: object,
    *names: str,
    because: str,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> None:
    """Refuse any of the named settings that is not a finite number within the bounds."""
    bounds = {"above": above, "of at least": at_least, "below": below, "at most": at_most}
    wanted = " and ".join(f"{word} {at:g}" for word, at in bounds.items() if math.isfinite(at))
    for name in names:
        value = getattr(economy, name)
        if is_traced(value):
            continue
        if not isinstance(value, Real | np.ndarray | jax.Array) or np.asarray(value).size != 1:
            raise InputError(f"{name} is {value!r}, which is not a number. Give a single number.")
        number = float(np.asarray(value).item())
        if not (above < number < below and at_least <= number <= at_most):
            remedy = f"a number {wanted}" if wanted else "a finite number"
            raise InputError(f"{name} is {number:g}, but {because}. Give {remedy}.")


def check_conventions(economy: eqx.Module, firms: Sequence[str] = ("n_firms",)) -> None:
    """The checks that follow from the settings' names."""
    fields_as_declared(economy)
    for name in (*firms, "n_periods"):
        require_count(name, getattr(economy, name), 2)

    def check(ending: str, because: str, **bounds: float) -> None:
        names = [
            field.name
            for field in dataclasses.fields(economy)
            if field.name.endswith(ending)
            and not (field.default is getattr(economy, field.name) is None)
        ]
        check_range(economy, *names, because=because, **bounds)

    check("_sd", "a standard deviation cannot be negative", at_least=0)
    check("_persistence", "the shock must fade steadily", at_least=0, below=1)
    check("_elasticity", "it must be positive", above=0)
    check("_effect", "it shifts a log")
    check("_probability", "it is a probability", at_least=0, at_most=1)
    check("_quantile", "it is a quantile", at_least=0, below=1)
    check("adjustment_cost", "a change cannot be rewarded", at_least=0)
