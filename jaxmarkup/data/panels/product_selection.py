"""Checking a firm-product panel, and describing its rows for a sample."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.account import NOT_IN_MOMENTS, PARTLY_DERIVED, Account
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.products import Products, in_long_spells
from jaxmarkup.data.panels.rows import Floats, Mask, Positions
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.errors import InputError


def require_kind(panel: Panel, needs: Needs) -> None:
    wanted = needs.product[0] if needs.product else None
    if panel.product == (wanted and (panel._find(wanted) or wanted)):
        return
    if wanted is None:
        raise InputError(
            "This model needs one row for each firm and period, but the panel has products. Add "
            "them up by firm, or use MultiProduct."
        )
    raise InputError(
        f"This model needs a row for each product. Make the panel with product={wanted!r}."
    )


def cells(panel: Panel) -> Positions:
    """A code for each firm and period."""
    keys = panel._firm * (panel._period.max() + 1) + panel._period
    return np.unique(np.where(panel._dated, keys, -1), return_inverse=True)[1]


def require_firm_level(panel: Panel, values: Mapping[str, Floats], rows: Positions) -> None:
    cell = cells(panel)[rows] if values else rows
    for text, column in values.items():
        first = pd.Series(column[rows]).groupby(cell).transform("first")
        for row in rows[~np.isclose(column[rows], first, rtol=1e-6, atol=1e-6)][:1]:
            raise InputError(
                f"{text} differs between a firm's products in one period, as in "
                f"{panel._describe(row)}. Inputs are the whole firm's: repeat its total in each "
                "of its rows."
            )


def describe(
    panel: Panel,
    kinds: list[Positions],
    log_revenue: Floats,
    rows: Positions,
    empty: Mask,
) -> Products:
    """`kinds` are the codes of the product and of any unit, like revenue for the whole panel."""
    all_cells = np.where(empty, 0, cells(panel) + 1)  # an empty row is none of the firm's products
    count = np.bincount(all_cells)[all_cells[rows]]
    cell = np.unique(all_cells[rows], return_inverse=True)[1]
    code = np.unique(np.column_stack(kinds)[rows], axis=0, return_inverse=True)[1].ravel()
    follows = panel._earlier_rows(1)[np.roll(rows, -1)] == rows
    market = np.unique(code + len(rows) * panel._period[rows], return_inverse=True)[1]
    whole, revenue = np.bincount(cell)[cell] == count, np.exp(log_revenue)
    inside = (
        np.bincount(cell, revenue[rows])[cell] / np.bincount(all_cells, revenue)[all_cells[rows]]
    )
    log_inside = np.where(whole, 0.0, np.log(inside))
    return Products(code, market, cell, count == 1, whole, log_inside, follows)


def record(
    account: Account, panel: Panel, needs: Needs, products: Products, rows: Positions
) -> list[str]:
    """Enters the rows that the firm's other products affect, and gives warnings."""

    def enter(effect: str, affected: Mask, reason: str) -> None:
        account.record(effect, np.isin(np.arange(len(panel)), rows[affected]), reason)

    enter(NOT_IN_MOMENTS, ~products.single, "the firm makes several products")
    short = f"not inside a single-product spell of {needs.min_spell} periods"
    enter(NOT_IN_MOMENTS, ~in_long_spells(products, needs.min_spell, np), short)
    lost = np.isnan(products.log_inside)
    enter(
        PARTLY_DERIVED,
        lost,
        "another of the firm's products is dropped, or in another group",
    )
    orphans = _without_single_firm(products) & (not needs.revenue)
    affected = np.isin(products.cell, products.cell[orphans])
    enter(PARTLY_DERIVED, affected, "one of the firm's products has no single-product firm")
    notes = []
    if split := int(lost.sum()):
        notes.append(
            f"{split:,} rows have no markup, because another of the firm's products "
            + (
                "has no quantity or price. Complete those rows."
                if needs.revenue
                else "is dropped or in another group. Turn assume_shares on."
            )
        )
    if orphans.any():
        names = panel._column(str(panel.product)).iloc[rows[orphans]].unique()
        others = " and others" if len(names) > 5 else ""
        notes.append(
            f"No firm makes only {panel.product} {', '.join(map(str, names[:5]))}"
            f"{others}, so the effects of those products are unknown, "
            f"and {affected.sum():,} rows of the firms that make them have no markup. Turn "
            "assume_shares on, or use a coarser code."
        )
    return notes


def _without_single_firm(products: Products) -> Mask:
    """The rows of products that no firm ever makes alone."""
    missing: Mask = np.bincount(products.code, products.single)[products.code] == 0
    return missing
