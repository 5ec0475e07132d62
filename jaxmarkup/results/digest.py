"""Saying once what applies to many groups."""

import re
from collections.abc import Iterable, Sequence

from jaxmarkup.results.contract.group import Label

_NUMBER = re.compile(r"(?<![\w.\[-])(-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[+-]\d+)?%?)(?![\w\]])")
_LONGEST_LIST = 100


def merged(messages: Iterable[tuple[int, str]]) -> list[tuple[list[int], str]]:
    """For each kind of message, the groups that have it and a text that is true of them all.

    Messages are of one kind if they differ only in numbers, which become ranges, and in remarks
    within parentheses, which are then left out.
    """
    kinds: dict[str, list[tuple[int, str]]] = {}
    for group, message in messages:
        kinds.setdefault(_NUMBER.sub("0", _without_remarks(message)), []).append((group, message))
    return [
        (list(dict.fromkeys(group for group, _ in alike)), _common([text for _, text in alike]))
        for alike in kinds.values()
    ]


def _common(texts: Sequence[str]) -> str:
    if len({_NUMBER.sub("0", text) for text in texts}) > 1:
        texts = [_without_remarks(text) for text in texts]
    parts = zip(*map(_NUMBER.split, texts), strict=True)
    return "".join(_span(part) if place % 2 else part[0] for place, part in enumerate(parts))


def _span(numbers: Sequence[str]) -> str:
    low, *rest = sorted(set(numbers), key=lambda text: float(text.replace(",", "").rstrip("%")))
    return f"{low} to {rest[-1]}" if rest else low


def _without_remarks(text: str) -> str:
    """A remark follows a space, unlike the parentheses of a formula."""
    kept, depth = "", 0
    for mark in text:
        if depth:
            depth += (mark == "(") - (mark == ")")
        elif mark == "(" and kept.endswith(" "):
            kept, depth = kept[:-1], 1
        else:
            kept += mark
    return kept


def needs_numbers(labels: Sequence[Label]) -> bool:
    """Whether lists of these labels may be too long, so that an overview numbers its rows."""
    return len(", ".join(map(str, labels))) > 2 * _LONGEST_LIST


def named(groups: Sequence[int], labels: Sequence[Label]) -> str:
    """Some of the groups, by their labels or else by their rows in the overview."""
    others = sorted(set(range(len(labels))) - set(groups))
    if not others:
        return f"(all {len(labels)})"
    listed, excepted = (", ".join(str(labels[at]) for at in some) for some in (groups, others))
    if len(groups) > 3 * len(others) and len(excepted) <= _LONGEST_LIST:
        return f"(all but {excepted})"
    if len(listed) <= _LONGEST_LIST or not needs_numbers(labels):
        return listed
    firsts = [at for at in groups if at - 1 not in groups]
    lasts = [at for at in groups if at + 1 not in groups]
    runs = (f"{a + 1}-{b + 1}" if b > a else f"{a + 1}" for a, b in zip(firsts, lasts, strict=True))
    return f"in rows {', '.join(runs)}"
