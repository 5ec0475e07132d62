"""Fits, bootstraps and posteriors as the records of a saved file.

A record holds results and data, and none of the solver's own coordinates, which are free to change
between releases. Whatever needs those computes them again, and checks the results.
"""

import dataclasses
from typing import Any

from jaxmarkup.contract.estimator import Estimator
from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.identity import kind_of, settings_of
from jaxmarkup.contract.sampled import GroupPosterior
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.formats.archive import Writer
from jaxmarkup.formats.values import encode, write_column, write_frame
from jaxmarkup.results.draws import Resampled
from jaxmarkup.results.grouped import Grouped

Record = dict[str, Any]
GROUP_VALUES = "label", "status", "reason", "n_rows", "n_obs", "n_firms", "n_clusters"
GROUP_ARRAYS = "rows", "cluster", "influence"
PARTIAL_DRAWS = "prior", "alone", "from_others"
PANEL_FACTS = "value_labels", "ambiguous", "notes", "source"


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
        "tests": {name: encode(list(own)) for name, own in group.tests.items()},
        "minima": write_frame(group.minima, writer),
        "observations": {name: writer.array(own) for name, own in group.observations.items()},
    }


def write_bootstrap(fit: Grouped, bootstrap: Resampled, writer: Writer) -> Record:
    position = {id(group): at for at, group in enumerate(fit._groups)}
    return {
        "fit": write_fit(fit, writer),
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


def write_posterior(posterior: Grouped, fit: Grouped | None, seed: int, writer: Writer) -> Record:
    """Without a GMM fit, the posterior's own summaries take its place."""

    def sampled(group: GroupFit) -> Record | None:
        if not isinstance(group, GroupPosterior):
            return None
        return {
            "draws": writer.array(group.draws),
            "priors": group.priors,
            **{
                name: None if (own := getattr(group, name)) is None else write_frame(own, writer)
                for name in PARTIAL_DRAWS
            },
        }

    return {
        "fit": write_fit(fit or posterior, writer),
        "summaries": fit and [_write_group(group, writer) for group in posterior._groups],
        "seed": seed,
        "groups": [sampled(group) for group in posterior._groups],
    }


def write_specification(module: Any) -> dict[str, Any]:
    """A model or an economy: by name and options, or only described if it holds a user's code."""
    own_kind = type(module).__module__.startswith(("jaxmarkup.models.", "jaxmarkup.simulation."))
    options = {own.name: getattr(module, own.name) for own in dataclasses.fields(module)}
    if own_kind and not any(map(callable, options.values())):
        plain = {
            name: getattr(own, "tolist", lambda own=own: own)() for name, own in options.items()
        }
        return {
            "name": module._name,
            "options": {name: encode(own) for name, own in plain.items()},
        }
    more = (
        {"title": module._title, "choice": module.choice} if isinstance(module, Estimator) else {}
    )
    return {"name": None, "kind": kind_of(module), "described": settings_of(module), **more}
