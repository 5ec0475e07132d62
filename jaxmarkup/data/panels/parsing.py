"""From a formula's text to an `Expression`, by a grammar that allows only what it lists."""

import ast
import dataclasses
import difflib
import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NoReturn

from jaxmarkup.data.panels.expressions import Expression, logged
from jaxmarkup.data.panels.names import find, stata_equivalent, unknown_column
from jaxmarkup.errors import InputError

MAX_LENGTH = 1000
MAX_DEPTH = 100
MAX_LAG = 100

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
# How each function is written, and its arguments: x is a number, g a category, n a whole number and
# t a text. After them, ? marks one that may be left out and * one that may be repeated.
_FUNCTIONS = {
    **dict.fromkeys(("log", "ln", "exp", "abs", "sqrt"), ("x", "x")),
    **dict.fromkeys(("lag", "lead", "diff"), ("x, periods", "x n?")),
    **dict.fromkeys(("min", "max"), ("x, y, ...", "x x x*")),
    **dict.fromkeys(("mean", "median", "sum", "count"), ("x, group, ...", "x g*")),
    "bin": ("x, number, group, ...", "x n g*"),
    "where": ("condition, x, y", "x x x"),
    "missing": ("x", "g"),
    "digits": ("code, number, width", "g n n?"),
    "year": ("date", "g"),
    "capital_stock": ("investment, initial, depreciation, price", "x x x x?"),
    "price_index": ("change, share, change, share, ...", "x x*"),
    "export_history": ('exports, "kind"', "x t"),
    "unit_values": ("revenue, quantity", "x x"),
    "market_shares": ("revenue, market", "x g?"),
}
_GRAMMAR = (
    "Use column names, numbers, + - * / ^, comparisons, and, or, not, in, and functions such as "
    "log(x) and lag(x); put a name with spaces or symbols in `backticks` and a text in quotes."
)
_HINTS = {
    r"(?<![=!<>~])=(?!=)": "Write == to compare.",
    r"&": "Write and for &.",
    r"\|": "Write or for |.",
    r"~=|<>": "Write != for unequal.",
    r"!(?!=)|~": "Write not to negate.",
}
_QUOTED = r"""`([^`]+)`|"([^"]*)"|'([^']*)'"""


def parse(text: str, columns: Collection[str]) -> Expression:
    """Parse `text` over `columns`. A column's name wins over the grammar."""
    if (name := find(text, columns)) is not None:
        return Expression("column", name=name, source=text)
    if len(text) > MAX_LENGTH:
        raise _too_complex(text)
    if text.endswith(logged("")):
        return Expression("log", (parse(text.removesuffix(logged("")), columns),), source=text)
    if earlier := re.fullmatch(r"(.+) \((\d{1,2}) back\)", text):
        return Expression("lag", (parse(earlier[1], columns),), number=int(earlier[2]), source=text)
    translator = _Translator.of(text, columns)
    expression = translator.translate(translator.tree(), 0)
    if not expression.columns:
        raise InputError(f"The formula {text!r} names no column. {_GRAMMAR}")
    return expression


def operand(text: str, columns: Collection[str]) -> str:
    """A column or a formula, written so that it can stand inside another formula."""
    if find(text, columns) is None:
        return text if re.fullmatch(r"\w+\([^()]*\)", text) else f"({text})"
    return text if text.isidentifier() and not keyword.iskeyword(text) else f"`{text}`"


def _too_complex(text: str) -> InputError:
    return InputError(
        f"The formula starting {text[:40]!r} is longer than {MAX_LENGTH} characters or deeper than "
        f"{MAX_DEPTH} operations. Compute it as a column of the data instead."
    )


@dataclass(frozen=True)
class _Translator:
    text: str
    columns: Collection[str]
    source: str  # in Python's syntax, with a plain name for all that was quoted or not ASCII
    origins: list[int]  # the place in `text` of each of its characters, and of its end
    names: dict[str, str]
    literals: dict[str, str]
    # Two comparisons share the x of 0 < x < 1, and of x in (0, 1).
    translated: dict[ast.expr, Expression] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, text: str, columns: Collection[str]) -> "_Translator":
        source, origins, names, literals = "", list[int](), dict[str, str](), dict[str, str]()
        for match in re.finditer(rf"{_QUOTED}|[^\W\d]\w*|.", text, re.S):
            piece = match[0].replace("^", "**")
            if piece.isspace():
                piece = " " if source else ""  # Python refuses an indented expression
            if match.lastindex or (piece.isidentifier() and not piece.isascii()):
                piece = f"__quoted_{len(origins)}__"
                kind = literals if (match.lastindex or 0) > 1 else names
                kind[piece] = match[match.lastindex or 0]
            whole = len(piece) == len(match[0])
            origins += range(*match.span()) if whole else [match.start()] * len(piece)
            source += piece
        return cls(text, columns, source, [*origins, len(text)], names, literals)

    def tree(self) -> ast.expr:
        try:
            # Python would read the rest of the line as a comment and a string's escapes as code.
            if odd := re.search(r"""[#'"\\&|~]|[^\x20-\x7e]""", self.source):
                raise SyntaxError("", ("", 1, odd.start() + 1, ""))
            return ast.parse(self.source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            offset = getattr(error, "offset", None) or len(self.origins)
        text, words = self.text, self.text.replace(",", " ").split()
        if all(find(word, self.columns) for word in words or [""]):
            raise InputError(
                f"{text!r} names several columns. Repeat the flag for each, as in "
                "--free a --free b, or give a list in Python."
            )
        hints = [hint for mark, hint in _HINTS.items() if re.search(mark, self.source)]
        name = "" if re.search("[<>=]", text) else f"{unknown_column(text, self.columns)} "
        start = f"{name}Nor is it a formula:" if name else "The formula"
        raise InputError(f"{start} {self._place(offset - 1)}. {hints[0] if hints else _GRAMMAR}")

    def _place(self, offset: int, what: str = "cannot be read") -> str:
        at = self.origins[min(offset, len(self.source))]
        if not self.text[at:].strip():
            return f"{self.text!r} ends too soon"
        return f"{self.text!r} {what} at character {at + 1}, from {self.text[at : at + 20]!r}"

    def _written(self, node: ast.expr) -> str:
        return self.text[self.origins[node.col_offset] : self.origins[node.end_col_offset or -1]]

    def _refuse(self, node: ast.expr, remedy: str) -> NoReturn:
        raise InputError(
            f"The formula {self.text!r} cannot use {self._written(node)!r}, at character "
            f"{self.origins[node.col_offset] + 1}. {remedy}"
        )

    def translate(self, node: ast.expr, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise _too_complex(self.text)
        if node not in self.translated:
            found = self._node(node, depth + 1)
            self.translated[node] = dataclasses.replace(found, source=self._written(node))
        return self.translated[node]

    def _node(self, node: ast.expr, depth: int) -> Expression:
        def operands(*nodes: ast.expr) -> tuple[Expression, ...]:
            return tuple(self.translate(child, depth) for child in nodes)

        match node:
            case ast.Name(id=identifier) if identifier in self.literals:
                self._refuse(
                    node, "A text can only be compared. Put a column's name in `backticks`."
                )
            case ast.Name(id=identifier):
                return Expression(
                    "column", name=self._column(node, self.names.get(identifier, identifier))
                )
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                return Expression("number", number=float(value))
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                return Expression("-", (Expression("number"), *operands(inner)))
            case ast.UnaryOp(op=ast.UAdd(), operand=inner):
                return operands(inner)[0]
            case ast.UnaryOp(op=ast.Not(), operand=inner):
                return Expression("not", operands(inner))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return Expression(_OPERATORS[type(operator)], operands(left, right))
            case ast.BoolOp(op=operator, values=values):
                return Expression(
                    "or" if isinstance(operator, ast.Or) else "and", operands(*values)
                )
            case ast.IfExp(test=condition, body=one, orelse=other):
                return Expression("if", operands(condition, one, other))
            case ast.Compare(left=first, ops=operators, comparators=rest):
                pairs = zip(operators, pairwise([first, *rest]), strict=True)
                return Expression(
                    "and", tuple(self._compared(sign, *pair, depth) for sign, pair in pairs)
                )
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._called(node, name, arguments, depth)
            case ast.Attribute() if hint := stata_equivalent(ast.unparse(node)):
                raise InputError(hint)
        self._refuse(node, _GRAMMAR)

    def _column(self, node: ast.expr, name: str) -> str:
        if (found := find(name, self.columns)) is not None:
            return found
        error = str(unknown_column(name, self.columns))
        if name != self.text.strip():
            error += f" It is at character {self.origins[node.col_offset] + 1} of {self.text!r}."
            if re.search(r"[=!]=|\bin\b", self.text):
                error += " A text needs quotes."
        raise InputError(error)

    def _literal(self, node: ast.expr) -> str | None:
        return self.literals.get(node.id) if isinstance(node, ast.Name) else None

    def _compared(
        self, operator: ast.cmpop, left: ast.expr, right: ast.expr, depth: int
    ) -> Expression:
        if isinstance(operator, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
            if not items:
                self._refuse(right, "List at least one value.")
            found = Expression(
                "or", tuple(self._compared(ast.Eq(), left, item, depth) for item in items)
            )
            return found if isinstance(operator, ast.In) else Expression("not", (found,))
        if (kind := _COMPARISONS.get(type(operator))) is None:
            self._refuse(right, "Write == to compare, and missing(x) for a missing value.")
        if self._literal(left) is not None:
            left, right, kind = right, left, _MIRRORED.get(kind, kind)
        subject = self.translate(left, depth)
        if (text := self._literal(right)) is None:
            return Expression(kind, (subject, self.translate(right, depth)))
        return Expression(
            "text", name=kind, labels=(subject,), texts=(text,), source=subject.source
        )

    def _called(
        self, node: ast.expr, name: str, arguments: list[ast.expr], depth: int
    ) -> Expression:
        if name not in _FUNCTIONS:
            near = difflib.get_close_matches(name, _FUNCTIONS, 1)
            self._refuse(
                node,
                f"Did you mean {near[0]}?"
                if near
                else f"The functions are {', '.join(_FUNCTIONS)}.",
            )
        shown, kinds = _FUNCTIONS[name][0], _FUNCTIONS[name][1].split()
        usage, least = f"Write {name}({shown}).", sum(len(kind) == 1 for kind in kinds)
        if kinds[-1].endswith("*"):
            kinds += kinds[-1:] * len(arguments)
        if not least <= len(arguments) <= len(kinds):
            self._refuse(node, usage)
        given: dict[str, list[ast.expr]] = {kind: [] for kind in "xgnt"}
        for kind, argument in zip(kinds, arguments, strict=False):
            given[kind[0]].append(argument)
        values, labels = (
            tuple(self.translate(argument, depth) for argument in given[kind]) for kind in "xg"
        )
        counts: list[Any] = [getattr(argument, "value", None) for argument in given["n"]]
        if not all(type(count) is int and count <= MAX_LAG for count in counts) or counts[:1] == [
            0
        ]:
            self._refuse(node, f"{usage} A count is a whole number from 1 to {MAX_LAG}.")
        texts = [self._literal(argument) for argument in given["t"]] + counts[1:]
        if None in texts or (name == "price_index" and len(values) > 1 and len(values) % 2):
            self._refuse(node, usage)
        number = counts[0] if counts else 1
        if name == "diff":
            return Expression("-", (*values, Expression("lag", values, number=number)))
        kind = {"ln": "log", "where": "if"}.get(name, name)
        return Expression(kind, values, number=number, labels=labels, texts=tuple(map(str, texts)))
