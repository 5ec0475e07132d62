"""The rules that choose among several minima."""

from collections import OrderedDict
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmarkup.estimation.score import Merits, Prior, j_discount, rejection_bar
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.search import Minima

Rule = Literal["score", "lowest-j", "persistence"]

J_MARGIN = 3.84
CLOSE_SCORE = 2.0
# Minima whose productivity is this close in persistence count as equal in it.
_SAME_PERSISTENCE = 0.05
# And likewise in a residual's s.d.: about what a test at 5% can tell apart in 10,000 rows.
_SAME_FIT = 2e-4
RANKED = {"persistence": "productivity", "markup_persistence": "markup"}


class Choice(NamedTuple):
    winner: Int[Array, ""]
    fits: Bool[Array, " entries"]  # by J alone, or about as well as the winner by its rule
    admissible: Bool[Array, " entries"]
    score: Float[Array, " entries"]
    penalties: Named


def ranking(rule: Rule, misfit: Array, penalty: Array) -> Array:
    """The lowest wins. Exact roots all have a J of zero, so the penalty breaks their tie."""
    rank = misfit + penalty * (1e-9 if rule == "lowest-j" else 1)
    return jnp.where(jnp.isnan(rank), jnp.inf, rank)


def choose(rule: Rule, prior: Prior, minima: Minima, merits: Merits) -> Choice:
    distinct = minima.starts_reaching > 0
    penalties, misfit, penalty = OrderedDict(merits.penalties), minima.j_statistic, merits.penalty
    if prior.j_weight != 1:
        penalties["j_discount"] = j_discount(misfit, rejection_bar(minima.restrictions), prior)
        penalty += penalties["j_discount"]
    if "residual_sd" in merits.traits:
        least = jnp.where(distinct, merits.deviance, jnp.inf).min()
        penalties["sum_of_squares"] = jnp.where(jnp.isfinite(least), merits.deviance - least, 0.0)
        misfit += penalties["sum_of_squares"]
    score = jnp.where(distinct, ranking("score", misfit, penalty), jnp.inf)
    admissible = distinct & merits.admissible
    fits = _unrejected(minima, merits.traits)
    if rule == "persistence":
        winner = _most_persistent(minima, merits.traits, fits, admissible)
    else:
        rank = jnp.where(distinct, ranking(rule, misfit, penalty), jnp.inf)
        winner, fits = jnp.argmin(rank), fits | distinct & (rank <= rank.min() + J_MARGIN)
    return Choice(winner, fits, admissible, score, penalties)


def _unrejected(minima: Minima, traits: Named) -> Array:
    """The roots, or failing those the minima that J does not reject."""
    distinct = minima.starts_reaching > 0
    roots = distinct & minima.is_root
    j_statistic = jnp.where(distinct & ~jnp.isnan(minima.j_statistic), minima.j_statistic, jnp.inf)
    bar = jnp.maximum(j_statistic.min() + J_MARGIN, rejection_bar(minima.restrictions))
    fits = jnp.where(roots.any(), roots, distinct & (j_statistic <= bar))
    if "residual_sd" in traits:
        # The moments are a sum of squares' derivatives, and their other roots are no minimum of it.
        spread = jnp.where(fits, traits["residual_sd"], jnp.inf)
        fits &= ~(spread > spread.min() * (1 + _SAME_FIT))
    return fits


def _most_persistent(minima: Minima, traits: Named, fits: Array, admissible: Array) -> Array:
    """Best fit first, then admissibility, then the most persistent productivity and markup.

    Results saved in format version 1 were chosen so, and must come out the same again.
    """
    eligible = jnp.where((fits & admissible).any(), fits & admissible, fits)
    for ranked in [traits[name] for name in RANKED if name in traits] or [-minima.j_statistic]:
        score = jnp.where(eligible, jnp.nan_to_num(ranked, nan=-1e300), -jnp.inf)
        eligible &= score >= score.max() - _SAME_PERSISTENCE
    return jnp.argmax(score)
