"""The headline, the industries and the methods as tables of text, for the screen and the report."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxmarkup.analysis.accounts.headline import Headline
from jaxmarkup.models.accounts.industry import Statements
from jaxmarkup.models.accounts.ledger import INPUTS
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.accounts.scale import scale_set
from jaxmarkup.results.formats.grids import Grid
from jaxmarkup.results.grouped import Grouped

_WIDEST_LABEL = 28
_EARLIEST_YEAR = 1800


def with_interval(estimate: float, low: float, high: float, form: str = ".2f") -> str:
    if not np.isfinite(estimate):
        return "."
    ends = f" [{low:{form}}, {high:{form}}]" if np.isfinite([low, high]).all() else ""
    return f"{estimate:{form}}{ends}"


def span(low: float, high: float, form: str = ".2f") -> str:
    return f"{low:{form}} to {high:{form}}" if np.isfinite([low, high]).all() else "."


def share(value: float) -> str:
    """Only the whole is 100%, and only nothing is 0%."""
    if 0.995 <= value < 1 - 1e-9:
        return f"{np.floor(1000 * value) / 10:g}%"
    return "<1%" if 0 < value < 0.005 else f"{value:.0%}"


def sample(result: Grouped, headline: Headline) -> str:
    panel, rows = result._panel, np.concatenate([group.rows for group in result._groups])
    ends = dict.fromkeys([panel._period[rows].min(), panel._period[rows].max()])
    return (
        f"Markups from the accounts of {len(np.unique(panel._firm[rows])):,} firms, "
        f"{' to '.join(str(panel._calendar.label(period)) for period in ends)} "
        f"({len(rows):,} rows, {share(headline.sales_covered)} of the file's sales)"
    )


def notes(result: Grouped, model: Accounts, level: float) -> Iterator[str]:
    """What stands under the tables."""
    yield (
        f"Brackets are {100 * level:g}% intervals that allow any yearly user cost of capital from "
        f"{span(*model.user_costs[::2], '.3g')}, around {model.user_cost:g}."
    )
    calendar = result._panel._calendar
    if calendar.frequency is None and calendar.origin < _EARLIEST_YEAR:
        yield "The periods are taken to be years."
    yield from result._weighting_notes
    if model.wage_bill:
        yield (
            "Each row has its relative markup, its productivity from cost shares, and the wedge "
            "between its two bills (the column markdown), which is markdown or technology. The "
            "model labor-augmenting reads it as technology."
        )
    account, warned = result.account(), " ".join(result._data_warnings)
    totals = account.groupby(["effect", "reason"], sort=False)["rows"].sum().reset_index()
    for effect, reason, rows in totals.to_numpy().tolist():
        if reason not in warned:
            yield f"For {rows:,} rows, {effect}: {reason}."


def headline_rows(model: Accounts, headline: Headline, level: float) -> list[list[str]]:
    """Each has what is stated, its figures, and its condition."""
    said, (low, high) = headline.statements(model, level), headline.scale(model, level)
    scale = f"{low:g} to {high:g}" if low < high else f"{low:g}"
    condition = (
        f"if the scale is {scale}, as the instrument finds"
        if headline.measured_scale(level)
        else f"if the scale (average over marginal cost) is {scale}"
    )
    finding = (
        f"{said.finding}, if the scale is steady and one reading holds:"
        if said.readings
        else "unclear, since there is too short a time to see it"
    )
    shares = (
        f"{name} {share(headline.whole.estimates[f'elasticity[{text}]'])}"
        for name, text in zip(INPUTS, model.roles.inputs, strict=True)
        if text
    )
    return [
        [
            "Sales over total cost",
            with_interval(*said.over_cost),
            "the markup under constant returns",
        ],
        ["The markup", span(*said.markup), condition],
        ["Its growth, % a year", span(*said.growth, "+.2f"), finding],
        *(
            ["", with_interval(*reading, "+.2f"), f"growth of sales over {name}"]
            for name, reading in said.readings.items()
        ),
        ["Shares of total cost", "", ", ".join(shares)],
    ]


def remarks(model: Accounts, headline: Headline, level: float) -> Iterator[str]:
    """What stands under the headline."""
    if (other := headline.otherwise(model, level)) is not None:
        yield f"Without the {headline.n_extremes:,} rows that have extreme ratios: {_brief(other)}."
    yield identification(model, headline, level)


def _brief(said: Statements) -> str:
    return (
        f"sales over total cost is {with_interval(*said.over_cost)}, the markup is "
        f"{span(*said.markup)}, and its growth is {span(*said.growth, '+.2f')} ({said.finding})"
    )


def identification(model: Accounts, headline: Headline, level: float) -> str:
    if headline.scale_profile is None:
        return (
            "The markup is sales over total cost times the scale. Accounts cannot show that, so it "
            "is assumed."
        )
    found, assumed = (
        scale_set(headline.scale_profile, level),
        span(model.scale[0], model.scale[1], "g"),
    )
    lead = f"The {100 * level:g}% set for the scale from {' and '.join(model.scale_instrument)}"
    if found is None:
        return f"{lead} is empty, so an instrument is invalid. The assumed {assumed} stands."
    low, high = found
    if headline.measured_scale(level):
        return (
            f"{lead} is {low:g} to {high:g}, which replaces the assumed {assumed}. It holds if "
            f"{model.sales_deflator} is the firm's own price, and the instrument is unrelated to "
            "productivity and to any input price that the deflators miss."
        )
    bound = f"{high:g} or less" if np.isfinite(high) else f"{low:g} or more"
    bound = bound if np.isfinite(found).any() else "any value"
    stands = f"{lead} is unbounded ({bound}), so the assumed {assumed} stands."
    if high < model.scale[0] or low > model.scale[1]:
        return f"{stands} The two do not meet, so the instrument or the assumption is wrong."
    return stands


def industry_grid(table: pd.DataFrame, by: str) -> Grid:
    def label(value: object) -> str:
        text, half = str(value), _WIDEST_LABEL // 2
        return text if len(text) <= _WIDEST_LABEL else f"{text[: half + 3]}…{text[4 - half :]}"

    body = [
        [
            label(row["group"]),
            f"{row['n_firms']:,}",
            share(row["sales_share"]),
            with_interval(row["over_cost"], row["over_cost_low"], row["over_cost_high"]),
            span(row["markup_low"], row["markup_high"]),
            span(row["growth_low"], row["growth_high"], "+.1f"),
            row["finding"],
        ]
        for row in table.to_dict("records")
    ]
    header = [
        by if by.isidentifier() else "Group",
        "Firms",
        "Sales",
        "Sales over cost",
        "Markup",
        "Growth",
        "Finding",
    ]
    return Grid([header], body)


def method_grid(table: pd.DataFrame, unit: str) -> Grid:
    body, notes, implied = [], [], "scale" in table
    for row in table.to_dict("records"):
        cells = (
            with_interval(row[name], row[f"{name}_ci_low"], row[f"{name}_ci_high"], form)
            for name, form in {"markup": ".2f", "growth": "+.2f"}.items()
        )
        more = [with_interval(row["scale"], np.nan, np.nan), row["verdict"]] if implied else []
        body.append([row["method"], *cells, share(row["sales_share"]), *more])
        if row["note"]:
            notes.append(f"{row['method'][0].upper()}{row['method'][1:]}: {row['note']}.")
    header = ["Method", "Markup", f"Growth, % a {unit}", "Sales covered"]
    return Grid([header + (["Implied scale", "Verdict"] if implied else [])], body, notes=notes)
