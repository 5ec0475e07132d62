"""What a panel holds, before anything is estimated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmarkup.analysis.roles import ROLES, available, guess_roles
from jaxmarkup.data.panels.names import fold
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError
from jaxmarkup.models.catalogue import ESTIMATORS
from jaxmarkup.results.contract.group import Floats
from jaxmarkup.results.contract.options import as_tuple, require_choice
from jaxmarkup.results.formats.text import frame_lines, paragraph, warning_lines

_FAR = 5  # times the median share, or as many times less


@dataclass(frozen=True, repr=False, eq=False)
class Description:
    """The result of `describe`: `counts` for the whole panel, and a table for each other topic."""

    counts: dict[str, int]
    periods: pd.DataFrame
    columns: pd.DataFrame
    shares: pd.DataFrame
    roles: dict[str, list[str]]
    estimators: pd.DataFrame
    warnings: list[str]

    def __repr__(self) -> str:
        counts, labels = self.counts, self.periods["period"]
        lines = paragraph(
            f"{counts['rows']:,} rows of {counts['firms']:,} firms in {counts['periods']:,} "
            f"periods, {labels.iloc[0]} to {labels.iloc[-1]}. {counts['rows_with_lag']:,} rows "
            f"have a lag. {counts['firms_in_every_period']:,} firms are in every period, "
            f"{counts['firms_seen_once']:,} in only one, and {counts['firms_with_gaps']:,} have "
            f"gaps ({counts['gaps']:,} in all)."
        )
        lines += ["", "Periods", *frame_lines(self.periods)]
        lines += ["", "Columns", *frame_lines(self.columns.drop(columns="label", errors="ignore"))]
        for row in self.columns.to_dict("records"):
            lines += paragraph(f"{row['column']}: {row['label']}") if row["label"] else []
        if len(self.shares):
            lines += ["", f"Shares; an outlier is over {_FAR} times the median, or that much under"]
            lines += frame_lines(self.shares)
        else:
            lines += ["", 'No share was recognised. Give one as in --share "materials / sales".']
        roles = "; ".join(f"{role}: {', '.join(names)}" for role, names in self.roles.items())
        lines += [
            "",
            *paragraph(f"Roles, guessed from names unless given with --role: {roles or 'none'}."),
        ]
        allowed = self.estimators["allowed"].map({True: "yes", False: "no"})
        lines += frame_lines(self.estimators.assign(allowed=allowed))
        lines += paragraph(
            "For markups, start with jaxmarkup markups. It needs only sales, the costs of the "
            "inputs and the capital stock, all in one money."
        )
        return "\n".join(lines + warning_lines(self.warnings))


@as_declared
def describe(
    panel: Panel, *, shares: Sequence[str] = (), roles: Mapping[str, str] | None = None
) -> Description:
    """Firms, periods, gaps, entry and exit, doubtful values, and the estimators that may apply.

    Parameters
    ----------
    panel
        The data.
    shares
        Revenue shares to check, besides the columns whose names say that they are shares.
    roles
        Columns or formulas by role, such as `{"capital": "assets"}`, where the names do not tell.
    """
    if not isinstance(panel, Panel):
        raise InputError(
            f"describe takes a Panel, not a {type(panel).__name__}. Wrap the data first."
        )
    others = [name for name in panel._frame.columns.unique() if name not in panel._key_names]
    found = {
        role: names
        for role, names in guess_roles(others).items()
        if role not in ("id", "time", "product")
    }
    for role, formula in (roles or {}).items():
        require_choice("A role", role, ROLES[2:])
        panel._parse(formula)
        found[role] = [formula]
    if panel.product is not None:
        found["product"] = [panel.product]
    counts, periods = _structure(panel)
    warnings, columns, numbers = [*panel._notes, *filter(None, [panel._calendar.fault])], [], {}
    if unplaced := int(((panel._unit < 0) | ~panel._dated)[~panel._removed].sum()):
        warnings.append(
            f"{unplaced:,} rows lack {' or '.join(panel._key_names)}, and cannot be used."
        )
    for name in filter(None, others):
        try:
            numbers[name] = panel._read(name)
        except InputError as error:
            if _is_meant_as_numbers(panel, name):
                warnings.append(str(error))
        label = panel._variables.get(name, {}).get("label", "")
        columns.append(_column_row(panel, name, numbers.get(name), warnings) | {"label": label})
    named = [name for name in numbers if "share" in fold(name)]
    named += [formula for role, formula in (roles or {}).items() if "share" in role]
    checked = {text: panel._read(text) for text in (*named, *as_tuple(shares))}
    return Description(
        counts,
        periods,
        pd.DataFrame(columns),
        pd.DataFrame([_share_row(panel, text, values) for text, values in checked.items()]),
        found,
        _estimators(found, counts["longest_spell"], panel.product is not None),
        warnings,
    )


def _structure(panel: Panel) -> tuple[dict[str, int], pd.DataFrame]:
    rows = pd.DataFrame({"firm": panel._firm, "period": panel._period}).iloc[panel._order]
    rows = rows if panel._empty.all() else rows[~panel._empty[panel._order]]
    rows = rows.drop_duplicates().sort_values(["firm", "period"])
    by_firm = rows.groupby("firm")["period"]
    step, first, last = by_firm.diff(), rows["period"].min(), rows["period"].max()
    events = rows.assign(
        firms=1,
        entries=step.isna() & (rows["period"] > first),
        exits=by_firm.diff(-1).isna() & (rows["period"] < last),
        back_after_gap=step > 1,
    )
    periods = events.drop(columns="firm").groupby("period").sum().reset_index()
    counts = {
        "rows": (~panel._removed).sum(),
        "firms": by_firm.ngroups,
        "periods": len(periods),
        "rows_with_lag": (panel._earlier_rows(1) >= 0).sum(),
        "firms_in_every_period": (by_firm.size() == len(periods)).sum(),
        "firms_seen_once": (by_firm.size() == 1).sum(),
        "firms_with_gaps": rows["firm"][step > 1].nunique(),
        "gaps": (step > 1).sum(),
        "longest_spell": (step != 1).cumsum().value_counts().max(),
    }
    labels = [panel._calendar.label(period) for period in periods["period"]]
    return {name: int(count) for name, count in counts.items()}, periods.assign(period=labels)


def _is_meant_as_numbers(panel: Panel, name: str) -> bool:
    if name in panel._ambiguous or list(panel._frame).count(name) > 1:
        return True
    cells = panel._cells(name).dropna()
    return cells.dtype.kind == "O" and bool(
        pd.to_numeric(cells, errors="coerce").notna().mean() > 0.5
    )


def _column_row(
    panel: Panel, name: str, values: Floats | None, warnings: list[str]
) -> dict[str, object]:
    if values is None:
        missing = panel._frame[[name]].isna().all(axis=1)[~panel._removed].sum()
        return {"column": name, "kind": "text", "missing": int(missing), "zero": 0, "negative": 0}
    known = pd.Series(values).dropna()
    negative = known[known < 0]
    if len(negative) > 1 and negative.nunique() == 1 and negative.iloc[0] <= -9:
        warnings.append(
            f"The only negative value of {name} is {negative.iloc[0]:g} ({len(negative):,} rows). "
            "If it stands for a missing value, give it to --missing."
        )
    return {
        "column": name,
        "kind": "number",
        "missing": int((~panel._removed).sum()) - len(known),
        "zero": int((known == 0).sum()),
        "negative": len(negative),
        **{statistic: float(known.agg(statistic)) for statistic in ("min", "median", "max")},
    }


def _share_row(panel: Panel, text: str, values: Floats) -> dict[str, object]:
    shares = pd.Series(values)
    if shares.median() < 0:
        text, shares = f"exp({text})", pd.Series(np.exp(np.minimum(values, 700)))
    distance = pd.Series(np.log(shares.where(shares > 0) / (shares.median() or np.nan))).abs()
    outlying = distance > np.log(_FAR)
    return {
        "share": text,
        "median": shares.median(),
        "not_positive": int((shares <= 0).sum()),
        "above_one": int((shares > 1).sum()),
        "outliers": int(outlying.sum()),
        "farthest": panel._describe(int(distance.argmax())) if outlying.any() else "",
    }


def _estimators(
    roles: Mapping[str, list[str]], longest_spell: int, by_product: bool
) -> pd.DataFrame:
    known, rows = available(roles), []
    for name, model in ESTIMATORS.items():
        needs, spell = model._listing.needs.split(), model._listing.periods
        lacking = [role for role in needs if role not in known]
        if longest_spell < spell:
            lacking.append(f"{spell} consecutive periods")
        if by_product and "product" not in needs:
            lacking.append("one row for each firm and period")
        rows.append({"estimator": name, "allowed": not lacking, "lacks": ", ".join(lacking)})
    return pd.DataFrame(rows)
