"""From the options `returns_to_scale`, `fixed` and `bounds` to the engine's restrictions."""

import math
from collections.abc import Sequence

from jaxmarkup.economics.polynomials import terms
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.restrictions import Restrictions
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.models.parts.production import coefficient_names
from jaxmarkup.results.contract.options import Assignments, is_number, require_distinct


def restrictions(
    names: Sequence[str],
    position: int,
    inputs: Sequence[str],
    degree: int,
    returns_to_scale: float | None,
    fixed: Assignments,
    bounds: Assignments,
) -> Restrictions | None:
    """On the estimates `names`, for which a problem's parameters stand from `position` on."""
    if returns_to_scale is None and not fixed and not bounds:
        return None
    values = tuple(_fixed(key, value, names) for key, value in dict(fixed).items())
    ranges = tuple(
        (_resolve("bounds", key, names), _ends(key, ends)) for key, ends in dict(bounds).items()
    )
    require_distinct("fixed and bounds", [name for name, _ in (*values, *ranges)])
    if returns_to_scale is None:
        rules = Restrictions(tuple(names), position, values, ranges, None, (), (), ())
    else:
        summed = tuple(name for name in names if family(name).startswith("elasticity"))
        others = [name for name in inputs if name not in map(subject, summed)]
        rules = Restrictions(
            tuple(names),
            position,
            values,
            ranges,
            total=float(returns_to_scale),
            summed=summed,
            outside=tuple(coefficient_names(others, 1)),
            balanced=_homogeneity(inputs) if degree == 2 else (),
        )
    _require_feasible(rules)
    return rules


def _homogeneity(inputs: Sequence[str]) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """A translog's returns are the same everywhere if each square offsets its products."""
    named = dict(zip(terms(len(inputs), 2), coefficient_names(inputs, 2), strict=True))
    products = {term: name for term, name in named.items() if len(set(term)) == 2}
    return tuple(
        (named[index, index], tuple(name for term, name in products.items() if index in term))
        for index in range(len(inputs))
    )


def _resolve(role: str, key: str, names: Sequence[str]) -> str:
    for name in names:
        if key.replace(" ", "") in (name.replace(" ", ""), subject(name).replace(" ", "")):
            return name
    raise InputError(
        f"{role} names {key}, which this model cannot restrict. Choose from {', '.join(names)}."
    )


def _fixed(key: str, value: object, names: Sequence[str]) -> tuple[str, float]:
    name = _resolve("fixed", key, names)
    if not is_number(value):
        raise InputError(f"fixed must give {name} one number, not {value!r}.")
    return name, value


def _ends(key: str, given: object) -> tuple[float, float]:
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
        unheld = [name for name, _ in rules.balanced]
        if len(rules.sharing) == 1:
            unheld += rules.sharing
        for name in set(unheld) & {*fixed, *dict(rules.bounds)}:
            raise InputError(
                f"{name} follows from returns_to_scale and the other coefficients, so it cannot "
                "be restricted too. Leave out one of the two restrictions."
            )
    if not rules.free:
        raise InputError(
            f"The restrictions leave none of {', '.join(rules.names)} to estimate. Leave one out."
        )
