"""What a sample of firm-product rows holds besides the usual, and which rows give moments."""

from typing import Any, NamedTuple

MIN_SPELL = 3


class Products(NamedTuple):
    """By row, as NumPy or JAX arrays. Codes count from zero, and stay below the number of rows."""

    code: Any  # of the product in its unit
    cell: Any  # of the firm and period
    single: Any  # the firm makes nothing else in this period, in any group
    whole: Any  # all that the firm makes in this period is in the sample
    continues: Any  # the next row is the same product of the same firm, a period later


def in_long_spells(products: Products, xp: Any) -> Any:
    """The rows with a lag inside `MIN_SPELL` or more periods of making just one product."""
    linked = products.single & xp.roll(products.single & products.continues, 1)
    return linked & (xp.roll(linked, 1) | xp.roll(linked, -1))
