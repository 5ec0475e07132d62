"""The groups of a simulated survey, such as its industries, each as a panel of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmarkup.batch.plans import alike
from jaxmarkup.data.panels.sample import shared_shapes
from jaxmarkup.errors import InputError
from jaxmarkup.simulation.economies.base import Simulation

Label = int | float | None

_MOST_GROUPS = 1000
# Groups get a further shape, and so a program, if that spares this share of the survey's size.
_WORTH = 0.25


class Bucket(NamedTuple):
    """Groups of one padded size. Without groups, there is one for the whole panel."""

    labels: tuple[Label, ...]
    lines: int  # firms, or their products


def buckets_of(panels: Sequence[Simulation], by: str | None) -> tuple[Bucket, ...]:
    """From the first panels, which show whether the seed decides where a firm belongs."""
    n_lines = len(panels[0].observed)
    if by is None:
        return (Bucket((None,), n_lines),)
    if not isinstance(by, str) or by not in panels[0].columns:
        raise InputError(
            f"In a study, by must be one of the economy's columns, not {by!r}. Choose from "
            f"{', '.join(panels[0].columns)}."
        )
    first, *others = (np.asarray(panel.columns[by]) for panel in panels)
    values = np.unique(first[np.asarray(panels[0].observed)])
    if len(values) > min(n_lines // 2, _MOST_GROUPS):
        raise InputError(
            f"{by} has {len(values):,} values, too many for groups. Give a column of codes, such "
            "as the industry."
        )
    labels = [int(value) if value.is_integer() else value for value in values.tolist()]
    if not all(np.array_equal(first, other) for other in others):
        return (Bucket(tuple(labels), n_lines),)
    sizes = [(int((first == value).any(1).sum()), 1, 0) for value in values]
    lines = [min(shape[0], n_lines) for shape in shared_shapes(sizes, _WORTH * n_lines)]
    return tuple(
        Bucket(tuple(labels[at] for at in members), lines[members[0]])
        for members in alike(dict(enumerate(lines)))
    )


def group_of(whole: Simulation, by: str, label: Array, lines: int) -> tuple[Simulation, Array]:
    """A group's panel, padded to so many lines, and whether they hold it."""
    inside = whole.observed & (whole.columns[by] == label)
    count = inside.any(1).sum()
    (chosen,) = jnp.nonzero(inside.any(1), size=lines, fill_value=len(inside) - 1)
    observed = inside[chosen] & (jnp.arange(lines) < count)[:, None]
    columns, latent = (
        {name: values[chosen] for name, values in series.items()}
        for series in (whole.columns, whole.latent)
    )
    owner = None
    if whole.owner is not None:
        owner = jnp.unique(whole.owner[chosen], return_inverse=True, size=lines)[1]
    truth = {name: true_value(name, value, latent, observed) for name, value in whole.truth.items()}
    return Simulation(columns, observed, truth, latent, owner), (count > 0) & (count <= lines)


def true_value(name: str, common: Array, latent: dict[str, Array], observed: Array) -> Array:
    """From the rows' true values where the economy has them; otherwise all groups share it."""
    if (column := name.removeprefix("mean_")) in latent:
        return latent[column].mean(where=observed)
    if (column := name.removeprefix("median_")) in latent:
        return jnp.nanmedian(jnp.where(observed, latent[column], jnp.nan))
    return common
