"""The options that restrict a production function, or guide the choice among its minima."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from jaxmarkup.contract.options import (
    Assignments,
    assignments,
    columns,
    is_number,
    number,
    require_distinct,
)
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import terms
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.restrictions import Restricted, Restrictions
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.parts.doubts import left_out_materials
from jaxmarkup.parts.production import Outcomes, coefficient_names, mean_log
from jaxmarkup.parts.production_model import ProductionModel


class RestrictedModel(ProductionModel):
    """
    Parameters
    ----------
    returns_to_scale
        Impose this sum of the elasticities; 1 is constant returns. A translog then has it at every
        combination of inputs.
    fixed
        Hold a coefficient at a value, as in log_capital=0.1. Name it by its input or its control,
        or as the results do.
    bounds
        Keep a coefficient between two values, as in log_capital=0,0.5. Either may be left out.
    free_shares
        The revenue share of each free input, in their order. Cost minimisation makes the
        elasticities proportional to them, which guides the starts and the score.
    """

    returns_to_scale: float | None = number(default=None)
    fixed: Assignments = assignments("fixed", "log_capital=0.1", by_name=True)
    bounds: Assignments = assignments("bounds", "log_capital=0,0.5", by_name=True)
    free_shares: Sequence[str] = columns(default=())

    def _check_options(self) -> None:
        super()._check_options()
        if self.free_shares and len(self.free_shares) != len(self.free):
            raise InputError(
                f"Give one of free_shares for each of {', '.join(self.free)}, in that order."
            )
        if (rules := self._restrictions) is not None:
            _require_feasible(rules)

    @property
    def _restrictable(self) -> list[str]:
        """The estimates that the problem's parameters stand for, from `_first_restrictable` on."""
        n_inputs = len(self._inputs)
        return coefficient_names(self._inputs, 1) + self._coefficient_names[n_inputs:]

    @property
    def _first_restrictable(self) -> int:
        return 0

    @property
    def _restrictions(self) -> Restrictions | None:
        if self.returns_to_scale is None and not self.fixed and not self.bounds:
            return None
        names = self._restrictable
        fixed = tuple((self._resolve("fixed", key), value) for key, value in self.fixed)
        bounds = tuple((self._resolve("bounds", key), _ends(key, own)) for key, own in self.bounds)
        require_distinct("fixed and bounds", tuple(name for name, _ in (*fixed, *bounds)))
        for name, value in fixed:
            if not is_number(value):
                raise InputError(f"fixed must give {name} one number, not {value!r}.")
        summed = outside = balanced = ()  # type: tuple[Any, ...]
        if self.returns_to_scale is not None:
            summed = tuple(name for name in names if family(name).startswith("elasticity"))
            given = set(map(subject, summed))
            outside = tuple(coefficient_names([own for own in self._inputs if own not in given], 1))
            balanced = self._homogeneity()
        total = None if self.returns_to_scale is None else float(self.returns_to_scale)
        place = self._first_restrictable
        return Restrictions(tuple(names), place, fixed, bounds, total, summed, outside, balanced)

    def _homogeneity(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        """A translog's returns are the same everywhere if each square offsets its products."""
        count = len(self._inputs)
        named = dict(zip(terms(count, self._degree), self._coefficient_names, strict=False))
        products = {term: name for term, name in named.items() if len(set(term)) == 2}
        return tuple(
            (named[own, own], tuple(name for term, name in products.items() if own in term))
            for own in range(count * (self._degree == 2))
        )

    def _resolve(self, role: str, key: str) -> str:
        names = self._restrictable
        for name in names:
            if key.replace(" ", "") in (own.replace(" ", "") for own in (name, subject(name))):
                return name
        raise InputError(
            f"{role} names {key}, which this model cannot restrict. Choose from {', '.join(names)}."
        )

    def _needs_with(
        self, more: tuple[str, ...] = (), more_logs: tuple[str, ...] = (), **rest: Any
    ) -> Needs:
        needs = super()._needs_with(more, more_logs, **rest)
        shares = tuple(dict.fromkeys((*needs.shares, *self.free_shares)))
        return dataclasses.replace(needs, guides=tuple(self.free_shares), shares=shares)

    def _outcomes(self, sample: Sample) -> Outcomes:
        outcomes = super()._outcomes(sample)
        if not self.free_shares:
            return outcomes
        means = [mean_log(sample.values[share], sample.present) for share in self.free_shares]
        return dataclasses.replace(outcomes, log_shares=jnp.stack(means))

    def _problem(self, sample: Sample) -> Problem:
        problem, rules = self._prepare(sample), self._restrictions
        return problem if rules is None else Restricted.of(problem, rules, sample.weights)

    @property
    def _remedy(self) -> str:
        usual = "Try returns_to_scale=1, or use more firms."
        try:
            dataclasses.replace(self, returns_to_scale=1.0)
        except InputError:  # as in LP, whose second stage would have nothing left to estimate
            usual = "Check the columns' units, or use more firms."
        if self.returns_to_scale is not None:
            usual = super()._remedy
        proxies = [name for name in getattr(self, "_proxies", ()) if name not in self._inputs]
        return " ".join([*left_out_materials(self.output, proxies), usual])

    @property
    def _imposed(self) -> dict[str, float]:
        rules = self._restrictions
        if rules is None:
            return {}
        return dict(rules.fixed) | (
            {} if rules.total is None else {"returns_to_scale": rules.total}
        )


def _ends(key: str, given: Any) -> tuple[float, float]:
    if isinstance(given, tuple) and len(given) == 2:
        low = -math.inf if given[0] is None else given[0]
        high = math.inf if given[1] is None else given[1]
        if low < high:
            return low, high
    raise InputError(
        f"bounds must give {key} a lower and then a higher value, such as {key}=0,0.5 or "
        f"{key}=0, for no upper one; it gives {given!r}."
    )


def _require_feasible(rules: Restrictions) -> None:
    if rules.total is not None:
        if rules.total <= 0:
            raise InputError(f"returns_to_scale must be positive, not {rules.total:g}.")
        if not rules.sharing:
            raise InputError(
                "returns_to_scale leaves no elasticity to adjust. Fix one coefficient fewer or, "
                "in a technology of your own, write the restriction into the function."
            )
        fixed = dict(rules.fixed)
        left = rules.total - sum(fixed.get(name, 0.0) for name in rules.summed)
        low, high = map(sum, zip(*map(rules.limits, rules.sharing), strict=True))
        if not rules.outside and not low < left < high:
            raise InputError(
                f"No elasticities within bounds, beside any that are fixed, add up to "
                f"returns_to_scale of {rules.total:g}. Widen the bounds, or change one value."
            )
        # The remainder's bounds act through the ends of the elasticities before it.
        unheld = [name for name, _ in rules.balanced] + rules.sharing * (len(rules.sharing) == 1)
        for name in set(unheld) & {*fixed, *dict(rules.bounds)}:
            raise InputError(
                f"{name} follows from returns_to_scale and the other coefficients, so it cannot "
                "be restricted too. Leave out one of the two restrictions."
            )
    if not rules.free:
        raise InputError(
            f"The restrictions leave none of {', '.join(rules.names)} to estimate. Leave one out."
        )
