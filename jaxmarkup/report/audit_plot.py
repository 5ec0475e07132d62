"""The picture of an audit."""

import pandas as pd

from jaxmarkup.auditing.result import Audit
from jaxmarkup.auditing.verdicts import TREND
from jaxmarkup.auditing.wording import by_harm, name_of
from jaxmarkup.errors import InputError
from jaxmarkup.report.canvas import COLORS, Entries, Plot, legend, literal, panels, set_title


def plot_audit(result: Audit) -> Plot:
    """Each estimate's bias under each threat, from the most harmful. Each group has a point."""
    if not isinstance(result, Audit):
        raise InputError(f"Give the result of jaxmarkup.audit, not a {type(result).__name__}.")
    order = by_harm(result.threats())[::-1]
    table = result.findings()
    table = table.assign(row=order.get_indexer(pd.Index(table["threat"])))
    terms = table["term"].unique()
    figure, all_axes = panels(len(terms), 1.2 + 0.24 * len(order), across=5, sharey=True)
    entries: Entries = {}
    for axes, term in zip(all_axes, terms, strict=True):
        for harmed, rows in table[table["term"] == term].groupby("harmed"):
            label = "biased, or intervals miss" if harmed else "unharmed"
            entries[label] = axes.errorbar(
                rows["bias"],
                rows["row"],
                xerr=2 * rows["bias_mc_error"],
                fmt="s" if harmed else "o",
                color=COLORS[1 if harmed else 0],
                mfc=None if harmed else "white",
                ms=4,
                lw=1,
            )
        axes.axvline(0, color="black", lw=0.8, ls=":")
        axes.set_yticks(range(len(order)), order)
        axes.locator_params(axis="x", nbins=3)
        set_title(axes, literal(name_of(term).capitalize(), 16))
        axes.set_xlabel("Bias, % a period" if term == TREND else "Bias")
    legend(figure, entries)
    return figure
