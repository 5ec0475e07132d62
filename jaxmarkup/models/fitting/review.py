"""Saying in plain words why a minimum won, and refusing a model that is not identified."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.estimation.choice import RANKED, Rule
from jaxmarkup.estimation.search import Optimum
from jaxmarkup.results.advice import either, more_instruments
from jaxmarkup.results.contract.estimator import Estimator, Unidentified
from jaxmarkup.results.contract.group import Floats

_SINGULAR = 1e-8  # the Jacobian's smallest singular value over its largest


def minima_table(optimum: Optimum, estimates: Mapping[str, float], rule: Rule) -> pd.DataFrame:
    """The distinct minima: the chosen one, and then the others by their score."""
    minima, choice = optimum.minima, optimum.minima.choice
    chosen, found = np.arange(len(minima.criterion)) == choice.winner, minima.starts_reaching > 0
    if rule == "persistence":
        reasons = _reasons_by_persistence(optimum)
    else:
        measure = "score" if rule == "score" else "J"
        alone = ((minima.is_root & found) == chosen).all() and "residual_sd" not in minima.traits
        won = "the only root" if alone else f"the lowest {measure}"
        reasons = np.select(
            [chosen, minima.strayed],
            [won, f"a higher {measure}, here or where reweighting takes it"],
            f"a higher {measure}",
        )
    columns = {
        "chosen": chosen,
        **{
            name: np.where(chosen, estimates[name], values)
            for name, values in minima.traits.items()
        },
        "criterion": minima.criterion,
        "j_statistic": minima.j_statistic,
        **{f"penalty_{name}": part for name, part in choice.penalties.items()},
        "score": choice.score,
        "root": minima.is_root,
        "admissible": choice.admissible,
        "starts": minima.starts_reaching,
        "reason": reasons,
        "rival": ~chosen & choice.fits & choice.admissible,
    }
    order = np.lexsort((choice.score, ~chosen))
    return pd.DataFrame({name: column[order[found[order]]] for name, column in columns.items()})


def _reasons_by_persistence(optimum: Optimum) -> NDArray[np.str_]:
    minima, choice = optimum.minima, optimum.minima.choice
    by_roots = bool((minima.is_root & (minima.starts_reaching > 0)).any())
    fitting = "root" if by_roots else "minimum that fits"
    contenders = choice.fits & choice.admissible
    ranked = " and ".join(what for name, what in RANKED.items() if name in minima.traits)
    best = f"the most persistent {ranked}" if ranked else "the lowest J"
    lost = "not a root" if by_roots else "fits worse"
    if "residual_sd" in minima.traits:
        fitting, lost = "minimum with the lowest sum of squares", "fits worse"
    if choice.fits.sum() == 1:
        won = f"the only {fitting}"
    elif contenders.sum() == 1:
        won = f"the only admissible {fitting}"
    else:
        won = f"{best} of any {'admissible ' if contenders.any() else ''}{fitting}"
    implausible = ~choice.admissible & contenders.any()
    chosen = np.arange(len(contenders)) == choice.winner
    return np.select(
        [chosen, ~choice.fits, implausible & minima.strayed, implausible],
        [won, lost, "not admissible, here or where reweighting takes it", "not admissible"],
        f"not {best}",
    )


def require_enough_moments(model: Estimator, restrictions: int) -> None:
    if restrictions < 0:
        step = either(more_instruments(model), "remove inputs that never change within a firm")
        raise Unidentified(
            "The model is not identified: it has fewer independent instruments than "
            f"coefficients. {step}"
        )


def require_identified(model: Estimator, singular_values: Floats) -> None:
    if not singular_values.min() > _SINGULAR * singular_values.max():
        step = either("check that no input follows from the others", more_instruments(model))
        raise Unidentified(
            "The model is not identified: the moments do not respond to some combination of the "
            f"coefficients (their Jacobian is singular). {step}"
        )
