"""Cutting a group into rolling windows of periods."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxmarkup.data.panels.sample import Sample, recoded


def windows(
    periods: NDArray[np.int64], first: int, last: int, width: int, step: int
) -> Iterator[tuple[int, NDArray[np.bool_], NDArray[np.bool_]]]:
    """Each window's first period, its rows, and those of them whose results it reports.

    A row is reported by the window whose middle is nearest. The last window ends at `last`.
    """
    starts = np.unique([*range(first, last - width + 2, step), last - width + 1])
    middles = starts + (width - 1) / 2
    nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, periods)
    for position, start in enumerate(starts):
        inside = (start <= periods) & (periods < start + width)
        yield int(start), inside, (nearest == position)[inside]


def restricted(sample: Sample, inside: NDArray[np.bool_], uses_lag: bool) -> Sample:
    """The sample's rows in a window. Its clusters stay the group's, so that windows share draws."""
    usable = (sample.usable & inside[sample.previous])[inside]
    dummies = sample.dummies[inside]
    return sample._replace(
        values={text: column[inside] for text, column in sample.values.items()},
        dummies=dummies[:, dummies.any(0)],
        effects=None if sample.effects is None else recoded(sample.effects[inside].T),
        usable=usable,
        previous=np.arange(len(usable)) - (usable & uses_lag),
        firm=np.unique(sample.firm[inside], return_inverse=True)[1],
        **{
            name: getattr(sample, name)[inside]
            for name in ("present", "last_of_firm", "before_end", "cluster")
        },
    )
