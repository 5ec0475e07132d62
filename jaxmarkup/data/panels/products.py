"""What a sample of firm-product rows holds besides the usual, and which rows give moments."""

from types import ModuleType
from typing import Any, NamedTuple


class Products(NamedTuple):
    """By row, as NumPy or JAX arrays. Codes count from zero, and stay below the number of rows."""

    code: Any  # of the product in its unit
    market: Any  # of that and the period
    cell: Any  # of the firm and period
    single: Any  # the firm makes nothing else in this period, in any group
    whole: Any  # all that the firm makes in this period is in the sample
    log_inside: Any  # the log of the sample's part of that firm's revenue; NaN if unknown
    continues: Any  # the next row is the same product of the same firm, a period later


def in_long_spells(products: Products, length: int, xp: ModuleType) -> Any:
    """The rows with a lag inside at least `length` periods, 2 or 3, of making just one product."""
    linked = products.single & xp.roll(products.single & products.continues, 1)
    return linked if length == 2 else linked & (xp.roll(linked, 1) | xp.roll(linked, -1))
