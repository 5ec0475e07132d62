"""The laws of motion of productivity and of the markup.

Terms are lists of columns, so that a combination of them fuses into one pass over the rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.economics.polynomials import powers


class Shifts(NamedTuple):
    """What moves Jaumandreu and Lin's laws, as lists of columns. Either may be empty."""

    innovations: list[Array]  # of the previous period
    market_state: list[Array]

    @property
    def together(self) -> list[Array]:
        return self.innovations + self.market_state

    @property
    def kinds(self) -> list[Array]:
        """The innovations, and having both."""
        kinds = self.innovations
        return [*kinds, kinds[0] * kinds[1]] if len(kinds) == 2 else kinds


def quasi_difference(now: Array, before: Array, persistence: Array) -> Array:
    """x - ρ x₋₁: the innovation of an AR(1), as productivity and the log markup are taken to be.

    Doraszelski and Jaumandreu apply it to their equations 7 and 8.
    """
    return now - persistence * before


def markov_terms(past: Array, degree: int) -> Array:
    """The powers of last period's productivity, of which its forecast g is a combination."""
    return powers(past, degree)


def selection_products(past: Array, survival: Array, degree: int) -> list[Array]:
    """What completes the powers of ω₋₁ and of the chance of survival to a polynomial in both.

    Olley and Pakes's forecast for the firms that survive is such a polynomial.
    """
    return [
        past**power * survival**other
        for power in range(1, degree)
        for other in range(1, degree - power + 1)
    ]


def markov_innovation(productivity: Array, terms: Array, coefficients: Array) -> Array:
    """ξ = ω - g(ω₋₁). De Loecker, Goldberg, Khandelwal and Pavcnik, equation 13."""
    return productivity - (terms * coefficients).sum(-1)


def markup_terms(past: Array, capital: Array, shifts: Shifts, linear: bool = False) -> list[Array]:
    """The terms of F, the forecast of the log markup. Jaumandreu and Lin, equation 9."""
    if linear:
        return [past, capital, *shifts.together]
    slopes = [past * shift for shift in shifts.together]
    return [past, past**2, past**3, capital, *shifts.together, *slopes]


def productivity_terms(past: Array, shifts: Shifts, linear: bool = False) -> list[Array]:
    """The terms of G, the forecast of productivity. Jaumandreu and Lin, equation 8."""
    if linear:
        return [past, *shifts.kinds]
    slopes = [level * kind for level in (past, past**2) for kind in shifts.kinds]
    return [past, past**2, past**3, *shifts.kinds, *slopes]


def forecast(terms: list[Array], coefficients: Array) -> Array:
    """A law's value: each of its terms times the coefficient at the same place."""
    return sum((term * coefficients[place] for place, term in enumerate(terms)), jnp.zeros(()))


def expected_log_price(log_markup: Array, input_cost: Array, productivity: Array) -> Array:
    """p = F + input cost - G, from the two forecasts. Jaumandreu and Lin, equations 5 and 6."""
    return log_markup + input_cost - productivity
