"""Guessing from columns' names what they hold, and what follows from those by a formula."""

import re
from collections.abc import Iterable

# The first role that matches a name takes it, so the more specific come first.
_PATTERNS = {
    "id": r"(firm|plant|company|establishment|farm|panel)?_?(id|code|var)|firm|plant|gvkey|permno",
    "time": r"f?year|yr|t|time|period|date|datadate|quarter|month|wave",
    "labor_share": r"(labou?r|wages?|l)_?share|share_?(labou?r|l)",
    "materials_share": r"(materials?|mat|m|intermediates?)_?share|share(_?(materials?|m))?",
    "materials_price": r"(materials?|mat|input)_?price|pm",
    "materials_cost": r"(materials?|mat)_?(cost|spending|bill)",
    "labor_cost": r"wages|wage_?bill|payroll|labou?r_?cost|xlr",
    "variable_cost": r"variable_?costs?|vc|cogs",
    "average_cost": r"average_?(variable_?)?cost|avc",
    "revenue": r"revenues?|sales?|turnover",
    "output": r"r?(gross_?)?output|y|q|quantity|r?va|value_?added|rgo",
    "labor": r"labou?r\d?|lab\d?|l|n|emp(loyment|loyees)?|workers?|hours",
    "capital": r"r?cap(ital|n)?(_?stock)?|k|ppegt|(fixed_?)?assets",
    "materials": r"materials?|r?mata?|m|intermediates?|inputs?",
    "investment": r"r?inv(estment)?|i|capx",
    "wage": r"wage|w",
    "price": r"(output_?)?price|p|unit_?value",
    "product": r"product_?(id|code)|hs\d*|cn8",
}
ROLES = tuple(_PATTERNS)

# A role that no column has may follow by a formula from any one of these sets.
_DERIVED: dict[str, list[tuple[str, ...]]] = {
    "output": [("revenue",)],
    "revenue": [("output", "price")],
    "price": [("average_cost",)],
    "materials": [("materials_cost",)],
    "materials_cost": [("materials", "materials_price"), ("materials_share", "revenue")],
    "labor_cost": [("labor", "wage"), ("labor_share", "revenue")],
    "wage": [("labor_cost", "labor")],
    "variable_cost": [("labor_cost", "materials_cost")],
    "materials_share": [("materials_cost", "revenue")],
    "labor_share": [("labor_cost", "revenue")],
}


def guess_roles(columns: Iterable[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for column in columns:
        name = re.sub(r"\W+", "_", column.strip().lower())
        stems = name, re.sub(r"^(log|ln)_?|^real_|_(log|ln|real)$", "", name)
        for role, pattern in _PATTERNS.items():
            if any(re.fullmatch(pattern, stem) for stem in stems):
                found.setdefault(role, []).append(column)
                break
    return found


def available(roles: Iterable[str]) -> set[str]:
    known = set(roles)
    while (
        new := {role for role, ways in _DERIVED.items() if any(map(known.issuperset, ways))} - known
    ):
        known |= new
    return known
