"""Clusters and fixed effects: whether they suit the firms, and their dummies or codes."""

from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.data.panels.sample import recoded
from jaxmarkup.errors import InputError

MAX_DUMMIES = 500


def require_nested(
    panel: Panel, name: str, clusters: Positions, order: Positions, group: Positions
) -> None:
    same_firm = (np.diff(panel._firm[order]) == 0) & (np.diff(group[order]) == 0)
    moves = np.flatnonzero(same_firm & (np.diff(clusters[order]) != 0))
    if len(moves):
        raise InputError(
            f"The cluster {name!r} changes within a firm, at "
            f"{panel._describe(order[moves[0] + 1])}. A cluster must hold whole firms: give each "
            "firm one value, its first for example."
        )


def refuse_firm_effects(panel: Panel, effects: dict[str, Positions], order: Positions) -> None:
    for name, codes in effects.items():
        pairs = pd.DataFrame({"level": codes[order], "firm": panel._firm[order]}).drop_duplicates()
        if len(pairs) > 1 and pairs["level"].is_unique and name != panel.time:
            raise InputError(
                f"The fixed effect {name!r} has a level for each firm. Beside a lagged dependent "
                "variable such effects bias short panels. Use a coarser one, such as industry."
            )


def effects_of(effects: dict[str, Positions], rows: Positions, absorbs: bool) -> dict[str, Any]:
    """A sample's `dummies` or, if they would be too many, its `effects`."""
    levels = {name: np.unique(codes[rows])[1:] for name, codes in effects.items()}
    blocks = [np.zeros((len(rows), 0), bool)]
    if sum(map(len, levels.values())) <= MAX_DUMMIES:
        blocks += [effects[name][rows, None] == kept for name, kept in levels.items()]
        return {"dummies": np.hstack(blocks)}
    if not absorbs:
        name = max(levels, key=lambda effect: len(levels[effect]))
        raise InputError(
            f"With the {len(levels[name]) + 1:,} levels of {name!r} the effects need more than "
            f"{MAX_DUMMIES} dummies, and this estimator cannot absorb them. Use a coarser "
            "category, estimate by group, or use one that can, such as ACF with no "
            "survey weights."
        )
    return {"dummies": blocks[0], "effects": recoded(codes[rows] for codes in effects.values())}
