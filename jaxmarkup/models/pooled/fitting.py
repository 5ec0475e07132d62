"""From the groups' samples to their pooled posteriors."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxmarkup.batch.progress import progress_bar
from jaxmarkup.data.panels.sample import Shape, shared_shapes
from jaxmarkup.data.panels.selection import GroupData
from jaxmarkup.errors import InputError
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.priors import laws_of
from jaxmarkup.gmm.convergence import HIGHEST_R_HAT
from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.models.fitting.runner import counts_of, without_estimates
from jaxmarkup.models.parts.production import coefficient_names
from jaxmarkup.models.pooled import pooling
from jaxmarkup.models.pooled.doubts import ACCOUNTS, doubts_of, failure_of
from jaxmarkup.models.pooled.likelihood import CAPITAL_INSTRUMENT, LOGS, sums_of
from jaxmarkup.models.pooled.outcomes import Accounts
from jaxmarkup.models.pooled.pooling import Alone, Together
from jaxmarkup.models.pooled.prices import require_quantities
from jaxmarkup.models.pooled.sampler import Group, Prior
from jaxmarkup.results import advice
from jaxmarkup.results.contract.estimator import TooSmall
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.sampled import GroupPosterior, summary_of
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.doubts import with_doubts

# With fewer clusters than this for each moment, the moments' variance is mostly noise.
_CLUSTERS_PER_MOMENT = 2
_OWN_DRAWS = 1000
_FEWEST_LENDERS = 2  # groups with moments, without which nothing shows how groups differ


class Design(NamedTuple):
    logs: tuple[str, ...]  # output, the flexible inputs and capital
    shares: tuple[str, ...]
    capital_instrument: str | None
    priors: dict[str, str]
    spreads: tuple[float, ...]

    @property
    def elasticities(self) -> list[str]:
        return coefficient_names(self.logs[1:], 1)

    @property
    def prior(self) -> Prior:
        """The sampler knows the inputs by position, so that one program serves any names."""
        names = {name: f"elasticity[{at}]" for at, name in enumerate(self.elasticities)}
        laws = {names.get(name, name): law for name, law in laws_of(self.priors).items()}
        return Prior(laws, np.array(self.spreads))


class _Prepared(NamedTuple):
    position: int
    accounts: Accounts
    group: Group
    clusters: int  # in the moment conditions
    n_moments: int  # zero if they do not count


def fit_groups(
    model: Specification,
    design: Design,
    groups: Sequence[GroupData],
    prices: pd.DataFrame,
    draws: int,
    seed: int,
    progress: bool | None,
) -> tuple[GroupFit, ...]:
    require_quantities(prices, design.logs[0])
    errors: dict[int, Exception] = {}
    ready = []
    shapes = shared_shapes([group.sample.shape for group in groups], compiled.ROWS_PER_COMPILATION)
    for position, (group, shape) in enumerate(zip(groups, shapes, strict=True)):
        try:
            prepared = _prepared(design, position, group, shape)
            if len(groups) > 1:  # the other groups' true prices may have hidden this one's
                require_quantities(prices.loc[[position]], design.logs[0])
            ready.append(prepared)
        except InputError as error:
            errors[position] = error
    if sum(one.n_moments > 0 for one in ready) < _FEWEST_LENDERS:
        errors |= {one.position: _too_few(groups, one) for one in ready if not one.n_moments}
        ready = [one for one in ready if one.n_moments]
    # An order that the data decide, so that no draw depends on the groups' labels.
    ready.sort(key=lambda one: (-len(one.accounts.logs), *one.accounts.log_shares.round(8)))
    results = {}
    for rank, (one, found) in enumerate(_sampled(ready, design.prior, draws, seed, progress)):
        if isinstance(found, Exception):
            errors[one.position] = found
        else:
            posterior = _posterior(design, groups[one.position], one, *found, (seed, rank))
            results[one.position] = _judged(model, posterior, one)
    if errors and groups[0].label is None:
        raise errors[0]
    results |= {at: without_estimates(groups[at], error) for at, error in errors.items()}
    return tuple(results[at] for at in range(len(groups)))


def _too_few(groups: Sequence[GroupData], small: _Prepared) -> TooSmall:
    data, needed = groups[small.position], _CLUSTERS_PER_MOMENT * len(small.group.sums.idle)
    steps = advice.more_clusters(data.label, data.sample.count_clusters(), data.n_firms)
    return TooSmall(
        f"Only {small.clusters} of the {needed} firms or clusters that are needed have two "
        "consecutive periods, and too few other groups have enough to lend an answer. "
        + advice.either(*steps, ACCOUNTS)
    )


def _sampled(
    ready: Sequence[_Prepared], prior: Prior, draws: int, seed: int, progress: bool | None
) -> list[tuple[_Prepared, tuple[Alone, Together] | Exception]]:
    if not ready:
        return []
    several = len(ready) > 1
    ticks = len(ready) + (pooling.WARM_UP + pooling.rounds_for(draws) if several else 0)
    with progress_bar("Posterior", ticks, progress) as advance:
        parts, count = [one.group for one in ready], _OWN_DRAWS if several else draws
        outcomes = pooling.sample_alone(parts, prior, seed, count, advance)
        alone = {at: one for at, one in enumerate(outcomes) if isinstance(one, Alone)}
        heard = [at for at in alone if ready[at].n_moments]
        found = {at: Together(alone[at].points, None, False) for at in heard}
        if len(heard) > 1:
            # A group without moments stays out of the chains. It would add only its priors'
            # bounds, and those of many such groups would squeeze the common centre.
            lenders, starts = [parts[at] for at in heard], [alone[at] for at in heard]
            points, states = pooling.sample_together(lenders, starts, prior, seed, draws, advance)
            sampled = dict(zip(heard, points, strict=True))
            random = np.random.default_rng([seed, 2])
            for at in alone:
                others = pooling.predicted(parts[at], prior, states, random)
                if (chosen := sampled.get(at, others)) is not None:
                    found[at] = Together(chosen, others, True)

    def result(at: int, outcome: Alone | Exception) -> tuple[Alone, Together] | Exception:
        if isinstance(outcome, Exception):
            return outcome
        if at in found:
            return outcome, found[at]
        return InputError(
            "The group has too few firms of its own, and with its shares the other groups' "
            "markups lie outside the priors' bounds. Check the shares' units, or use larger groups."
        )

    return [(ready[at], result(at, outcome)) for at, outcome in enumerate(outcomes)]


def _prepared(design: Design, position: int, data: GroupData, shape: Shape) -> _Prepared:
    sample = data.sample
    if not len(data.rows):
        raise TooSmall("The group has no complete row. See the account of its rows.")
    for share in design.shares:
        if not (sample.values[share] > 0).any():
            raise InputError(f"No row has a positive {share}. Check that column.")
    accounts = Accounts.of(
        sample.values, design.logs, design.shares, sample.cluster, sample.weights
    )
    values = {LOGS: accounts.logs}
    if design.capital_instrument is not None:
        values[CAPITAL_INSTRUMENT] = sample.values[design.capital_instrument]
    sums = jax.device_get(sums_of(sample._replace(values=values).padded(shape), brief=True))
    clusters, n_moments = sample.count_clusters(sample.usable), int((sums.idle == 0).sum())
    if clusters < _CLUSTERS_PER_MOMENT * len(sums.idle):
        sums, n_moments = sums.without_data(), 0
    reported = Accounts.of(
        {text: column[data.reported] for text, column in sample.values.items()},
        design.logs,
        design.shares,
        sample.cluster[data.reported],
        sample.weights,
    )
    return _Prepared(position, reported, Group(sums, accounts.log_shares), clusters, n_moments)


def _posterior(
    design: Design,
    data: GroupData,
    prepared: _Prepared,
    alone: Alone,
    together: Together,
    stream: tuple[int, int],
) -> GroupPosterior:
    names, points = design.elasticities, together.points

    def table(points: Floats) -> pd.DataFrame:
        flat = points.reshape(-1, points.shape[-1])
        random = np.random.default_rng([*stream, 1])
        return pd.DataFrame(prepared.accounts.estimates(names, flat[:, :-1], flat[:, -1], random))

    frame, main = table(points), [*names, "returns_to_scale", "persistence"]
    df = prepared.n_moments - points.shape[-1]
    prior = table(alone.prior)[main]
    by_itself = from_others = None
    if together.pooled:
        by_itself = table(alone.points)[main] if prepared.n_moments else prior
        from_others = prior if together.from_others is None else table(together.from_others)[main]
    group = GroupPosterior(
        **counts_of(data),
        **summary_of(list(frame.columns), frame.to_numpy().reshape(*points.shape[:2], -1)),
        status="converged",
        overidentification=chi_squared(alone.lowest_criterion, df) if df > 0 else None,
        observations=prepared.accounts.observations(names, frame[names].to_numpy()),
        priors=design.priors,
        prior=prior,
        alone=by_itself,
        from_others=from_others,
    )
    if group.r_hats.max() > HIGHEST_R_HAT or not (together.pooled or alone.settled):
        return dataclasses.replace(group, status="not_converged")
    return group


def _judged(model: Specification, group: GroupPosterior, prepared: _Prepared) -> GroupFit:
    if (failure := failure_of(group)) is not None:
        status = "failed" if group.status == "converged" else group.status
        return group.failed(status, failure.verdict)
    doubts = doubts_of(model, group, prepared.clusters, prepared.n_moments > 0)
    return with_doubts(group, list(doubts))
