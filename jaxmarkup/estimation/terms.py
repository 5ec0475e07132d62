"""The names of estimates, and the values that each kind may take."""

import math
from collections import OrderedDict
from collections.abc import Container

from jaxtyping import Array

# JAX sorts the keys of a plain dict, and the order here is the order of the printed table.
Named = OrderedDict[str, Array]
# Open intervals, by the name of an estimate up to its bracket.
ADMISSIBLE = {
    "elasticity": (-0.1, 1.5),
    "persistence": (-1.05, 1.05),
    "markup_persistence": (-1.05, 1.05),
    "demand_elasticity": (1, math.inf),
    "residual_sd": (0, math.inf),
}
MARKUP_LEVELS = {"markup", "median_markup", "median_markup_uncorrected", "mean_log_markup"}


def family(name: str) -> str:
    return name.partition("[")[0]


def counterpart(name: str, names: Container[str]) -> str | None:
    """Among the estimates of a model with no first stage, whose markups are all uncorrected."""
    return bare if (bare := name.removesuffix("_uncorrected")) in names else None


def subject(name: str) -> str:
    """What is inside the brackets, or the whole name if it has none."""
    return name.partition("[")[2][:-1] or name
