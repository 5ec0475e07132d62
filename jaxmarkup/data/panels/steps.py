"""What was done to a panel's rows before any model saw them."""

from typing import Any, NamedTuple

import numpy as np

from jaxmarkup.data.panels.rows import Positions

DROPPED = "dropped"
CHANGED = "changed"


class Step(NamedTuple):
    """The rows stay in the frame, and every fit's account lists them under the reason."""

    reason: str
    rows: Positions
    effect: str = DROPPED
    asked: bool = True  # by the user, so that it needs no warning
    lends: bool = False  # a dropped row may still be its successor's lag
    locates: bool = True  # a dropped row still counts as the firm's in that period

    def mask(self, n_rows: int) -> Any:
        return np.bincount(self.rows, minlength=n_rows) > 0
