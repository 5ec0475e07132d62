"""The tables of `markups`, with nothing that is a few firms'."""

import dataclasses

import numpy as np
import pandas as pd

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.disclosure.rules import ReleasedSums, Rules, blanked, withheld
from jaxmarkup.analysis.weighted import split_by
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.results.contract.group import Floats

# Further digits would only be further equations in the firms' amounts.
_DIGITS = 3


def released_markups(result: Markups, rules: Rules, level: float) -> dict[str, pd.DataFrame]:
    """A level and a trend can give away single periods, so each period of a line must pass."""
    panel, (model, _) = result._panel, result._accounts
    variable_cost = np.sum([panel._read(text) for text in model.bills], 0)

    def terms(rows: Positions) -> list[Floats]:
        return [variable_cost[rows]]

    def by_period(rows: Positions) -> list[Positions]:
        return list(split_by(rows, panel._period).values())

    so_far, used = ReleasedSums(rules), np.concatenate([group.rows for group in result._groups])
    periods = by_period(used)
    of_periods = so_far.admit([[rows] for rows in periods], terms)
    order = np.argsort([-len(group.rows) for group in result._groups], kind="stable")
    cells = [by_period(used), *(by_period(result._groups[at].rows) for at in order)]
    of_all, *of_industries = so_far.admit(cells, terms)
    n_firms = rules.count(used)

    industries = result.industries(level).assign(blanked=np.array(of_industries)[np.argsort(order)])
    industries["finding"] = industries["finding"].where(industries["blanked"] == "", "")
    counts = [len(group.estimates) for group in result._groups]
    industries["group"] = withheld(industries["group"], industries["n_firms"])
    keys = industries.loc[industries.index.repeat(counts), ["group", "n_firms", "blanked"]]
    trend = result.trend(level).query("statistic == 'harmonic'")
    methods = trend["method"].nunique()
    tables = {
        "headline": _headline(result, rules, used, level, of_all).assign(
            n_firms=n_firms, blanked=of_all
        ),
        "industries": industries,
        "specifications": result.specifications(level).assign(n_firms=n_firms, blanked=of_all),
        "trend": trend.assign(
            n_firms=[*map(rules.count, periods)] * methods, blanked=of_periods * methods
        ),
        "estimates": result.tidy(level).assign(**keys.reset_index(drop=True)),
    }
    return {name: blanked(table.round(_DIGITS), rules) for name, table in tables.items()}


def _headline(
    result: Markups, rules: Rules, used: Positions, level: float, fault: str
) -> pd.DataFrame:
    said, (model, _) = result.headline(level), result._accounts
    scale, finding = said["scale"], said["growth"].pop("finding")
    notes = {
        "over_cost": "the markup under constant returns",
        "markup": f"if the scale is {scale['low']:g} to {scale['high']:g}",
        "growth": f"{finding}, if the scale is steady",
    }
    rows = [
        {"statistic": name, "note": "" if fault else notes[name]} | said[name] for name in notes
    ]
    rows += [{"statistic": f"growth[{name}]"} | ends for name, ends in said["readings"].items()]
    rows += [
        {"statistic": f"cost_share[{name}]", "estimate": share}
        for name, share in said["cost_shares"].items()
    ]
    # What is not covered is the sales of the rows that are left out.
    panel = result._panel._untrimmed()
    sales = np.where(panel._selected, panel._read(model.sales), 0)
    missed = np.setdiff1d(np.flatnonzero(sales > 0), used)
    if not len(missed) or not dataclasses.replace(rules, size=sales).fault(missed):
        rows.append({"statistic": "sales_covered", "estimate": said["sales_covered"]})
    return pd.DataFrame(rows).fillna({"note": ""})
