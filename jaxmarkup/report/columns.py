"""Each kind of result as a part of a paper's table."""

import dataclasses
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from jaxmarkup.analysis.accounts import wording
from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.captions import CAPTION
from jaxmarkup.analysis.cells import is_overall
from jaxmarkup.analysis.comparison import Comparison
from jaxmarkup.auditing.result import Audit
from jaxmarkup.auditing.wording import by_harm
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.identity import kind_of
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.formats.grids import Grid
from jaxmarkup.results.names import Names, sample_note
from jaxmarkup.results.side_by_side import (
    STARS,
    STARS_NOTE,
    Column,
    Style,
    choose_terms,
    fit_columns,
    grid_of,
)
from jaxmarkup.results.tables import widening_note
from jaxmarkup.simulation.study import Study

_USUAL_STATISTICS = "mean", "weighted_mean", "harmonic", "p50", "sd"


class Part(NamedTuple):
    title: str
    grid: Grid


def parts_of(results: Any, style: Style) -> list[Part]:
    """One for each kind of result, in the order given."""
    notes = []
    if isinstance(results, Comparison):
        notes = [f"Not estimated: {', '.join(results.failures)}."] if results.failures else []
        results = results.fits
    is_named = isinstance(results, Mapping)
    if not is_named:
        listed = results if isinstance(results, list | tuple) else [results]
        numbers = (f"({at + 1}) " * (len(listed) > 1) for at in range(len(listed)))
        results = {
            (number + _default_name(one)).strip(): one
            for number, one in zip(numbers, listed, strict=True)
        }
    if not results:
        raise InputError("There is no result to show. Give at least one.")
    known = [term for result in results.values() for term in _terms_of(result)]
    choose_terms(list(dict.fromkeys(known)), style.terms or ())
    _require_used(style.labels, results.values(), known)
    kinds: dict[str, dict[str, Any]] = {}
    for name, result in results.items():
        kinds.setdefault(_kind(result, style), {})[str(name)] = result
    parts = []
    for kind, named in kinds.items():
        # Terms that belong to another panel leave this one whole.
        ours = [term for result in named.values() for term in _terms_of(result)]
        wanted = [name for name in style.terms or () if name in (*ours, *map(family, ours))]
        chosen = style._replace(terms=wanted or None)
        if kind == "Estimates":
            columns = fit_columns(named, chosen)
        else:
            columns = [one for pair in named.items() for one in _COLUMNS[kind](*pair, chosen)]
        grid = grid_of(columns)
        title = next(iter(named)) if is_named and len(named) == 1 else kind
        parts.append(Part(title, dataclasses.replace(grid, notes=grid.notes + notes)))
    return parts


def _kind(result: object, style: Style) -> str:
    if isinstance(result, Markups) and result._headline is not None and result._shows_headline:
        asked = {*map(family, style.terms or ())} & {*map(family, _terms_of(result))}
        return "Estimates" if asked else "Markups"
    for kind, name in {Estimates: "Estimates", Audit: "Audit", Study: "Monte Carlo study"}.items():
        if isinstance(result, kind):
            return name
    if isinstance(result, pd.DataFrame) and CAPTION in result.attrs and "estimate" in result:
        if "outcome" in result:
            return "Regressions"
        return "Decomposition" if "part" in result else "Aggregates"
    raise InputError(
        "A table takes fits, the results of markups, monte_carlo and audit, and the tables of "
        f"aggregate, decompose and SecondStep, but not this {type(result).__name__}."
    )


def _default_name(result: object) -> str:
    return kind_of(result.model) if isinstance(result, Estimates) else ""


def _terms_of(result: Any) -> list[str]:
    if isinstance(result, Estimates):
        return [term for group in result._groups for term in group.estimates]
    if isinstance(result, Study):
        return [str(term) for cell in result._cells for term in cell.estimates]
    _kind(result, Style())
    return [*result[next(name for name in ("term", "part", "statistic") if name in result)]]


def _require_used(labels: Mapping[str, str], results: Any, terms: list[str]) -> None:
    columns = [
        name
        for result in results
        if not isinstance(result, Study)
        for name in (
            result._panel._frame
            if isinstance(result, Estimates)
            else result.attrs[CAPTION]["columns"]
        )
    ]
    for name in labels:
        if name not in columns and not any(name in term for term in terms):
            choose_terms(list(dict.fromkeys(terms)), name)


def _markups(name: str, result: Markups, style: Style) -> Iterator[Column]:
    level, (model, headline) = style.level or 0.95, result._accounts
    said, scale = headline.statements(model, level), headline.scale(model, level)

    def span(ends: tuple[float, float]) -> tuple[str, str]:
        return " to ".join(map(style.number, ends)), ""

    cells = {
        "Sales over total cost": (
            style.number(said.over_cost[0]),
            style.interval(*said.over_cost[1:]),
        ),
        "Range for the markup": span(said.markup),
        "Range for its growth, % a year": span(said.growth),
    }
    groups = result._groups
    facts = {
        "Direction": said.finding,
        "Observations": f"{sum(group.n_rows for group in groups):,}",
        "Firms": f"{len({firm for group in groups for firm in result._panel._firm[group.rows]}):,}",
    }
    notes = [
        f"Sales over total cost has a {100 * level:g}% interval in brackets, clustered by "
        f"{result.cluster or result._panel.id}, for any yearly user cost of capital from "
        f"{wording.span(*model.user_costs[::2], '.3g')}.",
        f"The markup's range holds if average over marginal cost is {wording.span(*scale, 'g')}, "
        "and that of its growth if this ratio is steady.",
        sample_note(result),
    ]
    yield Column((name, ""), cells, facts, [*notes, *result._weighting_notes])


def _captioned(table: pd.DataFrame, style: Style) -> tuple[Names, list[str]]:
    """Such a table has intervals at its own level only."""
    caption = table.attrs[CAPTION]
    if style.level not in (None, caption["level"]):
        raise InputError(
            f"This table's intervals are at {caption['level']}. Ask for those, or make it again "
            f"with level={style.level}."
        )
    notes = [*caption["notes"], *widening_note([table])]
    if table.get("std_error", pd.Series()).count():
        notes.insert(0, f"{style.brackets()}.")
    if (share := table["left_out_share"].max()) > 0:
        notes.append(
            f"Failed or implausible groups, with up to {share:.0%} of the weight, are left out."
        )
    return Names(caption["columns"], given=style.labels), notes


def _regression(name: str, table: pd.DataFrame, style: Style) -> Iterator[Column]:
    if "std_error" not in table:
        table = table.rename(columns=lambda column: column.removeprefix("naive_"))
    names, notes = _captioned(table, style)
    if style.stars:
        ratios = (table["estimate"] / table["std_error"]).abs()
        is_widened = table.get("widened", "") != ""
        stars = sum(ratios > critical_value(1 - size) for size in STARS)
        table = table.assign(stars=stars * ~(is_widened & (table["ci_low"] * table["ci_high"] < 0)))
        notes.append(STARS_NOTE)
    for outcome, rows in table.groupby("outcome", sort=False):
        shown = rows.set_index("term").filter([*(style.terms or rows["term"])], axis=0)
        by_term = {str(term): style.cell(row) for term, row in shown.to_dict("index").items()}
        spelt = {names.formula(term): cell for term, cell in by_term.items()}
        cells = spelt if len(spelt) == len(by_term) else by_term  # two rows may read alike
        facts = {"Outcome": names.formula(str(outcome))} | {
            fact: re.sub(r"\w+", lambda word: style.labels.get(word[0], word[0]), text)
            for fact, text in table.attrs[CAPTION]["facts"].items()
        }
        count = rows["n_obs"].iloc[0]
        yield Column(
            (name, ""),
            cells,
            facts | {"Observations": "." if pd.isna(count) else f"{count:,}"},
            notes,
        )


def _by_period(name: str, table: pd.DataFrame, style: Style) -> Iterator[Column]:
    """Of all groups together, if the table has that. With one period, the statistics are rows."""
    key = "part" if "part" in table else "statistic"
    overall = is_overall(table)
    table = table[overall] if overall.any() else table
    known = list(table[key].unique())
    usual = [term for term in _USUAL_STATISTICS if term in known] if "p90" in known else known
    shown = style.terms or usual
    names, notes = _captioned(table, style)
    variable, several = names.formula(table.attrs[CAPTION]["of"]), table["group"].nunique() > 1
    for label, rows in table.groupby("group", dropna=False, sort=False):
        heading = ", ".join(filter(None, (name, str(label) * several))) or variable
        by_term = {names.term(term): rows[rows[key] == term].to_dict("records") for term in shown}
        if rows["period"].nunique() == 1:
            cells = {term: style.cell(found[0]) for term, found in by_term.items() if found}
            yield Column(
                (heading, ""),
                cells,
                {"Variable": variable, "Period": str(rows["period"].iloc[0])},
                notes,
            )
            continue
        for term, found in by_term.items():
            cells = {str(row["period"]): style.cell(row) for row in found}
            yield Column((heading, term), cells, notes=[f"The variable is: {variable}.", *notes])


def _study(name: str, study: Study, style: Style) -> Iterator[Column]:
    level, names = style.level or 0.95, Names(given=style.labels)
    note = (
        f"Each cell has the bias over {study.replications:,} simulated panels, and in parentheses "
        f"the coverage of {100 * level:g}% intervals."
    )
    for cell in study._cells:
        rows = cell.table(level).dropna(subset="truth").set_index("term")
        wanted, by_term = _asked_for(rows.index, style), rows.to_dict("index")
        cells = {label: _bias(by_term[term], style) for term, label in names.terms(wanted).items()}
        facts = {"Converged": f"{(cell.status == 'converged').mean():.2f}"}
        yield Column((name, cell.label.replace("_", " ")), cells, facts, [note])


def _audit(name: str, audit: Audit, style: Style) -> Iterator[Column]:
    """With the threats as rows, from the most harmful."""
    level, names = style.level or 0.95, Names(given=style.labels)
    table, order = audit.findings(level), by_harm(audit.threats(level))
    means = table.groupby(["term", "threat"], sort=False)[["bias", "coverage", "matched"]].mean()
    notes = [
        f"Each cell has the bias over {audit.replications:,} panels that look like the sample, and "
        f"in parentheses the coverage of {100 * level:g}% intervals.",
        "They are means over the groups." * (table["group"].nunique() > 1),
        "The data speak against a threat that is in parentheses."
        * bool(means["matched"].min() < 0.5),
    ]
    for term, label in names.terms(_asked_for(table["term"].unique(), style)).items():
        cells = {}
        for threat, row in means.loc[term].loc[order].iterrows():
            words = str(threat).replace("-", " ").capitalize()
            cells[words if row["matched"] >= 0.5 else f"({words})"] = _bias(row.to_dict(), style)
        yield Column((name, label), cells, notes=notes)


def _asked_for(terms: Iterable[str], style: Style) -> list[str]:
    return [term for term in terms if not style.terms or {term, family(term)} & {*style.terms}]


def _bias(row: Mapping[Hashable, float], style: Style) -> tuple[str, str]:
    return style.number(row["bias"]), "" if pd.isna(row["coverage"]) else f"({row['coverage']:.2f})"


_COLUMNS: dict[str, Callable[[str, Any, Style], Iterator[Column]]] = {
    "Markups": _markups,
    "Regressions": _regression,
    "Aggregates": _by_period,
    "Decomposition": _by_period,
    "Monte Carlo study": _study,
    "Audit": _audit,
}
