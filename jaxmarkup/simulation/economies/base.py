"""What every economy provides, and what one draw from it holds."""

import abc
from collections.abc import Mapping
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxmarkup.batch.compilation import Program
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError, require_count


class Simulation(eqx.Module):
    """One simulated panel, with the truth behind it.

    Attributes
    ----------
    columns
        What an econometrician sees. Finite everywhere, also where not observed.
    observed
        False where a firm has no row: before it enters, in a gap, and once it has exited.
    truth
        The true parameters, under the names that estimators report.
    latent
        The truth row by row, such as productivity and the markup.
    owner
        If the arrays have a row for each of a firm's products, the firm of each, from zero.
    """

    columns: dict[str, Float[Array, "firms periods"]]
    observed: Bool[Array, "firms periods"]
    truth: dict[str, Float[Array, ""]]
    latent: dict[str, Float[Array, "firms periods"]]
    owner: Int[Array, " firms"] | None = None

    @property
    def firms(self) -> Array:
        """The firm of each row of the arrays."""
        return jnp.arange(len(self.observed)) if self.owner is None else self.owner

    @classmethod
    def balanced(
        cls, columns: dict[str, Array], truth: Mapping[str, ArrayLike], latent: dict[str, Array]
    ) -> "Simulation":
        """A panel in which every firm is observed in every period."""
        observed = jnp.ones(next(iter(columns.values())).shape, bool)
        numbers = {name: jnp.asarray(value, float) for name, value in truth.items()}
        return cls(columns, observed, numbers, latent)

    def to_frame(self) -> pd.DataFrame:
        """The observed rows: `firm`, `year`, the columns, and the latent ones prefixed `true_`."""
        observed = np.asarray(self.observed)
        if observed.ndim != 2:
            raise InputError(
                f"to_frame needs one panel of firms by periods, but `observed` has the shape "
                f"{observed.shape}. Take one panel from a batch with "
                "jax.tree.map(lambda leaf: leaf[0], simulations)."
            )
        firm, period = np.nonzero(observed)
        rows = {name: np.asarray(value)[observed] for name, value in self.named_columns().items()}
        return pd.DataFrame(
            {"firm": np.asarray(self.firms, int)[firm] + 1, "year": period + 1} | rows
        )

    def named_columns(self) -> dict[str, Array]:
        """The columns, and the latent ones prefixed `true_`."""
        return self.columns | {f"true_{name}": value for name, value in self.latent.items()}

    def require_shapes(self) -> None:
        """Raise `InputError` unless this is one well-formed panel."""
        if self.observed.ndim != 2 or self.observed.dtype != bool:
            raise InputError("`observed` must be a boolean array of firms by periods.")
        for name, values in self.named_columns().items():
            if np.shape(values) != self.observed.shape:
                raise InputError(
                    f"The economy's column {name!r} has the shape {np.shape(values)}. Give it one "
                    f"value for each firm and period, {self.observed.shape} like `observed`."
                )
        for name, value in self.truth.items():
            if np.shape(value):
                raise InputError(f"The economy's truth for {name!r} must be a single number.")


def from_history(
    columns: Mapping[str, Array],
    truth: Mapping[str, ArrayLike],
    latent: Mapping[str, ArrayLike],
    observed: Array | None = None,
) -> Simulation:
    """From arrays by period and firm, or that broadcast to those. By default all are observed."""
    if observed is None:
        observed = jnp.ones(columns["log_output"].shape, bool)

    def by_firm(series: Mapping[str, ArrayLike]) -> dict[str, Array]:
        return {name: jnp.full(observed.shape, series[name], float).T for name in series}

    numbers = {name: jnp.asarray(value, float) for name, value in truth.items()}
    return Simulation(by_firm(columns), observed.T, numbers, by_firm(latent))


class Economy(eqx.Module):
    """A way to draw firm panels. Subclass it and write `simulate` for an economy of your own."""

    _name: ClassVar[str]

    @abc.abstractmethod
    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel, in pure JAX so that it can be compiled and mapped over keys."""

    @as_declared
    def frame(self, seed: int = 0) -> pd.DataFrame:
        """Draw one panel in double precision, as a long table."""
        require_count("seed", seed, 0)
        with jax.enable_x64(True):
            key = jax.random.key(seed)
        frame = self._draw(key).to_frame()
        broken = ~np.isfinite(frame.to_numpy(dtype=float)).all(axis=1)
        if broken.any():
            raise InputError(
                f"{type(self).__name__} has no finite solution in {broken.sum()} of {len(frame)} "
                "rows with these settings. Use smaller shocks, or settings nearer the defaults."
            )
        return frame

    def _draw(self, key: PRNGKeyArray) -> Simulation:
        numbers, rest = split_settings(self)
        simulation: Simulation = _compiled_simulate(numbers, key, rest=rest, brief=True)
        simulation.require_shapes()
        return simulation


def split_settings(economy: Economy) -> tuple[Economy, Economy]:
    """The numbers, to be traced so that other values reuse the program, and the rest."""
    return eqx.partition(economy, lambda leaf: isinstance(leaf, float) or eqx.is_array(leaf))


def _simulate(numbers: Economy, key: PRNGKeyArray, *, rest: Economy) -> Simulation:
    return eqx.combine(numbers, rest).simulate(key)


_compiled_simulate = Program(_simulate)
