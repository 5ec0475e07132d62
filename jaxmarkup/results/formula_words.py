"""A formula in words. They leave nothing out, since 1 - x is not x."""

from collections.abc import Callable

from jaxmarkup.data.panels.expressions import Expression

# From the loosest link to the tightest.
_LINKS = (
    {"or": "or"},
    {"and": "and"},
    {"==": "is", "!=": "is not", "<": "below", "<=": "at most", ">": "above", ">=": "at least"},
    {"+": "plus", "-": "less"},
    {"*": "times", "/": "over"},
    {"^": "to the power"},
)
_WORDS = {kind: word for links in _LINKS for kind, word in links.items()}
_RANKS = {"if": -1} | {kind: rank for rank, links in enumerate(_LINKS) for kind in links}
_TIGHT = len(_LINKS)
_PREFIXES = {"log": "log", "lag": "lagged", "lead": "next", "abs": "absolute", "not": "not"}
_FUNCTIONS = {"sqrt": "square root", "min": "least", "max": "greatest"}


def spoken(formula: Expression, name_of: Callable[[str], str]) -> str:
    def part(node: Expression, rank: int = _TIGHT) -> str:
        """Brackets keep together what is linked more loosely than its surroundings."""
        text = words(node)
        return f"({text})" if _rank(node) < rank else text

    def words(node: Expression) -> str:
        kind, operands = node.kind, node.operands
        if kind == "column":
            name = name_of(node.name)
            return name[0].lower() + name[1:] if name[1:2].islower() else name
        if kind == "number":
            return f"{node.number:.12g}"
        if kind == "text":
            return f"{part(node.labels[0])} {_WORDS[node.name]} {node.texts[0]}"
        if kind == "if":
            condition, one, other = (part(operand, 0) for operand in operands)
            return f"{one} if {condition}, or else {other}"
        if _is_change(node):
            return f"change in {part(operands[0])}{_periods(operands[1])}"
        if kind == "-" and operands[0].kind == "number" and not operands[0].number:
            return f"minus {part(operands[1])}"
        if kind == "^" and operands[1].kind == "number" and operands[1].number == 2:
            return f"{part(operands[0])}, squared"
        if kind in _WORDS:
            first, *rest = operands
            if not rest:  # a comparison is parsed as a chain of one
                return words(first)
            later = (part(operand, _RANKS[kind] + 1) for operand in rest)
            return f" {_WORDS[kind]} ".join([part(first, _RANKS[kind]), *later])
        if kind in _PREFIXES:
            return f"{_PREFIXES[kind]} {part(operands[0])}{_periods(node)}"
        if kind == "exp":
            inner = part(operands[0])
            return inner[4:] if inner.startswith("log ") else f"exponential of {inner}"
        if kind == "missing":
            return f"{part(node.labels[0])} is missing"
        subjects, groups = (operands, node.labels) if operands else (node.labels, ())
        text = f"{_FUNCTIONS.get(kind, kind.replace('_', ' '))} of "
        text += " and ".join(map(part, subjects))
        text += f" by {' and '.join(map(part, groups))}" * bool(groups)
        details = [*[f"{node.number:g}"] * (kind in ("bin", "digits")), *node.texts]
        return f"{text} ({', '.join(details).replace('_', ' ')})" if details else text

    return words(formula)


def _rank(node: Expression) -> int:
    if node.kind in ("and", "or") and len(node.operands) == 1:
        return _rank(node.operands[0])
    if node.kind in ("text", "missing"):
        return _RANKS["=="]
    return _TIGHT if _is_change(node) else _RANKS.get(node.kind, _TIGHT)


def _is_change(node: Expression) -> bool:
    if node.kind != "-" or node.operands[1].kind != "lag":
        return False
    return node.operands[1].operands[0] is node.operands[0]


def _periods(node: Expression) -> str:
    return f" ({node.number:g} periods)" if node.number > 1 else ""
