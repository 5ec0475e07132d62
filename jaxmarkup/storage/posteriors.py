"""Posteriors from their records."""

import dataclasses
import warnings
from functools import cache, partial

import numpy as np

from jaxmarkup.analysis.accounts.records import read_headline, read_paths
from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.errors import JaxmarkupWarning
from jaxmarkup.models.accounts.industry import Industry
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results.contract.group import Floats, GroupFit
from jaxmarkup.results.contract.sampled import GroupPosterior, summary_of
from jaxmarkup.results.fit import Fit
from jaxmarkup.results.formats.archive import Reader, Record
from jaxmarkup.results.formats.values import read_frame
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.records import PARTIAL_DRAWS
from jaxmarkup.storage.fits import read_fit, read_group, require_same
from jaxmarkup.storage.pooled_markups import PooledMarkups

# Rounding can send a sampler down another path, so new draws need only match to this many s.d.
_SAME = 0.5


def read_posterior(record: Record, reader: Reader, model: Model | None) -> Posterior:
    fit, seed = read_fit(record["fit"], reader, model), record["seed"]
    from_fit = record["summaries"] is not None

    def group(plain: GroupFit, summary: Record | None, sampled: Record | None) -> GroupFit:
        if summary is not None:
            plain = dataclasses.replace(read_group(summary, reader, None), restart=plain.restart)
        if sampled is None:
            return plain
        fields = vars(plain) | summary_of(list(plain.estimates), reader.array(sampled["draws"]))
        fields |= {"estimates": plain.estimates, "priors": sampled["priors"]}
        for name in PARTIAL_DRAWS:
            fields[name] = sampled[name] and read_frame(sampled[name], reader)
        saved = GroupPosterior(**fields)
        if not from_fit:
            return dataclasses.replace(saved, restart=None)
        return dataclasses.replace(saved, points=cache(partial(_points, fit, saved, seed)))

    summaries = record["summaries"] or [None] * len(fit._groups)
    groups = tuple(map(group, fit._groups, summaries, record["groups"]))
    fields: Record = fit._fields | {"_groups": groups}
    return Posterior(**fields, seed=seed, fit=fit if from_fit else None)


def _points(fit: Fit, saved: GroupPosterior, seed: int) -> Floats:
    with warnings.catch_warnings(action="ignore", category=JaxmarkupWarning):
        again = fit[saved.label].posterior(len(saved.frame), priors=saved.priors, seed=seed)
    (found,) = again._sampled
    gaps = np.abs(np.subtract([*found.estimates.values()], [*saved.estimates.values()]))
    require_same(not (gaps > _SAME * saved.std_errors + 1e-6).any())
    assert found.points is not None, "it was sampled from a fit"
    return found.points()


def read_markups(record: Record, reader: Reader, model: Model | None) -> Markups:
    posterior = read_posterior(record["posterior"], reader, model)
    groups = posterior._groups
    if effective := record["effective_clusters"]:
        pairs = zip(groups, effective, strict=True)
        groups = tuple(Industry(**vars(one) | {"effective_clusters": n}) for one, n in pairs)
    fields: Record = posterior._fields | {"_groups": groups}
    kind = PooledMarkups if record["headline"] is None else Markups
    return kind(
        **fields,
        seed=posterior.seed,
        identification=record["identification"],
        _periods=reader.array(record["periods"]),
        _paths=read_paths(record, reader),
        _headline=read_headline(record, reader),
    )
