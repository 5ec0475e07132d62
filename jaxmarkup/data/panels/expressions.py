"""A parsed formula on columns, and its value. Nothing is ever passed to `eval`."""

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from jaxmarkup.errors import InputError

COMPARISONS = {
    "==": "equal",
    "!=": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
}
_ELEMENTWISE = {
    **{name: name for name in ("log", "exp", "abs", "sqrt")},
    **{"+": "add", "-": "subtract", "*": "multiply", "/": "divide"},
}


@dataclass(frozen=True, eq=False)
class Expression:
    """One node: a column, a number, a function or an operator.

    Nodes may share an operand, as the two terms of `diff(x)` do. Whatever visits it once for each
    of them takes a time that doubles with every level.
    """

    kind: str
    operands: tuple["Expression", ...] = field(default=(), repr=False)
    name: str = ""
    number: float = 0.0
    # Operands that are read as categories or text.
    labels: tuple["Expression", ...] = field(default=(), repr=False)
    texts: tuple[str, ...] = ()
    source: str = ""  # how it was written

    def walk(self, labels: bool = False) -> list["Expression"]:
        """Every node that is a number, or with `labels` every one; each after its operands."""
        seen: dict[Expression, None] = {}

        def visit(node: Expression) -> None:
            if node not in seen:
                for inner in (*node.operands, *node.labels) if labels else node.inputs:
                    visit(inner)
                seen[node] = None

        visit(self)
        return list(seen)

    @functools.cached_property
    def inputs(self) -> tuple["Expression", ...]:
        """The operands, then the formulas whose values make the labels."""
        return *self.operands, *(part for label in self.labels for part in label._computed_parts())

    @property
    def is_crossing(self) -> bool:
        """Among categories, ^ crosses two of them."""
        return self.kind == "^" and all(operand.columns for operand in self.operands)

    def _computed_parts(self) -> tuple["Expression", ...]:
        if self.kind not in ("column", "digits") and not self.is_crossing:
            return (self,)
        inner = *self.operands, *self.labels
        return tuple(part for node in inner for part in node._computed_parts())

    @property
    def columns(self) -> set[str]:
        return {node.name for node in self.walk(True) if node.kind == "column"}

    def evaluate(
        self,
        column: Callable[[str], Any],
        lag: Callable[[Any, int], Any],
        xp: ModuleType,
        over_rows: Callable[["Expression", list[Any]], Any] | None = None,
    ) -> Any:
        """Compute with the array namespace `xp`. An undefined value is NaN, never infinite.

        A condition is one, zero or, if it depends on a missing value, NaN. `over_rows` computes the
        functions that need a whole panel, from the values of their `inputs`.
        """
        nodes, known = self.walk(), dict[Expression, Any]()
        uses = Counter(inner for node in nodes for inner in node.inputs)
        for node in nodes:
            values = [known[inner] for inner in node.inputs]
            if node.kind == "column":
                result = column(node.name)
            elif node.kind == "lag":
                result = lag(values[0], int(node.number))
            elif (result := node._apply(values, xp)) is None:
                if over_rows is None:
                    raise InputError(
                        f"{node.source} needs a whole panel, so a study cannot use it. Fit each of "
                        "the economy's frames in a loop instead."
                    )
                result = over_rows(node, values)
            known[node] = xp.where(xp.isfinite(result), result, xp.nan)
            uses.subtract(node.inputs)
            known = {inner: value for inner, value in known.items() if uses[inner] or inner is self}
        return known[self]

    def _apply(self, values: list[Any], xp: ModuleType) -> Any:
        """What goes row by row; None for other functions. Adding 0 * x passes on a missing x."""
        match self.kind:
            case "number":
                return xp.asarray(self.number)
            case kind if kind in _ELEMENTWISE:
                return getattr(xp, _ELEMENTWISE[kind])(*values)
            case "^":
                # NaN ** 0 and 1 ** NaN are 1, which would hide a missing value.
                return values[0] ** values[1] + 0 * (values[0] + values[1])
            case "min" | "max":
                return functools.reduce(getattr(xp, f"{self.kind}imum"), values)
            case kind if kind in COMPARISONS:
                left, right = _comparable(values[0], values[1], xp)
                return getattr(xp, COMPARISONS[kind])(left, right) + 0 * left + 0 * right
            case "not":
                return (values[0] == 0) + 0 * values[0]
            case "and" | "or":
                truths, deciding = [(value != 0) + 0 * value for value in values], self.kind == "or"
                decided = functools.reduce(xp.logical_or, [truth == deciding for truth in truths])
                return xp.where(decided, 1.0 * deciding, (not deciding) + 0 * sum(truths))
            case "if":
                return xp.where(values[0] != 0, values[1], values[2]) + 0 * values[0]
        return None


def _comparable(left: Any, right: Any, xp: ModuleType) -> tuple[Any, Any]:
    """A file may store 10.1 in single precision, and the formula's 10.1 must still equal it."""

    def like(column: Any, number: Any) -> Any:
        if xp.ndim(number) or not xp.ndim(column):
            return number
        single = number.astype(xp.float32).astype(number.dtype)
        return xp.where((column == single) & (abs(number) < 2**24), single, number)

    return like(right, left), like(left, right)


def lagged(text: str, periods: int = 1) -> str:
    """The formula for an earlier value of `text`, which may itself be a name that is no formula."""
    return f"{text} ({periods} back)"


def logged(text: str) -> str:
    """Likewise for the log of `text`."""
    return f"{text} (in logs)"
