"""How many firms identify a regression's coefficients, and every contrast between them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmarkup.analysis.disclosure.rules import DOMINATED, FEW, SECONDARY, Rules, first_fault
from jaxmarkup.analysis.weighted import demeaned
from jaxmarkup.data.panels.rows import Positions
from jaxmarkup.results.contract.group import Floats

_ROUNDING = 1e-7
_LARGEST_SEARCH = 5e6  # numbers held at once; a longer search counts as having found such firms


def _net_of(columns: Floats, codes: Positions, weights: Floats) -> Floats:
    """Less the means within each code, and times root weights. A missing value becomes zero."""
    net = np.column_stack([demeaned(column, codes, weights) for column in columns.T])
    return np.asarray(np.sqrt(weights)[:, None] * net)


def net_of_each(columns: Floats, effects: Sequence[Positions], weights: Floats) -> list[Floats]:
    """Net of the mean, and of each effect in turn.

    Several effects together spread a little of one firm's change over many firms, and hide it.
    """
    return [_net_of(columns, codes, weights) for codes in (np.zeros(len(weights), int), *effects)]


def partialled(regressors: Floats) -> Floats:
    """For each regressor, what the others leave of it: its coefficient's weight on each row."""
    lengths = np.linalg.norm(regressors, axis=0)
    inverse = np.linalg.pinv(regressors / np.where(lengths > 0, lengths, 1), rtol=_ROUNDING)
    return np.where(lengths > 0, inverse.T, 0)


def coefficient_faults(
    rules: Rules, rows: Positions, weights: Floats, readings: Sequence[Floats]
) -> list[str]:
    """Why each coefficient is blanked, or nothing.

    A reading has a column of row weights for each coefficient, net of some of the effects. The
    overall mean counts as known, so that a dummy's two sides are judged apart.
    """
    firms = pd.factorize(rules.firm[rows])[0]

    def fault(places: list[int]) -> str:
        spans = (np.column_stack([np.sqrt(weights), each[:, places]]) for each in readings)
        return first_fault(_concentration(rules, firms, span) for span in spans)

    everyone = list(range(readings[0].shape[1]))
    if not fault(everyone):
        return [""] * len(everyone)
    faults = [fault([place]) for place in everyone]
    shown: list[int] = []
    for place in (place for place in everyone if not faults[place]):
        if shown and fault([*shown, place]):
            faults[place] = SECONDARY
        else:
            shown.append(place)
    return faults


def _concentration(rules: Rules, firms: Positions, span: Floats) -> str:
    lengths = np.linalg.norm(span, axis=0)
    basis, sizes, _ = np.linalg.svd(span[:, lengths > 0] / lengths[lengths > 0], False)
    basis = basis[:, sizes > _ROUNDING]
    # The firms beyond the largest few must hold half of what the last of an even cell does.
    if _some_hold(basis, firms, rules.min_cell - 1, 1 - 0.5 / rules.min_cell):
        return FEW
    return DOMINATED if _some_hold(basis, firms, 2, rules.dominance + _ROUNDING) else ""


def _some_hold(basis: Floats, firms: Positions, count: int, limit: float) -> bool:
    """Whether so many firms hold over `limit` of the leverage of some combination of the columns.

    The most that a set holds is the top eigenvalue of its part of the orthonormal basis's Gram
    matrix. That is at most the sum of its firms' own, which rules out nearly every set unseen.
    """
    if np.sort(np.bincount(firms, (basis**2).sum(1)))[-count:].sum() <= limit:
        return False
    grams = np.array([[np.bincount(firms, one * other) for one in basis.T] for other in basis.T]).T
    alone = np.linalg.eigvalsh(grams)[:, -1]
    order = np.argsort(-alone)
    grams, totals = grams[order], np.cumsum([0, *alone[order], *np.zeros(count)])
    sums, held, last = np.zeros_like(grams[:1]), np.zeros(1), np.full(1, -1)
    for wanted in range(count, 0, -1):
        reach = totals[wanted : wanted + len(grams)] - totals[: len(grams)]  # from each firm on
        choices = np.maximum(np.searchsorted(-reach, held - limit) - last - 1, 0)
        if choices.sum() * grams[0].size > _LARGEST_SEARCH:
            return True
        parent = np.repeat(np.arange(len(sums)), choices)
        last = last[parent] + 1 + np.arange(len(parent)) - (choices.cumsum() - choices)[parent]
        sums = sums[parent] + grams[last]
        held = np.linalg.eigvalsh(sums)[:, -1]
        if (held > limit).any():
            return True
    return False
