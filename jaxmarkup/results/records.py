"""Fits, bootstraps and posteriors as the records of a saved file.

A record holds results and data, and none of the solver's own coordinates, which are free to change
between releases. Whatever needs those computes them again, and checks the results.
"""

import dataclasses
from typing import Any

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.identity import kind_of, settings_of
from jaxmarkup.results.contract.joint import Rival, WeakSet
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.formats.archive import Record, Writer
from jaxmarkup.results.formats.values import encode, write_column, write_frame
from jaxmarkup.results.grouped import Grouped

GROUP_VALUES = "label", "status", "reason", "n_rows", "n_obs", "n_firms", "n_clusters"
GROUP_ARRAYS = "rows", "cluster", "influence"
DRAW_ARRAYS = "estimates", "status", "j_statistic", "switched"
PARTIAL_DRAWS = "prior", "alone", "from_others"
PANEL_FACTS = "value_labels", "ambiguous", "notes", "source", "variables"


def write_fit(fit: Grouped, writer: Writer) -> Record:
    return {
        "model": write_specification(fit.model),
        "by": fit.by,
        "cluster": fit.cluster,
        "window": encode(fit._window),
        "start": encode(fit._start),
        "weights": fit._weights,
        "versions": fit._versions,
        "warnings": list(fit._data_warnings),
        "panel": _write_panel(fit._panel, writer),
        "exclusions": write_frame(fit._exclusions, writer),
        "groups": [_write_group(group, writer) for group in fit._groups],
    }


def _write_panel(panel: Panel, writer: Writer) -> Record:
    return {
        "data": write_frame(panel._frame, writer),
        "id": panel.id,
        "time": panel.time,
        "product": panel.product,
        "frequency": panel._calendar.frequency,
        "every": panel._calendar.every,
        **{name: encode(getattr(panel, f"_{name}")) for name in PANEL_FACTS},
        "steps": [step._asdict() | {"rows": writer.array(step.rows)} for step in panel._steps],
    }


def _write_group(group: GroupFit, writer: Writer) -> Record:
    test = group.overidentification
    if isinstance(group, GroupPosterior):  # its influence follows from its draws
        group = dataclasses.replace(group, influence=group.influence[:, :0])
    return {
        **{name: encode(getattr(group, name)) for name in GROUP_VALUES},
        **{name: writer.array(getattr(group, name)) for name in GROUP_ARRAYS},
        "cluster_labels": write_column(group.cluster_labels, writer),
        "warnings": list(group.warnings),
        "verdict": list(group.verdict),
        "estimates": {name: encode(value) for name, value in group.estimates.items()},
        "overidentification": None if test is None else encode(list(test)),
        "tests": {name: encode(list(test)) for name, test in group.tests.items()},
        "rivals": [_write_rival(rival, writer) for rival in group.rivals],
        "on_revenue": group.on_revenue,
        "minima": write_frame(group.minima, writer),
        "observations": {name: writer.array(rows) for name, rows in group.observations.items()},
    }


def _write_rival(rival: Rival, writer: Writer) -> Record:
    reason, joint = rival
    record = {"reason": reason, "estimates": writer.array(joint.values)}
    if isinstance(joint, WeakSet):
        (weakness,) = joint.parts
        return record | {"weakness": [*map(writer.array, weakness)]}
    return record | {"covariance": writer.array(joint.covariance)}


def write_bootstrap(bootstrap: Grouped, writer: Writer) -> Record:
    position = {group.label: at for at, group in enumerate(bootstrap._groups)}
    return {
        "fit": write_fit(bootstrap, writer),
        "statuses": list(DRAW_STATUSES),
        "groups": [
            {
                "group": position[draws.fit.label],
                **{name: writer.array(getattr(draws, name)) for name in DRAW_ARRAYS},
                "error": draws.error,
            }
            for draws in bootstrap._draws
        ],
    }


def write_posterior(posterior: Grouped, fit: Grouped | None, seed: int, writer: Writer) -> Record:
    """Without a GMM fit, the posterior's own summaries take its place."""

    def sampled(group: GroupFit) -> Record | None:
        if not isinstance(group, GroupPosterior):
            return None
        record: Record = {"draws": writer.array(group.draws), "priors": group.priors}
        for name in PARTIAL_DRAWS:
            frame = getattr(group, name)
            record[name] = None if frame is None else write_frame(frame, writer)
        return record

    return {
        "fit": write_fit(fit or posterior, writer),
        "summaries": fit and [_write_group(group, writer) for group in posterior._groups],
        "seed": seed,
        "groups": [sampled(group) for group in posterior._groups],
    }


def write_specification(module: Any) -> Record:
    """A model or an economy: by name and options, or only described if it holds a user's code."""
    is_ours = type(module).__module__.startswith(("jaxmarkup.models.", "jaxmarkup.simulation."))
    options = {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}
    if is_ours and not any(map(callable, options.values())):
        return {"name": module._name, "options": {name: _plain(options[name]) for name in options}}
    record: Record = {"name": None, "kind": kind_of(module), "described": settings_of(module)}
    if isinstance(module, Estimator):
        record |= {"title": module._title, "choice": module._settings.rule}
    return record


def _plain(option: object) -> object:
    return encode(option.tolist() if hasattr(option, "tolist") else option)
