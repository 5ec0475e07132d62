"""Whether a residual lasts from one period to the next."""

from types import ModuleType
from typing import Any, NamedTuple

# With a lower autocorrelation than this, too little productivity is left in a residual to matter.
_HARMLESS = 0.15
_ONE_PERCENT = 2.33


class Lasting(NamedTuple):
    autocorrelation: Any
    z: Any  # over its clustered standard error

    @property
    def is_clear(self) -> Any:
        return (self.autocorrelation > _HARMLESS) & (self.z > _ONE_PERCENT)


def lasting_part(now: Any, before: Any, cluster: Any, arrays: ModuleType) -> Lasting:
    """`arrays` is NumPy or `jax.numpy`."""
    both = arrays.isfinite(now + before)
    count = arrays.maximum(both.sum(), 1)

    def centred(values: Any) -> Any:
        return arrays.where(both, values - arrays.where(both, values, 0).sum() / count, 0)

    now, before = centred(now), centred(before)
    total, spread = now @ before, arrays.sqrt((now @ now) * (before @ before))
    # JAX must know the length, and there are no more clusters than rows.
    size = {"length": len(cluster)} if "jax" in arrays.__name__ else {}
    noise = arrays.linalg.norm(arrays.bincount(cluster, centred(now * before), **size))
    # An exact fit leaves rounding error, which may look like anything.
    return Lasting(total / arrays.maximum(spread, 1e-12), total / arrays.maximum(noise, 1e-12))
