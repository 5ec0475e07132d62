"""From a fit to its audit."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxmarkup.auditing import matching
from jaxmarkup.auditing.casting import INPUTS, Cast, alternatives, cast_of
from jaxmarkup.auditing.look_alike import LookAlike
from jaxmarkup.auditing.result import LARGEST_GAP, YOURS, Audit
from jaxmarkup.auditing.threats import Threat, sized
from jaxmarkup.auditing.verdicts import as_audited
from jaxmarkup.batch.checkpoint import Folder
from jaxmarkup.batch.chunks import run_jobs
from jaxmarkup.batch.devices import Device
from jaxmarkup.batch.progress import progress_bar
from jaxmarkup.batch.tasks import Place
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Floats
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import EstimationError, InputError, JaxmarkupWarning, require_count, warn
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.options import as_tuple
from jaxmarkup.results.fit import Result, fit_of
from jaxmarkup.simulation.laboratory import monte_carlo

_FEWEST_FIRMS = 30
_USUAL_COST_SHARES = {"labor": 0.25, "materials": 0.62, "capital": 0.13}
_USUAL_MARKUP, _LOWEST_MARKUP = 1.2, 1.05
_UNUSED = 1e-4  # the elasticity of an input that the fit does not have


@as_declared
def audit(
    result: Result,
    *,
    threats: Sequence[str] = (),
    sizes: Mapping[str, float] | None = None,
    replications: int = 50,
    seed: int = 0,
    memory_gb: float | None = None,
    progress: bool | None = None,
    device: Device = None,
    client: Any = None,
    checkpoint: Folder = None,
) -> Audit:
    """How far a result could be wrong: its specification, in economies that look like its panel.

    Parameters
    ----------
    result
        That of `markups`, or a fit of a production function.
    threats
        Only these, of revenue, price-indices, unobserved-demand, noisy-capital, noisy-inputs,
        firm-effects, labor-augmenting, overhead, markdown and exit.
    sizes
        Other sizes for threats, by name.
    replications
        How many panels, for each threat and group.
    seed
        The seed of the panels.
    memory_gb, progress, device, client, checkpoint
        As in `monte_carlo`.
    """
    fit, chosen = fit_of(result), sized(as_tuple(threats), sizes or {})
    require_count("replications", replications, 2, 1_000_000)
    if fit._window is not None:
        raise InputError("An audit takes no rolling windows. Fit one window's periods alone.")
    cast = cast_of(fit)
    groups = [one for one in fit._groups if one.estimates and one.n_firms >= _FEWEST_FIRMS]
    if not groups or np.ptp(fit._panel._period[np.concatenate([one.rows for one in groups])]) < 2:
        raise InputError(
            f"An audit needs estimates from {_FEWEST_FIRMS} firms and three periods, whose "
            "moments it can match. Use larger groups."
        )
    layout = _Layout(fit._panel, groups)
    settings, match = _matched(cast, layout, chosen, Place(device, client), progress)
    gaps = match.assign(gap=match["gap"].abs()).groupby("case")["gap"].max().to_numpy()
    alike = np.flatnonzero((gaps.reshape(len(groups), -1) <= LARGEST_GAP).any(1))
    if not len(alike):
        worst = match[match["case"] == np.argmin(gaps)].sort_values("gap", key=abs).iloc[-1]
        raise EstimationError(
            "No simulated economy looks enough like this panel, so an audit would mislead. At "
            f"best, the {worst['moment']} of {worst['variable']} is {worst['simulated']:.2f}, "
            f"against {worst['data']:.2f}. Check the columns, trim errors, or fit narrower groups."
        )
    of_case = np.repeat(np.arange(len(groups)), len(chosen))
    kept = tuple(map(layout.grids, cast.kept.values()))
    cases = np.flatnonzero(np.isin(of_case, alike))
    with warnings.catch_warnings(action="ignore", category=JaxmarkupWarning):
        study = monte_carlo(
            LookAlike((*settings,), settings.to_numpy(), of_case, layout.patterns, kept),
            {YOURS: cast.model, **alternatives(cast)},
            replications,
            seed,
            grid={"case": cases * 1.0},
            memory_gb=memory_gb,
            progress=progress,
            device=device,
            client=client,
            checkpoint=checkpoint,
        )
    points = pd.DataFrame(
        [(group.label, name, one.size) for group in groups for name, one in chosen.items()],
        columns=["group", "threat", "size"],
    ).assign(group=pd.Series([groups[at].label for at in of_case], dtype=object), gap=gaps)
    notes = [*cast.notes]
    if any(group.on_revenue for group in groups):
        notes.append("The fit's output is evidently revenue, so that threat is a fact.")
    if fit._weights or fit.cluster:
        notes.append("The simulated firms have no survey weights, and each is its own cluster.")
    audited = {groups[at].label for at in alike}
    if left := [str(one.label) for one in fit._groups if one.label not in audited]:
        notes.append(
            f"Not audited, for want of estimates, {_FEWEST_FIRMS} firms or an economy that looks "
            f"like them: {fit.by} {', '.join(left)}."
        )
    cells = (as_audited(cell, study.models[cell.model], cast, points) for cell in study._cells)
    found = Audit(
        **vars(dataclasses.replace(study, _cells=tuple(cells))),
        _subject=fit.model._title,
        _cases=points.join(settings.assign(n_periods=layout.patterns.shape[2])).iloc[cases],
        _match=match,
        _notes=tuple(notes),
    )
    if found.warnings:
        warn("\n".join(found.warnings))
    return found


class _Layout:
    """Each group's rows by firm and period, padded to the largest group's firms."""

    def __init__(self, panel: Panel, groups: Sequence[GroupFit]) -> None:
        self.groups, self.rows = groups, np.concatenate([group.rows for group in groups])
        firms = [np.unique(panel._firm[group.rows], return_inverse=True)[1] for group in groups]
        self.n_firms = [codes.max() + 1 for codes in firms]
        period = panel._period[self.rows]
        which = np.repeat(np.arange(len(groups)), [*map(len, firms)])
        self.places = which, np.concatenate(firms), period - period.min()
        self.patterns = np.zeros([place.max() + 1 for place in self.places], bool)
        self.patterns[self.places] = True

    def grids(self, values: Floats, tails: float = 0.0) -> Floats:
        """A missing value is the group's median."""
        grids = np.full(self.patterns.shape, np.nan)
        grids[self.places] = np.where(np.isfinite(values), values, np.nan)[self.rows]
        ends = pd.DataFrame(grids.reshape(len(grids), -1).T).quantile([tails, 0.5, 1 - tails])
        low, middle, high = ends.fillna(0).to_numpy()[..., None, None]
        return np.asarray(np.where(np.isnan(grids), middle, np.clip(grids, low, high)))


def _matched(
    cast: Cast, layout: _Layout, threats: Mapping[str, Threat], place: Place, progress: bool | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The settings of each group under each threat, and a row for each case and moment."""
    nominal = isinstance(cast.model, Accounts)
    curved = (
        nominal
        or cast.model._mix_is_technology
        or getattr(cast.model, "technology", "cobb-douglas") != "cobb-douglas"
    )
    grids = [
        {name: layout.grids(x, 0.01) for name, x in part.items()}
        for part in (cast.series, cast.shares)
    ]
    cases = []
    with jax.enable_x64(True):
        for at, (group, count) in enumerate(zip(layout.groups, layout.n_firms, strict=True)):
            series, shares = ({name: x[at] for name, x in part.items()} for part in grids)
            found = matching.moments(series, shares, layout.patterns[at])
            means = {slot: float(np.exp(found["share", slot])) for slot in shares}
            truth, lines = (
                _truth(group, cast, means),
                np.arange(matching.FIRMS) * count // matching.FIRMS,
            )
            data = (
                layout.patterns[at, lines],
                np.array([*found.values()]),
                matching.tolerances([*found], count),
            )
            for threat in threats.values():
                starts = matching.starts_of(threat, truth, [*shares], curved, nominal)
                cases.append(matching.Case._make((*starts, *data)))
    job = matching.Matching(cases, series=(*cast.series,), shares=(*cast.shares,), nominal=nominal)
    with progress_bar("Matching the panel", job.count, progress) as advance:
        (outcome,) = run_jobs([job], place, None, None, advance)
    if isinstance(outcome, Exception):
        raise outcome
    settings, simulated = outcome
    rows = [
        (
            number,
            kind,
            " and ".join(names),
            *(matching.in_usual_units(kind, x) for x in (real, ours)),
            (ours - real) / unit,
        )
        for number, (case, values) in enumerate(zip(cases, simulated, strict=True))
        for (kind, *names), real, ours, unit in zip(
            found, case.target, values, np.asarray(case.tolerance), strict=True
        )
    ]
    match = pd.DataFrame(rows, columns=["case", "moment", "variable", "data", "simulated", "gap"])
    return pd.DataFrame(settings), match.fillna({"gap": np.inf})


def _truth(group: GroupFit, cast: Cast, shares: Mapping[str, float]) -> dict[str, float]:
    """The fit's technology and markup if they are plausible, and otherwise those of cost shares."""
    estimates = group.estimates
    found = {slot: estimates[f"elasticity[{text}]"] for slot, text in cast.inputs.items()}
    markup = estimates.get("median_markup", _USUAL_MARKUP)
    if not found:  # accounts, under constant returns
        markup = max(1 / sum(shares.values()), _LOWEST_MARKUP)
        found = {slot: markup * share for slot, share in shares.items()}
    elif group.verdict.grade == "implausible" or not min(found.values()) > 0.01:
        markup = max(min(_USUAL_MARKUP, 0.9 / sum(shares.values(), 1e-9)), _LOWEST_MARKUP)
        unknown = {slot: _USUAL_COST_SHARES[slot] for slot in found if slot not in shares}
        found = {slot: markup * share for slot, share in shares.items()}
        rest = max(1 - sum(found.values()), 0.05) / sum(unknown.values())
        found |= {slot: rest * usual for slot, usual in unknown.items()}
    truth = {f"{slot}_elasticity": found.get(slot, _UNUSED) for slot in INPUTS}
    return truth | {"markup": max(markup, _LOWEST_MARKUP)}
