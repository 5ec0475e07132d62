"""Per-row values in each bootstrap draw, for statistics that are computed after the fit."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmarkup.batch.chunks import plan
from jaxmarkup.batch.draws import stream_of
from jaxmarkup.contract.group import Floats
from jaxmarkup.contract.verdict import chosen_grades
from jaxmarkup.errors import InputError
from jaxmarkup.estimation import compiled
from jaxmarkup.results.draws import GroupDraws
from jaxmarkup.results.fit import Bootstrap, Fit, split_result
from jaxmarkup.results.resampling import problem_for_draws

_MEMORY = 5e8
_WIDEST_CHUNK = 32


class Rows(NamedTuple):
    """For every row of the panel. One outside the estimated groups has NaN, and weight one."""

    weights: Floats
    values: Mapping[str, Floats]


def rows_with(fit: Fit, verdicts: str | Sequence[str] | None) -> NDArray[np.bool_]:
    """The panel's rows whose group has one of the verdicts; by default, any."""
    grades = chosen_grades(verdicts)
    rows = np.asarray(fit._verdicts().isin(grades))
    if verdicts is not None and not rows.any():
        found = Counter(group.verdict.grade for group in fit._groups)
        listed = ", ".join(f"{count} {grade}" for grade, count in found.items())
        raise InputError(
            f"No group is {' or '.join(grades)} (there are {listed}). Add to verdicts, or see "
            "next_step in the fit's groups()."
        )
    return rows


def not_sound(fit: Fit) -> NDArray[np.bool_]:
    """The panel's rows whose estimates come from a group that is not sound."""
    return np.asarray(fit._verdicts() != "sound")


def evaluate(
    result: Fit | Bootstrap, names: Sequence[str], statistic: Callable[[Rows], Floats]
) -> tuple[Floats, Floats | None]:
    """A statistic of the named per-row values at the estimate, and in any bootstrap draws."""
    fit, bootstrap = split_result(result)
    values = fit._by_row()
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"This fit has no {missing[0]!r} for its rows. It has {', '.join(values) or 'nothing'}."
        )
    estimate = statistic(Rows(np.ones(len(fit._panel)), values))
    if bootstrap is None:
        return estimate, None
    return estimate, np.array([statistic(rows) for rows in _row_draws(bootstrap, tuple(names))])


def _row_draws(bootstrap: Bootstrap, names: tuple[str, ...]) -> Iterator[Rows]:
    n_rows = len(bootstrap.fit._panel)
    size = plan(bootstrap.n_draws, 8 * n_rows * (len(names) + 20), _MEMORY, _WIDEST_CHUNK)[0]
    sources = [_source(bootstrap, draws, names) for draws in bootstrap._groups]
    for first in range(0, bootstrap.n_draws, size):
        indices = np.minimum(np.arange(first, first + size), bootstrap.n_draws - 1)
        weights = np.ones((size, n_rows))
        values = {name: np.full((size, n_rows), np.nan) for name in names}
        for draws, chunk in zip(
            bootstrap._groups, [source(indices) for source in sources], strict=True
        ):
            rows, (own_weights, own_values) = draws.fit.rows, jax.device_get(chunk)
            weights[:, rows] = own_weights[:, draws.fit.cluster]
            for name in names:
                values[name][:, rows] = own_values[name][:, draws.fit.resumable.reported]
        for position in range(min(size, bootstrap.n_draws - first)):
            yield Rows(weights[position], {name: values[name][position] for name in names})


def _source(
    bootstrap: Bootstrap, draws: GroupDraws, names: tuple[str, ...]
) -> Callable[..., object]:
    restart = draws.fit.resumable
    problem = problem_for_draws(bootstrap.fit.model, restart)
    return lambda indices: compiled.observe_chunk(
        problem,
        restart.sample.weights,
        draws.points[indices],
        stream_of(bootstrap.seed, restart.stream),
        indices,
        names=names,
        scheme=bootstrap.weights,
        brief=restart.brief,
    )
