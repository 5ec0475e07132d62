"""One word for how far a group's estimates can be trusted, the reason, and what to try next."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, get_args

from jaxmarkup.results.contract.options import as_tuple, require_choice

Grade = Literal["sound", "weak", "rejected", "implausible", "failed"]
GRADES: tuple[Grade, ...] = get_args(Grade)


class Notice(str):
    """A warning that casts no doubt on the estimates."""


class Verdict(NamedTuple):
    grade: Grade
    reason: str
    next_step: str

    @property
    def text(self) -> str:
        return f"{self.reason} {self.next_step}"


class Doubt(NamedTuple):
    verdict: Verdict
    warning: str | None  # none if it is too common in real surveys to be worth more than a verdict

    @classmethod
    def of(cls, grade: Grade, reason: str, next_step: str, warns: bool = True) -> "Doubt":
        verdict = Verdict(grade, reason, next_step)
        return cls(verdict, verdict.text if warns else None)


UNJUDGED = Verdict("failed", "The group has not been judged.", "Fit it again.")
SOUND = Verdict(
    "sound",
    "The estimates are plausible and precise, and no check speaks against them.",
    "Compare them with another estimator's, since no check can prove a model right.",
)


def from_warning(grade: Grade, message: str) -> Verdict:
    """The first sentence is the reason, and the others say what to do."""
    reason, *rest = re.split(r"(?<=\.) (?=[A-Z])", message, maxsplit=1)
    return Verdict(grade, reason, rest[0] if rest else "Compare with another estimator.")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The first of those with the worst grade."""
    return max(verdicts, key=lambda verdict: GRADES.index(verdict.grade), default=SOUND)


def chosen_grades(verdicts: str | Sequence[str] | None) -> tuple[str, ...]:
    """What a user's `verdicts` argument keeps: implausible only if asked, and failed never."""
    chosen = ("sound", "weak", "rejected") if verdicts is None else as_tuple(verdicts)
    for grade in chosen or [verdicts]:
        require_choice("Each of verdicts", grade, GRADES)
    return tuple(grade for grade in chosen if grade != "failed")
