"""What the report says about each kind of result's sample and settings, as HTML."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxmarkup.analysis.comparison import Comparison
from jaxmarkup.contract.identity import kind_of, settings_of
from jaxmarkup.contract.specification import Specification
from jaxmarkup.formats.grids import Grid, element, html
from jaxmarkup.results.fit import Bootstrap, split_result
from jaxmarkup.results.grouped import FEW_GROUPS
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.simulation.study import Study


def sample(result: Any) -> str:
    if isinstance(result, Study):
        summary = result.summary()
        return html(Grid.of(summary.loc[:, :"bad_panel"]))
    if isinstance(result, Comparison):
        return "\n".join(element(name, "h4") + sample(fit) for name, fit in result.fits.items())
    fit = split_result(result)[0]
    groups = fit.groups()[["group", "status", "n_rows", "n_obs", "n_firms", "n_clusters"]]
    groups = groups.set_axis(
        ["group", "status", "complete rows", "observations", "firms", "clusters"], axis=1
    )
    account = fit.account()
    unused = html(Grid.of(account)) if len(account) else element("Every row is used in full.")
    counts = element(f"The data have {len(fit._panel):,} rows.")
    if len(groups) <= FEW_GROUPS:
        return counts + html(Grid.of(groups)) + unused
    totals = account.groupby(["effect", "reason"], sort=False)["rows"].sum().reset_index()
    by_group = element("By group", "summary") + html(Grid.of(groups)) + unused
    return counts + html(Grid.of(totals)) * bool(len(totals)) + f"<details>{by_group}</details>"


def settings(result: Any) -> str:
    """All that it takes to repeat the run."""
    if isinstance(result, Study):
        facts = {"economy": kind_of(result.economy), **settings_of(result.economy)}
        for name in result._cells[0].point:
            facts[name] = ", ".join(dict.fromkeys(repr(own.point[name]) for own in result._cells))
        facts |= {"replications": str(result.replications), "seed": str(result.seed)}
        models: Mapping[str, Specification] = result.models
        versions = result._versions
    else:
        several = isinstance(result, Comparison)
        fits = result.fits if several else {"model": split_result(result)[0]}
        fit, models = next(iter(fits.values())), {name: own.model for name, own in fits.items()}
        panel, (window, step), versions = fit._panel, fit._window or (None, None), fit._versions
        given = panel._source | {
            "id": panel.id,
            "time": panel.time,
            "product": panel.product,
            "frequency": panel._calendar.frequency,
            "every": panel._calendar.every,
            "by": fit.by,
            "cluster": fit.cluster,
            "survey weights": fit._weights,
            "window": window,
            "step": step,
            "start": fit._start,
        }
        if isinstance(result, Bootstrap):
            given |= {
                "bootstrap draws": result.n_draws,
                "seed": result.seed,
                "weights": result.weights,
            }
        if isinstance(result, Posterior):
            given |= {"posterior draws": result.n_draws, "seed": result.seed}
        facts = {name: str(value) for name, value in given.items() if value not in (None, ())}
    for name, model in models.items():
        options = settings_of(model).items()
        facts[f"model {name}".removesuffix(" model")] = (
            f"{kind_of(model)}({', '.join(f'{key}={own}' for key, own in options)})"
        )
    facts["versions"] = ", ".join(f"{name} {version}" for name, version in versions.items())
    return html(Grid.of(pd.DataFrame({"setting": list(facts), "value": list(facts.values())})))
