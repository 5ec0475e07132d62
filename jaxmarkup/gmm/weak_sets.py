"""Confidence sets that allow for weak instruments, in closed form.

The moments are taken as linear around the estimate. Each estimate moves along one line in the
parameters, on which the others stay at their best. On that line this is Moreira's conditional
likelihood-ratio test, with the clustered variance of the moments averaged over all of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, PyTree

from jaxmarkup.batch.mapping import each
from jaxmarkup.gmm.hypothesis import Floats
from jaxmarkup.gmm.linalg import rank, whitener
from jaxmarkup.gmm.system import MomentSystem, Parameters, Weights

# The usual rule for a first-stage F.
WEAK = 10.0
# A smaller response to the parameters is rounding error, as for a value that is imposed.
_UNMOVED = 1e-10
_ROUNDING = 1e-6  # relative
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)
_HALVINGS = 40


class Weakness(NamedTuple):
    """In coordinates in which the parameters have unit variance. Leading axes are replications."""

    loadings: Any  # by estimate and coordinate
    to_best: Any  # the step to the efficient estimate
    noise: Any  # the variances and covariances of the moments there, and of their slopes
    misfit: Any  # J
    spare: Any  # moments beyond the parameters

    def of(self, slope: Floats | Array) -> "Weakness":
        """That of values with this slope in the present ones."""
        return self._replace(loadings=slope @ self.loadings)

    def lines(self, estimates: Floats) -> "Lines":
        scale = np.linalg.norm(self.loadings, axis=-1)
        along = self.loadings / np.where(scale > _UNMOVED, scale, np.nan)[..., None]
        return Lines(
            estimates + (self.loadings * self.to_best[..., None, :]).sum(-1),
            scale,
            self.noise[..., :1, 0] * np.ones_like(scale),
            (along * self.noise[..., :1, 1:]).sum(-1),
            (along @ self.noise[..., 1:, 1:] * along).sum(-1),
            *(np.asarray(one)[..., None] * np.ones_like(scale) for one in self[3:]),
        )


def weakness(
    system: MomentSystem,
    parameters: Parameters,
    weights: Weights,
    context: PyTree,
    moment_slope: Array,
) -> Weakness:
    """That of the parameters themselves."""

    def by_cluster(point: Parameters) -> Array:
        return weights[:, None] * system.cluster_moments(point, weights, context)

    def with_slope(direction: Array) -> tuple[Array, Array]:
        found: tuple[Array, Array] = jax.jvp(by_cluster, (parameters,), (direction,))
        return found

    levels, slopes = each(with_slope, jnp.eye(len(parameters)))
    factor = whitener(levels[0].T @ levels[0])
    slope, moments = factor @ moment_slope, factor @ system.moments(parameters, context)
    to_unit = whitener(slope.T @ slope).T
    to_best = -moments @ slope @ to_unit
    slopes = jnp.tensordot(to_unit.T, slopes, 1)
    at_best = levels[0] + jnp.tensordot(to_best, slopes, 1)
    parts = (jnp.concatenate([at_best[None], slopes]) @ factor.T).reshape(1 + len(slopes), -1)
    return Weakness(
        to_unit,
        to_best,
        parts @ parts.T / rank(factor),
        jnp.maximum(moments @ moments - to_best @ to_best, 0),
        jnp.maximum(rank(factor) - len(parameters), 0),
    )


class Limits(NamedTuple):
    """Values of which the range is known beforehand, in the coordinates of a `Weakness`."""

    loadings: Floats
    room: Floats  # how far each can fall, as a negative number, and how far it can rise

    def reach(self, loadings: Floats) -> tuple[Floats, Floats]:
        """The same for other values. It is endless for one that these do not determine."""
        slopes = loadings @ np.linalg.pinv(self.loadings, _ROUNDING)
        rest = np.linalg.norm(loadings - slopes @ self.loadings, axis=1)
        determined = rest <= _ROUNDING * np.linalg.norm(loadings, axis=1)
        low, high = np.sort(slopes * self.room[:, None], axis=0).sum(-1)
        return np.where(determined, low, -np.inf), np.where(determined, high, np.inf)


class Lines(NamedTuple):
    """By estimate. At `centre + scale * t` the criterion is `misfit + t²` over the moments'
    variance, which is `level + 2 cross t + curve t²`."""

    centre: Floats
    scale: Floats
    level: Floats
    cross: Floats
    curve: Floats
    misfit: Floats
    spare: Floats

    @property
    def is_weak(self) -> Any:
        """Whether the first-stage F of the estimate's own line is low."""
        return WEAK * (1 + self.spare) * self.curve > 1

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The hull of the set. It is missing where the instruments are strong."""
        low, high = np.full((2, *self.centre.shape), np.nan)
        if (weak := self.is_weak).any():
            low[weak], high[weak] = Lines(*(field[weak] for field in self))._hull(level)
        return low, high

    @property
    def _extremes(self) -> tuple[Floats, Floats]:
        """Of the criterion. The greatest measures the instruments' strength."""
        product = np.maximum(self.level * self.curve - self.cross**2, 1e-300)
        total = self.level + self.misfit * self.curve
        larger = total + np.sqrt(np.maximum(total**2 - 4 * product * self.misfit, 0))
        return 2 * self.misfit / larger, larger / (2 * product)

    def _hull(self, level: float) -> tuple[Floats, Floats]:
        least, most = self._extremes
        low, high = (scipy.special.chdtri(df, 1 - level) for df in (1, 1 + self.spare))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            enough = _accepted(middle, most, self.spare) > level
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        bar = least + high
        # The ends solve a quadratic, whose leading term vanishes as the set loses them.
        leading, shift = 1 - bar * self.curve, bar * self.cross
        reach = np.sqrt(np.maximum(shift**2 - leading * (self.misfit - bar * self.level), 0))
        step = self.scale / np.where(leading > 0, leading, np.nan)
        return (
            np.where(leading > 0, self.centre + step * (shift - reach), -np.inf),
            np.where(leading > 0, self.centre + step * (shift + reach), np.inf),
        )


def _accepted(ratio: Floats, strength: Floats, spare: Floats) -> Floats:
    """The chance that χ²(1) / ratio + χ²(spare) / strength is below one."""
    angle, root = (1 + _NODES[:, None]) * np.pi / 4, np.sqrt(ratio)
    rest = scipy.special.chdtr(np.maximum(spare, 1), strength * np.cos(angle) ** 2)
    density = np.sqrt(2 / np.pi) * np.exp(-((root * np.sin(angle)) ** 2) / 2) * root * np.cos(angle)
    chance: Floats = np.pi / 4 * _NODE_WEIGHTS @ (density * np.where(spare > 0, rest, 1))
    return chance
