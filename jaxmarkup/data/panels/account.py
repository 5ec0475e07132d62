"""Why each row of a panel is not used in full."""

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.expressions import Expression
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Floats, Label, Mask, Positions
from jaxmarkup.data.panels.steps import CHANGED, DROPPED

NOT_IN_MOMENTS = "not in the moment conditions"
PARTLY_DERIVED = "some derived values missing"


class Account:
    """Gives each row the first reason, for each effect, that applies to it."""

    def __init__(self, n_rows: int) -> None:
        effects = DROPPED, CHANGED, NOT_IN_MOMENTS, PARTLY_DERIVED
        self.clear = {effect: np.ones(n_rows, bool) for effect in effects}
        self.sound = np.ones(n_rows, bool)  # dropped, if at all, only by a filter
        self.entries: list[tuple[Positions, str, str]] = []

    def record(self, effect: str, rows: Mask, reason: str, lends: bool = False) -> None:
        new = np.flatnonzero(rows & self.clear[effect] & self.clear[DROPPED])
        self.clear[effect][new] = effect == CHANGED
        if effect == DROPPED and not lends:
            self.sound &= ~rows
        self.entries.append((new, effect, reason))

    def record_undefined(self, effect: str, panel: Panel, text: str, values: Floats) -> None:
        """Under the innermost part of the formula that has no value."""
        undefined = np.isnan(values)
        if undefined.any():
            for node in panel._parse(text).walk():
                self.record(effect, undefined & np.isnan(panel._values(node)), _cause(node, text))

    def table(self, group: Positions, labels: list[Label]) -> pd.DataFrame:
        positions = np.concatenate([rows for rows, _, _ in self.entries])
        counts = [len(rows) for rows, _, _ in self.entries]
        _, effects, reasons = zip(*self.entries, strict=True)
        return pd.DataFrame(
            {
                "position": positions,
                "group": pd.Series(
                    np.array([*labels, None], object)[group[positions]], dtype=object
                ),
                "effect": np.repeat(np.array(effects, object), counts),
                "reason": np.repeat(np.array(reasons, object), counts),
            }
        )


def _cause(node: Expression, text: str) -> str:
    causes = {
        "column": f"missing or infinite {node.name}",
        "log": f"log of zero or a negative value in {text}",
        "sqrt": f"root of a negative value in {text}",
        "lag": f"no earlier value for {text}",
        "lead": f"no later value for {text}",
        "/": f"division by zero in {text}",
    }
    if node.kind in ("^", "exp", "+", "-", "*"):
        return f"overflow or an undefined power in {text}"
    return causes.get(node.kind, f"no value for {node.source or text}")
