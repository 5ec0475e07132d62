"""The choices of instruments that several estimators offer."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarkup.data.sample import Sample
from jaxmarkup.errors import InputError


def earlier_changes(sample: Sample, columns: Float[Array, "rows n"]) -> Float[Array, "rows n"]:
    """The first lag less the second, and zero in a row without a second lag, which so stays in use.

    Beside the first lags this spans the second ones and, unlike a level set to zero, has no units.
    """
    previous = jnp.asarray(sample.previous)
    known = sample.usable & sample.usable[previous]
    return jnp.where(known[:, None], columns[previous] - columns[previous[previous]], 0.0)


def require_instruments(model: Any) -> None:
    if not model.default_instruments and not model.instruments:
        raise InputError(
            "Without the default instruments the model has none. List those that you want under "
            "instruments, such as lag(log_labor) and lag(log_investment)."
        )
