"""A second-step regression's table, with nothing that is a few firms'."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmarkup.analysis import fixed_effects as linear
from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.disclosure.leverage import coefficient_faults, net_of_each, partialled
from jaxmarkup.analysis.disclosure.rules import (
    ReleasedSums,
    Rules,
    blanked,
    first_fault,
    with_normal_intervals,
)
from jaxmarkup.data.panels.rows import Mask


def released_regression(
    table: pd.DataFrame,
    designs: Sequence[linear.Design],
    used: Mask,
    admitted: Admitted,
    rules: Rules,
    level: float,
) -> pd.DataFrame:
    """The table has a line for each regressor in each design, and those differ in the outcome."""
    design, rows, so_far = designs[0], np.flatnonzero(used), ReleasedSums(rules)
    effects, weights = list(design.effects.T), design.weights
    readings = [linear.identifying(design), *net_of_each(design.regressors, effects, weights)]
    of_terms = coefficient_faults(rules, rows, weights, [*map(partialled, readings)])
    if design.n_endogenous:
        # Instruments that few firms have would pass, spread over the others by the effects.
        instruments = net_of_each(design.instruments, effects, weights)
        if all(found := coefficient_faults(rules, rows, weights, instruments)):
            of_terms = [found[0]] * len(of_terms)
    shares = {"not_sound_share": used & admitted.doubtful, "left_out_share": admitted.left_out}
    whole, *of_shares = so_far.admit([[np.flatnonzero(at)] for at in (used, *shares.values())])
    faults = []
    for each in designs:
        outcome = net_of_each(each.outcome[:, None], effects, weights)
        (of_outcome,) = coefficient_faults(rules, rows, weights, outcome)
        faults += [first_fault([whole, of_outcome, fault]) for fault in of_terms]
    hidden = {name: np.nan for name, fault in zip(shares, of_shares, strict=True) if fault}
    table = table.assign(**hidden, n_firms=rules.count(rows), blanked=faults)
    return blanked(with_normal_intervals(table, level), rules)
