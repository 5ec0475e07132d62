"""What the report says about each kind of result's sample and settings, as HTML."""

from collections.abc import Mapping

import pandas as pd

from jaxmarkup.analysis.comparison import Comparison
from jaxmarkup.results.contract.identity import kind_of, settings_of
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.fit import Bootstrap, Result, fit_of
from jaxmarkup.results.formats.grids import Grid, element, html
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.simulation.study import Study

Reported = Result | Comparison | Study


def sample(result: Reported) -> str:
    if isinstance(result, Study):
        summary = result.summary()
        return html(Grid.of(summary.loc[:, :"bad_panel"]))
    if isinstance(result, Comparison):
        return "\n".join(element(name, "h4") + sample(fit) for name, fit in result.fits.items())
    fit = fit_of(result)
    groups = fit.groups()[["group", "status", "n_rows", "n_obs", "n_firms", "n_clusters"]]
    groups = groups.set_axis(
        ["group", "status", "complete rows", "observations", "firms", "clusters"], axis=1
    )
    account = fit.account()
    unused = html(Grid.of(account)) if len(account) else element("Every row is used in full.")
    counts = element(f"The data have {len(fit._panel):,} rows.")
    if not fit._has_many_groups:
        return counts + html(Grid.of(groups)) + unused
    totals = account.groupby(["effect", "reason"], sort=False)["rows"].sum().reset_index()
    by_group = element("By group", "summary") + html(Grid.of(groups)) + unused
    if len(totals):
        counts += html(Grid.of(totals))
    return counts + f"<details>{by_group}</details>"


def settings(result: Reported) -> str:
    """All that it takes to repeat the run."""
    models: Mapping[str, Specification]
    if isinstance(result, Study):
        facts, models, versions = _of_study(result), result.models, result._versions
    else:
        fits = result.fits if isinstance(result, Comparison) else {"model": result}
        first, models = next(iter(fits.values())), {name: fit.model for name, fit in fits.items()}
        facts, versions = _of_fit(first), fit_of(first)._versions
    for name, model in models.items():
        options = ", ".join(f"{option}={value}" for option, value in settings_of(model).items())
        facts[f"model {name}".removesuffix(" model")] = f"{kind_of(model)}({options})"
    facts["versions"] = ", ".join(f"{name} {version}" for name, version in versions.items())
    return html(Grid.of(pd.DataFrame({"setting": list(facts), "value": list(facts.values())})))


def _of_study(study: Study) -> dict[str, str]:
    facts = {"economy": kind_of(study.economy), **settings_of(study.economy)}
    for name in study._cells[0].point:
        facts[name] = ", ".join(dict.fromkeys(repr(cell.point[name]) for cell in study._cells))
    return facts | {"replications": str(study.replications), "seed": str(study.seed)}


def _of_fit(result: Result) -> dict[str, str]:
    panel, (window, step) = result._panel, result._window or (None, None)
    given = panel._source | {
        "id": panel.id,
        "time": panel.time,
        "product": panel.product,
        "frequency": panel._calendar.frequency,
        "every": panel._calendar.every,
        "by": result.by,
        "cluster": result.cluster,
        "survey weights": result._weights,
        "window": window,
        "step": step,
        "start": result._start,
    }
    if isinstance(result, Bootstrap):
        given |= {"bootstrap draws": result.n_draws, "seed": result.seed, "weights": result.weights}
    if isinstance(result, Posterior):
        given |= {"posterior draws": result.n_draws, "seed": result.seed}
    return {name: str(value) for name, value in given.items() if value not in (None, ())}
