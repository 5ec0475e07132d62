"""Fits and bootstraps as records.

A record holds results and data, and none of the solver's own coordinates, which are free to change
between releases. Whatever needs those computes them again, and checks the results.
"""

import dataclasses
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from jaxmarkup.data.panel import Panel
from jaxmarkup.errors import EstimationError, JaxmarkupWarning
from jaxmarkup.estimation import doubts
from jaxmarkup.estimation.bootstrap import Bootstrap, GroupDraws
from jaxmarkup.estimation.fit import Fit
from jaxmarkup.estimation.group import Floats, GroupFit, Restart
from jaxmarkup.estimation.model import Model
from jaxmarkup.estimation.residuals import Residuals
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.estimation.verdict import UNJUDGED, Verdict, from_warning
from jaxmarkup.gmm.hypothesis import ChiSquared
from jaxmarkup.storage.archive import Reader, Writer
from jaxmarkup.storage.specifications import read_model, write_specification
from jaxmarkup.storage.values import (
    decode,
    encode,
    read_column,
    read_frame,
    write_column,
    write_frame,
)

Record = dict[str, Any]

_GROUP_VALUES = "label", "status", "reason", "n_rows", "n_obs", "n_firms", "n_clusters"
_GROUP_ARRAYS = "rows", "cluster", "influence"
_PANEL_FACTS = "value_labels", "ambiguous", "notes", "source"
_SAME = 1e-5


def write_fit(fit: Fit, writer: Writer) -> Record:
    return {
        "model": write_specification(fit.model),
        "by": fit.by,
        "cluster": fit.cluster,
        "window": encode(fit._window),
        "start": encode(fit._start),
        "versions": fit._versions,
        "warnings": list(fit._data_warnings),
        "panel": _write_panel(fit._panel, writer),
        "exclusions": write_frame(fit._exclusions, writer),
        "groups": [_write_group(group, writer) for group in fit._groups],
    }


def read_fit(record: Record, reader: Reader, model: Model | None) -> Fit:
    @cache
    def again() -> Fit:
        return fit._refit(fit.model, fit._start)

    def restart(position: int) -> Restart:
        saved = fit._groups[position]
        found = again()[saved.label]._groups[0]
        now, before = [
            [own.estimates.get(name, np.inf) for name in saved.estimates] for own in (found, saved)
        ]
        _require_same(np.isclose(now, before, rtol=_SAME, atol=_SAME, equal_nan=True).all())
        return found.resumable

    groups = [
        _read_group(own, reader, partial(restart, at)) for at, own in enumerate(record["groups"])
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
        dict(record["versions"]),
    )
    return fit


def _with_verdict(model: Model, group: GroupFit, earlier: Any) -> GroupFit:
    """Version 1 has no verdicts. They follow from the results, whose warnings stay as saved."""
    if group.reason:
        return dataclasses.replace(group, verdict=from_warning("failed", group.reason))
    judged = doubts.judged(model, group, Residuals.of(group, None, earlier), [])
    return dataclasses.replace(group, verdict=judged.verdict)


def _require_same(same: Any) -> None:
    if not same:
        raise EstimationError(
            "This needs the model solved again, and that does not give the saved results: the "
            "model or this release differs. The saved results stay readable; fit again to go on."
        )


def _write_panel(panel: Panel, writer: Writer) -> Record:
    return {
        "data": write_frame(panel._frame, writer),
        "id": panel.id,
        "time": panel.time,
        "product": panel.product,
        "frequency": panel._calendar.frequency,
        "every": panel._calendar.every,
        **{name: encode(getattr(panel, f"_{name}")) for name in _PANEL_FACTS},
    }


def _read_panel(record: Record, reader: Reader) -> Panel:
    keys = {name: record[name] for name in ("id", "time", "product", "frequency", "every")}
    panel = Panel(read_frame(record["data"], reader), **keys)
    for name in _PANEL_FACTS:
        setattr(panel, f"_{name}", decode(record[name]))
    return panel


def _write_group(group: GroupFit, writer: Writer) -> Record:
    test = group.overidentification
    return {
        **{name: encode(getattr(group, name)) for name in _GROUP_VALUES},
        **{name: writer.array(getattr(group, name)) for name in _GROUP_ARRAYS},
        "cluster_labels": write_column(group.cluster_labels, writer),
        "warnings": list(group.warnings),
        "verdict": list(group.verdict),
        "estimates": {name: encode(value) for name, value in group.estimates.items()},
        "overidentification": None if test is None else encode(list(test)),
        "tests": {name: encode(list(own)) for name, own in group.tests.items()},
        "minima": write_frame(group.minima, writer),
        "observations": {name: writer.array(own) for name, own in group.observations.items()},
    }


def _read_group(record: Record, reader: Reader, restart: Callable[[], Restart]) -> GroupFit:
    test = decode(record["overidentification"])
    return GroupFit(
        **{name: decode(record[name]) for name in _GROUP_VALUES},
        **{name: reader.array(record[name]) for name in _GROUP_ARRAYS},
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


def write_bootstrap(bootstrap: Bootstrap, writer: Writer) -> Record:
    position = {id(group): at for at, group in enumerate(bootstrap.fit._groups)}
    return {
        "fit": write_fit(bootstrap.fit, writer),
        "draws": bootstrap.n_draws,
        "seed": bootstrap.seed,
        "weights": bootstrap.weights,
        "statuses": list(DRAW_STATUSES),
        "groups": [
            {
                "group": position[id(own.fit)],
                "estimates": writer.array(own.estimates),
                "status": writer.array(own.status),
                "j_statistic": writer.array(own.j_statistic),
                "switched": writer.array(own.switched),
                "error": own.error,
            }
            for own in bootstrap._groups
        ],
    }


def read_bootstrap(record: Record, reader: Reader, model: Model | None) -> Bootstrap:
    fit = read_fit(record["fit"], reader, model)
    codes = np.array([DRAW_STATUSES.index(name) for name in record["statuses"]])

    @cache
    def again() -> Bootstrap:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JaxmarkupWarning)
            return fit.bootstrap(record["draws"], seed=record["seed"], weights=record["weights"])

    def parameters(position: int) -> Floats:
        saved, found = groups[position], again()._groups[position]
        # Rounding may end a draw with no root elsewhere, or tip a rare one into another basin.
        close = np.isclose(found.estimates, saved.estimates, _SAME, _SAME, equal_nan=True).all(1)
        _require_same((close | (saved.status != 0)).mean() >= 0.99)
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
    return Bootstrap(fit, tuple(groups), record["draws"], record["seed"], record["weights"])
