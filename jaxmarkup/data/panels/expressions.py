"""Arithmetic on columns, from a small whitelist grammar. Nothing is ever passed to `eval`."""

import ast
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from jaxmarkup.data.panels.names import find, resolve, stata_equivalent, unknown_column
from jaxmarkup.errors import InputError

MAX_LENGTH = 1000
MAX_DEPTH = 100
MAX_LAG = 100

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_GRAMMAR = (
    "Use column names, numbers, + - * / ^, log(x), exp(x), lag(x) and lag(x, n); "
    "put a name with spaces or symbols in `backticks`."
)


@dataclass(frozen=True)
class Expression:
    """One node of a parsed expression: a column, a number, a function or an operator."""

    kind: str
    operands: tuple["Expression", ...] = ()
    name: str = ""
    number: float = 0.0

    def walk(self) -> list["Expression"]:
        """Every node, operands before what is computed from them."""
        return [*(node for operand in self.operands for node in operand.walk()), self]

    def evaluate(
        self, column: Callable[[str], Any], lag: Callable[[Any, int], Any], xp: Any
    ) -> Any:
        """Compute with the array namespace `xp`. An undefined value is NaN, never infinite."""
        values = [operand.evaluate(column, lag, xp) for operand in self.operands]
        match self.kind:
            case "column":
                result = column(self.name)
            case "number":
                result = xp.asarray(self.number)
            case "lag":
                result = lag(values[0], int(self.number))
            case "log":
                result = xp.log(values[0])
            case "exp":
                result = xp.exp(values[0])
            case "+":
                result = values[0] + values[1]
            case "-":
                result = values[0] - values[1]
            case "*":
                result = values[0] * values[1]
            case "/":
                result = values[0] / values[1]
            case _:
                # NaN ** 0 and 1 ** NaN are 1, which would hide a missing value.
                result = values[0] ** values[1] + 0 * (values[0] + values[1])
        return xp.where(xp.isfinite(result), result, xp.nan)


def parse(text: str, columns: Collection[str]) -> Expression:
    """Parse `text` over `columns`. A column's name wins over the grammar."""
    if (name := find(text, columns)) is not None:
        return Expression("column", name=name)
    if len(text) > MAX_LENGTH:
        raise _too_complex(text)
    if text.endswith(logged("")):
        return Expression("log", (parse(text.removesuffix(logged("")), columns),))
    if earlier := re.fullmatch(r"(.+) \((\d{1,2}) back\)", text):
        return Expression("lag", (parse(earlier[1], columns),), number=int(earlier[2]))
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        identifier = f"__quoted_{len(quoted)}__"
        quoted[identifier] = match[1]
        return identifier

    source = re.sub(r"`([^`]+)`", stand_in, text).replace("^", "**").strip()
    try:
        # Python would read the rest of the line as a comment and a string's escapes as code.
        if re.search(r"""[#'"\\]""", source):
            raise SyntaxError
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        if all(find(word, columns) for word in text.replace(",", " ").split() or [""]):
            raise InputError(
                f"{text!r} names several columns. Repeat the flag for each, as in "
                "--free a --free b, or give a list in Python."
            ) from None
        raise InputError(
            f"{unknown_column(text, columns)} Nor is it a formula. {_GRAMMAR}"
        ) from None
    expression = _Translator(text, columns, quoted).translate(tree, 0)
    if all(node.kind != "column" for node in expression.walk()):
        raise InputError(f"The formula {text!r} names no column. {_GRAMMAR}")
    return expression


def lagged(text: str, periods: int = 1) -> str:
    """The formula for an earlier value of `text`, which may itself be a name that is no formula."""
    return f"{text} ({periods} back)"


def logged(text: str) -> str:
    """Likewise for the log of `text`."""
    return f"{text} (in logs)"


def _too_complex(text: str) -> InputError:
    return InputError(
        f"The formula starting {text[:40]!r} is longer than {MAX_LENGTH} characters or deeper than "
        f"{MAX_DEPTH} operations. Compute it as a column of the data instead."
    )


@dataclass(frozen=True)
class _Translator:
    text: str
    columns: Collection[str]
    quoted: dict[str, str]

    def translate(self, node: ast.expr, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise _too_complex(self.text)

        def operands(*nodes: ast.expr) -> tuple[Expression, ...]:
            return tuple(self.translate(child, depth + 1) for child in nodes)

        match node:
            case ast.Name(id=identifier):
                name = resolve(self.quoted.get(identifier, identifier), self.columns)
                return Expression("column", name=name)
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                return Expression("number", number=float(value))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return Expression("-", (Expression("number"), *operands(operand)))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.translate(operand, depth + 1)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return Expression(_OPERATORS[type(operator)], operands(left, right))
            case ast.Call(func=ast.Name(id="log" | "exp" | "lag" as kind), args=[x], keywords=[]):
                return Expression(kind, operands(x), number=1)
            case ast.Call(func=ast.Name(id="ln"), args=[x], keywords=[]):
                return Expression("log", operands(x), number=1)
            case ast.Attribute() if hint := stata_equivalent(ast.unparse(node)):
                raise InputError(hint)
            case ast.Call(
                func=ast.Name(id="lag"), args=[x, ast.Constant(value=int() as periods)], keywords=[]
            ) if 1 <= periods <= MAX_LAG:
                return Expression("lag", operands(x), number=periods)
        raise InputError(f"The formula {self.text!r} cannot use {ast.unparse(node)!r}. {_GRAMMAR}")
