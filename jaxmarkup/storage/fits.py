"""Fits and bootstraps from their records, of any version."""

import dataclasses
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from jaxmarkup.contract.group import Floats, GroupFit, Restart
from jaxmarkup.contract.residuals import Residuals
from jaxmarkup.contract.verdict import UNJUDGED, Verdict, from_warning
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.selection import FIRST_RULES
from jaxmarkup.data.panels.steps import Step
from jaxmarkup.errors import EstimationError, JaxmarkupWarning
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.fitting.model import Model
from jaxmarkup.formats.archive import Reader, Record
from jaxmarkup.formats.values import (
    decode,
    read_column,
    read_frame,
)
from jaxmarkup.gmm.hypothesis import ChiSquared
from jaxmarkup.results import doubts
from jaxmarkup.results.draws import GroupDraws
from jaxmarkup.results.fit import Bootstrap, Fit
from jaxmarkup.results.records import GROUP_ARRAYS, GROUP_VALUES, PANEL_FACTS
from jaxmarkup.storage.specifications import read_model

_SAME = 1e-5


def read_fit(record: Record, reader: Reader, model: Model | None) -> Fit:
    @cache
    def again() -> Fit:
        return fit._refit(fit.model, fit._start)

    def restart(position: int) -> Restart:
        saved = fit._groups[position]
        found = again()[saved.label]._groups[0]
        if found.status == saved.status == "not_converged":  # only the saved one has estimates
            return found.resumable
        start = {name: saved.estimates.get(name, np.nan) for name in fit.model._start_names}
        if not _same(found, saved) and start and np.isfinite([*start.values()]).all():
            # This release's search may choose another minimum, but the saved one is still there.
            found = fit._refit(fit.model, start)[saved.label]._groups[0]
        require_same(_same(found, saved))
        return found.resumable

    groups = [
        read_group(own, reader, partial(restart, at)) for at, own in enumerate(record["groups"])
    ]
    model = read_model(record["model"], reader.version, model)
    panel = _read_panel(record["panel"], reader)
    if reader.version == 1:
        earlier = panel._earlier_rows(1)
        groups = [_with_verdict(model, group, earlier) for group in groups]
    fit: Fit = Fit(
        model,
        tuple(groups),
        panel,
        read_frame(record["exclusions"], reader),
        tuple(record["warnings"]),
        record["by"],
        record["cluster"],
        decode(record["window"]),
        decode(record["start"]),
        record.get("weights"),
        dict(record["versions"]),
    )
    return fit


def _with_verdict(model: Model, group: GroupFit, earlier: Any) -> GroupFit:
    """Version 1 has no verdicts. They follow from the results, whose warnings stay as saved."""
    if group.reason:
        return dataclasses.replace(group, verdict=from_warning("failed", group.reason))
    judged = doubts.judged(model, group, Residuals.of(group, None, earlier), [])
    return dataclasses.replace(group, verdict=judged.verdict)


def _same(found: GroupFit, saved: GroupFit) -> bool:
    now = [found.estimates.get(name, np.inf) for name in saved.estimates]
    return bool(np.isclose(now, [*saved.estimates.values()], _SAME, _SAME, equal_nan=True).all())


def require_same(same: Any) -> None:
    if not same:
        raise EstimationError(
            "This needs the model solved again, and that does not give the saved results: the "
            "model or this release differs. The saved results stay readable; fit again to go on."
        )


def _read_panel(record: Record, reader: Reader) -> Panel:
    keys = {name: record[name] for name in ("id", "time", "product", "frequency", "every")}
    steps = [Step(**own | {"rows": reader.array(own["rows"])}) for own in record.get("steps", ())]
    panel = Panel._with_duplicates(read_frame(record["data"], reader), **keys)._after(steps)
    panel._saved = True
    for name in PANEL_FACTS:
        setattr(panel, f"_{name}", decode(record[name]))
    if reader.version == 1:
        panel._source = {**panel._source, FIRST_RULES: "those of format version 1"}
    return panel


def read_group(record: Record, reader: Reader, restart: Callable[[], Restart] | None) -> GroupFit:
    test = decode(record["overidentification"])
    return GroupFit(
        **{name: decode(record[name]) for name in GROUP_VALUES},
        **{name: reader.array(record[name]) for name in GROUP_ARRAYS},
        cluster_labels=read_column(record["cluster_labels"], reader).to_numpy(),
        warnings=tuple(record["warnings"]),
        verdict=Verdict(*record["verdict"]) if reader.version > 1 else UNJUDGED,
        estimates={name: decode(value) for name, value in record["estimates"].items()},
        overidentification=None if test is None else ChiSquared(*test),
        tests={name: ChiSquared(*decode(own)) for name, own in record["tests"].items()},
        minima=read_frame(record["minima"], reader),
        observations={name: reader.array(own) for name, own in record["observations"].items()},
        restart=restart if record["estimates"] else None,
    )


def read_bootstrap(record: Record, reader: Reader, model: Model | None) -> Bootstrap:
    fit = read_fit(record["fit"], reader, model)
    codes = np.array([DRAW_STATUSES.index(name) for name in record["statuses"]])

    @cache
    def again() -> Bootstrap:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JaxmarkupWarning)
            return fit.bootstrap(record["draws"], seed=record["seed"], weights=record["weights"])

    def parameters(position: int) -> Floats:
        saved, found = groups[position], again()._draws[position]
        # Rounding may end a draw with no root elsewhere, or tip a rare one into another basin.
        close = np.isclose(found.estimates, saved.estimates, _SAME, _SAME, equal_nan=True).all(1)
        require_same((close | (saved.status != 0)).mean() >= 0.99)
        return found.points

    groups: list[GroupDraws] = [
        GroupDraws(
            fit._groups[own["group"]],
            reader.array(own["estimates"]),
            cache(partial(parameters, position)),
            codes[reader.array(own["status"])],
            reader.array(own["j_statistic"]),
            reader.array(own["switched"])
            if reader.version > 1
            else np.zeros(record["draws"], bool),
            own["error"],
        )
        for position, own in enumerate(record["groups"])
    ]
    fields = {**fit._fields, "_draws": tuple(groups), "n_draws": record["draws"]}
    return Bootstrap(**fields, seed=record["seed"], weights=record["weights"], fit=fit)
