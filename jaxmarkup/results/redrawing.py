"""Per-row values in each bootstrap or posterior draw, for statistics made after the fit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmarkup.batch.chunks import Indices
from jaxmarkup.batch.draws import stream_of
from jaxmarkup.batch.plans import capacity, plan
from jaxmarkup.data.panels.weights import row_weights
from jaxmarkup.errors import InputError
from jaxmarkup.estimation import compiled
from jaxmarkup.results import sampling
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import Floats, GroupFit, Restart
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.contract.specification import DirectlySampled
from jaxmarkup.results.draws import GroupDraws
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.fit import Bootstrap, Result
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.resampling import problem_for_draws

_MEMORY_GB = 0.5
_WIDEST_CHUNK = 32
# Of a posterior's draws, so many evenly spaced ones serve the statistics of its rows.
_POSTERIOR_DRAWS = 400

# From positions among a group's draws to its clusters' weights and its rows' values, by draw.
Source = Callable[[Indices], tuple[Floats, Mapping[str, Floats]]]


class Rows(NamedTuple):
    """For every row of the panel. One outside the estimated groups has NaN, and weight one."""

    weights: Floats
    values: Mapping[str, Floats]


Statistic = Callable[[Rows], Floats]


@runtime_checkable
class Reweighting(Protocol):
    """A model whose rows' values are a plain function of the firms' weights."""

    def _redrawn(
        self, result: Posterior, draws: Sequence[int], names: Sequence[str]
    ) -> Iterator[Rows]: ...


def survey_weights(fit: Estimates, weights: str | None = None) -> Floats:
    """By row, with zero for a missing one."""
    return np.nan_to_num(row_weights(fit._panel, weights or fit._weights))


def evaluate(
    result: Result,
    names: Sequence[str],
    statistic: Statistic,
    weights: str | None = None,
) -> tuple[Floats, Floats | None]:
    """A statistic of the named per-row values at the estimate, and in any draws.

    The rows have the survey weights of the fit, unless others are named.
    """
    values = result._by_row()
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"This fit has no {missing[0]!r} for its rows. It has {', '.join(values) or 'nothing'}."
        )
    counts = survey_weights(result, weights)
    estimate = statistic(Rows(counts, values))
    if isinstance(result, Bootstrap | Posterior):
        return estimate, in_each(statistic, counts, row_draws(result, tuple(names)))
    return estimate, None


def in_each(statistic: Statistic, counts: Floats, draws: Iterator[Rows]) -> Floats:
    return np.array([statistic(Rows(counts * drawn.weights, drawn.values)) for drawn in draws])


def row_draws(result: Bootstrap | Posterior, names: tuple[str, ...]) -> Iterator[Rows]:
    if isinstance(result, Posterior) and isinstance(result.model, Reweighting):
        yield from result.model._redrawn(result, thinned(result).tolist(), names)
        return
    n_rows, chosen = len(result._panel), np.arange(result.n_draws)
    sources: list[tuple[GroupFit, Source]]
    if isinstance(result, Bootstrap):
        bytes_each = 8 * n_rows * (len(names) + 20)
        size = plan(capacity(_MEMORY_GB), result.n_draws, bytes_each, _WIDEST_CHUNK).draws
        sources = [(draws.fit, _resampled(result, draws, names)) for draws in result._draws]
    else:
        size, chosen = sampling.CHUNK, thinned(result)
        sources = [(group, _sampled(result, group, names)) for group in result._sampled]
    for first in range(0, len(chosen), size):
        indices = chosen[np.minimum(np.arange(first, first + size), len(chosen) - 1)]
        weights = np.ones((size, n_rows))
        values = {name: np.full((size, n_rows), np.nan) for name in names}
        for group, source in sources:
            drawn_weights, drawn_values = source(indices)
            weights[:, group.rows] = drawn_weights[:, group.cluster]
            for name in names:
                values[name][:, group.rows] = drawn_values[name]
        for position in range(min(size, len(chosen) - first)):
            yield Rows(weights[position], {name: values[name][position] for name in names})


def _resampled(bootstrap: Bootstrap, draws: GroupDraws, names: tuple[str, ...]) -> Source:
    restart = draws.fit.resumable
    problem = problem_for_draws(bootstrap.fit.model, [restart])

    def source(indices: Indices) -> tuple[Floats, dict[str, Floats]]:
        weights, values = jax.device_get(
            compiled.observe_chunk(
                problem,
                restart.sample.weights,
                draws.points[indices],
                stream_of(bootstrap.seed, restart.stream),
                indices,
                names=tuple(restart.placeholders[name] for name in names),
                scheme=bootstrap.weights,
                brief=restart.brief,
            )
        )
        return weights, _reported(values, restart, names)

    return source


def _sampled(posterior: Posterior, group: GroupPosterior, names: tuple[str, ...]) -> Source:
    if isinstance(model := posterior.model, DirectlySampled):
        values = model._rows_of(posterior._panel, group)
        return lambda indices: (
            firm_weights(group, posterior.seed, indices),
            values(indices, names),
        )
    assert isinstance(model, Estimator) and group.points is not None, "it was sampled from a fit"
    restart, points = group.resumable, group.points()
    problem, stream = restart.problem(model), stream_of(posterior.seed, restart.stream)
    table = sampling.surveyed(problem, restart, tuple(group.priors))[1]

    def source(indices: Indices) -> tuple[Floats, dict[str, Floats]]:
        *_, weights, values = sampling.derived(problem, table, restart, points, stream, indices)
        return weights, _reported(values, restart, names)

    return source


def _reported(
    values: Mapping[str, Floats], restart: Restart, names: Sequence[str]
) -> dict[str, Floats]:
    return {name: values[restart.placeholders[name]][:, restart.reported] for name in names}


def thinned(posterior: Posterior) -> NDArray[np.int64]:
    count = min(posterior.n_draws, _POSTERIOR_DRAWS)
    return np.arange(count) * posterior.n_draws // count


def firm_weights(group: GroupFit, seed: int, indices: Indices) -> Floats:
    """Dirichlet weights by draw and cluster, since another survey would hold other firms."""
    stream = stream_of(seed, str(group.label))
    gaps = np.array(
        [
            np.random.default_rng([*stream, index]).exponential(size=group.n_clusters)
            for index in indices
        ]
    )
    weights: Floats = gaps / gaps.mean(1, keepdims=True)
    return weights
