"""What the report and a notebook's display say about each kind of result, as HTML."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxmarkup.analysis.comparison import Comparison
from jaxmarkup.analysis.text import HEADINGS
from jaxmarkup.estimation.bootstrap import Bootstrap, Interval
from jaxmarkup.estimation.fit import FEW_GROUPS, Fit
from jaxmarkup.estimation.identity import kind_of, settings_of
from jaxmarkup.estimation.overview import (
    concise_warnings,
    draw_counts,
    overview_cells,
    verdict_notes,
)
from jaxmarkup.estimation.redrawing import split_result
from jaxmarkup.estimation.text import estimate_cells, group_notes, group_summary, inference_notes
from jaxmarkup.estimation.verdict import GRADES
from jaxmarkup.report.formats import Grid, html, inert_html
from jaxmarkup.report.tables import table
from jaxmarkup.simulation.study import Study
from jaxmarkup.simulation.text import cell_summary, cell_table, introduction


def title(result: Any) -> str:
    if isinstance(result, Study):
        return f"Monte Carlo study of {', '.join(result.models)} in {kind_of(result.economy)}"
    if isinstance(result, Comparison):
        return f"Markups compared: {', '.join([*result.fits, *result.failures])}"
    return split_result(result)[0].model._title


def _paragraph(text: str, tag: str = "p") -> str:
    return f"<{tag}>{inert_html(text)}</{tag}>"


def estimates(result: Any, level: float = 0.95, interval: Interval = "percentile") -> str:
    if isinstance(result, Comparison):
        correlations = result.correlations().reset_index(names="correlation of log markups")
        return (
            table(result).html()
            + _paragraph("Log markups", "h4")
            + html(Grid.of(result.markups().rename(columns=HEADINGS), 3))
            + html(Grid.of(correlations, 3))
        )
    parts = _study(result, level) if isinstance(result, Study) else _fit(result, level, interval)
    return "\n".join(parts)


def overview(result: Fit | Bootstrap, interval: Interval = "percentile") -> str:
    """A row for each group, with its verdict marked by a class for the style sheet."""
    fit, bootstrap = split_result(result)
    (header, *rows), legend = overview_cells(fit, bootstrap)
    notes = [legend, *inference_notes(fit, bootstrap, interval)]
    notes += [draw_counts(bootstrap)] if bootstrap else []
    table = html(Grid([header], rows, notes=notes))
    return re.sub(
        rf">({'|'.join(GRADES)})</td></tr>", r'><span class="\1">\1</span></td></tr>', table
    )


def _fit(result: Fit | Bootstrap, level: float, interval: Interval) -> Iterator[str]:
    fit, bootstrap = split_result(result)
    for group in fit._groups:
        yield "<details>" if len(fit._groups) > FEW_GROUPS else "<details open>"
        yield _paragraph(fit._heading(group) + group_summary(group), "summary")
        if group.estimates:
            draws = bootstrap._draws_of(group) if bootstrap else None
            header, *rows = estimate_cells(group, draws, level, interval)
            notes = [f"{own.rstrip('.')}." for own in group_notes(group, bootstrap)]
            yield html(Grid([header], rows, notes=notes))
        if len(fit._groups) > FEW_GROUPS:  # the list of all warnings then has no group's numbers
            own = group.messages + (bootstrap._warnings_of(group) if bootstrap else [])
            yield from (_paragraph(f"Warning: {message}") for message in own)
        yield "</details>"


def _study(study: Study, level: float) -> Iterator[str]:
    yield _paragraph(introduction(study, level))
    for cell in study._cells:
        header, *rows = cell_table(cell, level)
        yield _paragraph(cell.label, "h4")
        yield html(Grid([header], rows, notes=[f"{own}." for own in cell_summary(cell, level)]))


def sample(result: Any) -> str:
    if isinstance(result, Study):
        summary = result.summary()
        return html(Grid.of(summary.loc[:, :"bad_panel"]))
    if isinstance(result, Comparison):
        return "\n".join(_paragraph(name, "h4") + sample(fit) for name, fit in result.fits.items())
    fit = split_result(result)[0]
    groups = fit.groups()[["group", "status", "n_rows", "n_obs", "n_firms", "n_clusters"]]
    groups = groups.set_axis(
        ["group", "status", "complete rows", "observations", "firms", "clusters"], axis=1
    )
    account = fit.account()
    unused = html(Grid.of(account)) if len(account) else _paragraph("Every row is used in full.")
    counts = _paragraph(f"The data have {len(fit._panel):,} rows.")
    if len(groups) <= FEW_GROUPS:
        return counts + html(Grid.of(groups)) + unused
    totals = account.groupby(["effect", "reason"], sort=False)["rows"].sum().reset_index()
    by_group = _paragraph("By group", "summary") + html(Grid.of(groups)) + unused
    return counts + html(Grid.of(totals)) * bool(len(totals)) + f"<details>{by_group}</details>"


def settings(result: Any) -> str:
    """All that it takes to repeat the run."""
    if isinstance(result, Study):
        facts = {"economy": kind_of(result.economy), **settings_of(result.economy)}
        for name in result._cells[0].point:
            facts[name] = ", ".join(dict.fromkeys(repr(own.point[name]) for own in result._cells))
        facts |= {"replications": str(result.replications), "seed": str(result.seed)}
        models, versions = result.models, result._versions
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
        facts = {name: str(value) for name, value in given.items() if value not in (None, ())}
    for name, model in models.items():
        options = settings_of(model).items()
        facts[f"model {name}".removesuffix(" model")] = (
            f"{kind_of(model)}({', '.join(f'{key}={own}' for key, own in options)})"
        )
    facts["versions"] = ", ".join(f"{name} {version}" for name, version in versions.items())
    return html(Grid.of(pd.DataFrame({"setting": list(facts), "value": list(facts.values())})))


def verdicts(result: Any) -> list[str]:
    return verdict_notes(split_result(result)[0]) if isinstance(result, Fit | Bootstrap) else []


def notebook(result: Any) -> str:
    notes, body = [f"Warning: {own}" for own in concise_warnings(result)], estimates(result)
    top = ""
    if isinstance(result, Fit | Bootstrap):
        fit, bootstrap = split_result(result)
        top = _paragraph(" ".join(inference_notes(fit, bootstrap, "percentile")))
        if len(fit._groups) > FEW_GROUPS:
            top, notes = overview(result), verdicts(result) + notes
    listed = "".join(_paragraph(own, "li") for own in notes)
    parts = _paragraph(title(result), "strong"), top, f"<ul>{listed}</ul>" * bool(notes), body
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
