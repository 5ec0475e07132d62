"""What was done to a panel's rows before any model saw them."""

import re
import zlib
from typing import NamedTuple

import numpy as np

from jaxmarkup.data.panels.names import fold
from jaxmarkup.data.panels.rows import Mask, Positions

DROPPED = "dropped"
CHANGED = "changed"
# How the reasons begin for the rows that the user has declared no part of the data.
FAILS, DUPLICATE = "fails where", "a duplicate"


class Step(NamedTuple):
    """The rows stay in the frame, and every fit's account lists them under the reason."""

    reason: str
    rows: Positions
    effect: str = DROPPED
    asked: bool = True  # by the user, so that it needs no warning
    lends: bool = False  # a dropped row may still be its successor's lag
    locates: bool = True  # false only for the duplicates in results that earlier releases saved
    # The panel reads as if its file lacked the rows, but for any lags that they lend. Otherwise a
    # dropped row is like an incomplete one: formulas see it, and it shows that the firm was alive.
    removes: bool = False

    def mask(self, n_rows: int) -> Mask:
        return np.bincount(self.rows, minlength=n_rows) > 0


def regrouped_name(group: str) -> str:
    """The column for a formula's groups once `prepare` has changed them, so that the formula no
    longer gives them. Every format keeps this name, and the order of the parts does not matter."""
    parts = sorted(re.sub("[ `]", "", part).strip("()") for part in fold(group).split("^"))
    return f"group_{zlib.crc32('^'.join(parts).encode()):08x}"
