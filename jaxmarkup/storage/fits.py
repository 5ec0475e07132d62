"""Fits and bootstraps from their records."""

import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.steps import Step
from jaxmarkup.errors import EstimationError, JaxmarkupWarning
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.gmm.hypothesis import ChiSquared
from jaxmarkup.gmm.weak_sets import Weakness
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results.contract.group import Floats, GroupFit, Restart
from jaxmarkup.results.contract.joint import Joint, Rival, WeakSet
from jaxmarkup.results.contract.verdict import UNJUDGED, Verdict
from jaxmarkup.results.draws import GroupDraws
from jaxmarkup.results.fit import Bootstrap, Fit
from jaxmarkup.results.formats.archive import Reader, Record
from jaxmarkup.results.formats.values import decode, read_column, read_frame
from jaxmarkup.results.records import GROUP_ARRAYS, GROUP_VALUES, PANEL_FACTS
from jaxmarkup.storage.older import with_verdicts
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
        read_group(group, reader, partial(restart, at)) for at, group in enumerate(record["groups"])
    ]
    model = read_model(record["model"], model)
    panel = _read_panel(record["panel"], reader)
    if any(group["verdict"] is None for group in record["groups"]):
        groups = with_verdicts(model, panel, groups)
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
        record["weights"],
        dict(record["versions"]),
    )
    return fit


def _same(found: GroupFit, saved: GroupFit) -> bool:
    now = [found.estimates.get(name, np.inf) for name in saved.estimates]
    return bool(np.isclose(now, [*saved.estimates.values()], _SAME, _SAME, equal_nan=True).all())


def require_same(same: bool) -> None:
    if not same:
        raise EstimationError(
            "This needs the model solved again, and that does not give the saved results: the "
            "model or this release differs. The saved results stay readable; fit again to go on."
        )


def _read_panel(record: Record, reader: Reader) -> Panel:
    keys = {name: record[name] for name in ("id", "time", "product", "frequency", "every")}
    steps = [Step(**step | {"rows": reader.array(step["rows"])}) for step in record["steps"]]
    panel = Panel._with_duplicates(read_frame(record["data"], reader), **keys)._after(steps)
    panel._saved = True
    for name in PANEL_FACTS:
        setattr(panel, f"_{name}", decode(record[name]))
    return panel


def read_group(record: Record, reader: Reader, restart: Callable[[], Restart] | None) -> GroupFit:
    def rival(saved: Record) -> Rival:
        estimates = dict(zip(record["estimates"], reader.array(saved["estimates"]), strict=True))
        if "weakness" in saved:
            weakness = Weakness(*map(reader.array, saved["weakness"]))
            return Rival(saved["reason"], WeakSet(estimates, (weakness,)))
        return Rival(saved["reason"], Joint(estimates, reader.array(saved["covariance"])))

    test = decode(record["overidentification"])
    return GroupFit(
        **{name: decode(record[name]) for name in GROUP_VALUES},
        **{name: reader.array(record[name]) for name in GROUP_ARRAYS},
        cluster_labels=read_column(record["cluster_labels"], reader).to_numpy(),
        warnings=tuple(record["warnings"]),
        verdict=Verdict(*record["verdict"]) if record["verdict"] else UNJUDGED,
        estimates={name: decode(value) for name, value in record["estimates"].items()},
        overidentification=None if test is None else ChiSquared(*test),
        tests={name: ChiSquared(*decode(row)) for name, row in record["tests"].items()},
        rivals=tuple(map(rival, record.get("rivals", ()))),
        on_revenue=record.get("on_revenue", False),
        minima=read_frame(record["minima"], reader),
        observations={name: reader.array(rows) for name, rows in record["observations"].items()},
        restart=restart if record["estimates"] else None,
    )


def read_bootstrap(record: Record, reader: Reader, model: Model | None) -> Bootstrap:
    fit = read_fit(record["fit"], reader, model)
    codes = np.array([DRAW_STATUSES.index(name) for name in record["statuses"]])

    @cache
    def again() -> Bootstrap:
        with warnings.catch_warnings(action="ignore", category=JaxmarkupWarning):
            return fit.bootstrap(record["draws"], seed=record["seed"], weights=record["weights"])

    def parameters(position: int) -> Floats:
        saved, found = groups[position], again()._draws[position]
        # Rounding may end a draw with no root elsewhere, or tip a rare one into another basin.
        close = np.isclose(found.estimates, saved.estimates, _SAME, _SAME, equal_nan=True).all(1)
        require_same((close | (saved.status != 0)).mean() >= 0.99)
        return found.points

    def read_draws(position: int, saved: Record) -> GroupDraws:
        switched = saved["switched"]
        return GroupDraws(
            fit._groups[saved["group"]],
            reader.array(saved["estimates"]),
            cache(partial(parameters, position)),
            codes[reader.array(saved["status"])],
            reader.array(saved["j_statistic"]),
            reader.array(switched) if switched else np.zeros(record["draws"], bool),
            saved["error"],
        )

    groups = [read_draws(position, saved) for position, saved in enumerate(record["groups"])]
    fields = {**fit._fields, "_draws": tuple(groups), "n_draws": record["draws"]}
    return Bootstrap(**fields, seed=record["seed"], weights=record["weights"], fit=fit)
