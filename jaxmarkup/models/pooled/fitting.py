"""From the groups' samples to their pooled posteriors."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxmarkup.batch.progress import progress_bar
from jaxmarkup.contract.estimator import TooSmall
from jaxmarkup.contract.group import Floats, GroupFit
from jaxmarkup.contract.sampled import GroupPosterior, summary_of
from jaxmarkup.data.panels.selection import GroupData
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.priors import laws_of
from jaxmarkup.fitting.runner import counts_of, without_estimates
from jaxmarkup.gmm.convergence import HIGHEST_R_HAT
from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.models.pooled import pooling
from jaxmarkup.models.pooled.doubts import Facts, doubts_of
from jaxmarkup.models.pooled.likelihood import purged, sums_of, without_data
from jaxmarkup.models.pooled.outcomes import Accounts, divided
from jaxmarkup.models.pooled.pooling import Alone, Together
from jaxmarkup.models.pooled.sampler import Group, Prior
from jaxmarkup.parts.production import coefficient_names
from jaxmarkup.results.doubts import with_doubts

# With fewer clusters than this for each moment, the moments' variance is mostly noise.
_CLUSTERS_PER_MOMENT = 2
_SAME_PRICES = 0.01  # the s.d. over firms of the log of the input's price over output's
_OWN_DRAWS, _FEWEST_DRAWS = 1000, 50


class Design(NamedTuple):
    logs: tuple[str, ...]  # output, the flexible inputs and capital
    shares: tuple[str, ...]
    capital_instrument: str | None
    markdown_sd: float | None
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
        spreads: Any = np.array(self.spreads)
        return Prior(laws, spreads)


class _Prepared(NamedTuple):
    position: int
    accounts: Accounts
    group: Group
    clusters: int  # in the moment conditions
    n_moments: int  # zero if they do not count
    in_money: bool  # output and the markup's input are values, up to a deflator for each period


def fit_groups(
    design: Design, groups: Sequence[GroupData], draws: int, seed: int, progress: bool | None
) -> tuple[GroupFit, ...]:
    errors: dict[int, Exception] = {}
    ready = []
    for position, group in enumerate(groups):
        try:
            ready.append(_prepared(design, position, group))
        except InputError as error:
            errors[position] = error
    # An order that the data decide, so that no draw depends on the groups' labels.
    ready.sort(key=lambda own: (-len(own.accounts.logs), *own.accounts.log_shares.round(8)))
    several, prior = len(ready) > 1, design.prior
    ticks = len(ready) + several * (pooling.WARM_UP + pooling.rounds_for(draws))
    with progress_bar("Posterior", ticks, progress) as advance:
        parts, count = [own.group for own in ready], _OWN_DRAWS if several else draws
        sampled = []
        for own, alone in zip(
            ready, pooling.sample_alone(parts, prior, seed, count, advance), strict=True
        ):
            if isinstance(alone, Exception):
                errors[own.position] = alone
            else:
                sampled.append((own, alone))
        found = [Together(alone.points, None) for _, alone in sampled]
        if len(sampled) > 1:
            parts, starts = [own.group for own, _ in sampled], [alone for _, alone in sampled]
            found = pooling.sample_together(parts, starts, prior, seed, draws, advance)
    if errors and groups[0].label is None:
        raise errors[0]
    results = {at: without_estimates(groups[at], error) for at, error in errors.items()}
    for rank, ((own, alone), together) in enumerate(zip(sampled, found, strict=True)):
        data = groups[own.position]
        results[own.position] = _posterior(design, data, own, alone, together, (seed, rank))
    return tuple(results[at] for at in range(len(groups)))


def _prepared(design: Design, position: int, data: GroupData) -> _Prepared:
    sample = data.sample
    if not len(data.rows):
        raise TooSmall("The group has no complete row. See the account of its rows.")
    for share in design.shares:
        if not (sample.values[share] > 0).any():
            raise InputError(f"No row has a positive {share}. Check that column.")
    accounts = Accounts.of(
        sample.values, design.logs, design.shares, sample.cluster, sample.weights
    )
    logs, usable, previous = accounts.logs, sample.usable, sample.previous
    reported = {text: own[data.reported] for text, own in sample.values.items()}
    second = np.where((usable & usable[previous])[:, None], logs[previous[previous]], np.nan)
    capital, earlier_capital = [logs[previous, -1], logs[:, -1]], second[:, -1]
    if design.capital_instrument is not None:
        own = sample.values[design.capital_instrument]
        capital = [own[previous]]
        earlier_capital = np.where(np.isnan(earlier_capital), np.nan, own[previous[previous]])
    instruments = np.column_stack([logs[previous, 1:-1], *capital, second[:, :-1], earlier_capital])

    log_shares, split = accounts.log_shares, np.eye(len(design.elasticities))
    if design.markdown_sd is not None:
        split = scipy.linalg.block_diag(scipy.special.softmax(log_shares)[:, None], 1.0)
        log_shares = scipy.special.logsumexp(log_shares, keepdims=True)
    columns = logs @ scipy.linalg.block_diag(1.0, split)
    effects = np.column_stack([np.ones(len(logs)), sample.dummies])
    # Each product of two columns then holds a row's weight once.
    root = np.sqrt(sample.weights[sample.cluster, None])
    by_row = np.hstack([columns, columns[previous]]), instruments, effects
    both, valid, removed = ((root * part)[usable] for part in by_row)
    sums = sums_of(both, valid, removed, sample.cluster[usable])
    clusters, n_moments = sample.count_clusters(usable), int((sums.idle == 0).sum())
    if clusters < _CLUSTERS_PER_MOMENT * len(sums.idle):
        sums, n_moments = without_data(sums), 0
    rest: Any = log_shares, split
    own_rows = Accounts.of(
        reported, design.logs, design.shares, sample.cluster[data.reported], sample.weights
    )
    prices = logs[:, -2] - logs[:, 0] - np.log(accounts.shares[:, -1])
    known = np.isfinite(prices)
    spare = known.sum() > 2 * effects.shape[1]
    in_money = bool(spare and purged(prices[known], effects[known]).std() < _SAME_PRICES)
    return _Prepared(position, own_rows, Group(sums, *rest), clusters, n_moments, in_money)


def _posterior(
    design: Design,
    data: GroupData,
    own: _Prepared,
    alone: Alone,
    together: Together,
    stream: tuple[int, int],
) -> GroupPosterior:
    names, (points, from_others) = design.elasticities, together

    def table(points: Floats) -> pd.DataFrame:
        flat = points.reshape(-1, points.shape[-1])
        elasticities = flat[:, :-1] @ np.transpose(own.group.split)
        if design.markdown_sd is not None:
            # All groups get the same draws, since an assumption does not average out over them.
            levels = (np.random.default_rng(stream[0]).permutation(len(flat)) + 0.5) / len(flat)
            log_markdown = design.markdown_sd * scipy.special.ndtri(levels)
            elasticities = divided(elasticities, own.accounts.log_shares, log_markdown)
        random = np.random.default_rng([*stream, 1])
        return pd.DataFrame(own.accounts.estimates(names, elasticities, flat[:, -1], random))

    frame, main = table(points), [*names, "returns_to_scale", "persistence"]
    df = own.n_moments - points.shape[-1]
    prior = table(alone.prior)[main]
    partial: dict[str, Any] = {}
    if from_others is not None:
        heard = own.n_moments > 0
        partial["alone"] = table(alone.points)[main] if heard else prior
        enough = heard and len(from_others) >= _FEWEST_DRAWS
        partial["from_others"] = (
            table(from_others)[main] if enough else prior if heard else frame[main]
        )
    group = GroupPosterior(
        **counts_of(data),
        **summary_of(list(frame.columns), frame.to_numpy().reshape(*points.shape[:2], -1)),
        status="converged",
        overidentification=chi_squared(alone.lowest_criterion, df) if df > 0 else None,
        observations=own.accounts.observations(names, frame[names].to_numpy()),
        priors=design.priors,
        prior=prior,
        **partial,
    )
    if group.r_hats.max() > HIGHEST_R_HAT or not (partial or alone.settled):
        group = dataclasses.replace(group, status="not_converged")
    facts = Facts(own.clusters, own.n_moments > 0, design.markdown_sd is not None, own.in_money)
    return with_doubts(group, list(doubts_of(group, facts)))
