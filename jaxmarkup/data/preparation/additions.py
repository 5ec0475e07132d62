"""Merged and derived columns. Each is made as late as it can be, so that it sees no dropped row."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import pandas as pd

from jaxmarkup.data.files.request import Loaded
from jaxmarkup.data.panels import functions, names
from jaxmarkup.data.panels.expressions import Expression
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.parsing import parse
from jaxmarkup.data.panels.rows import Floats
from jaxmarkup.data.preparation.merging import merged
from jaxmarkup.errors import InputError

_Values = Floats | pd.api.extensions.ExtensionArray
_ALONG_FIRM = {"lag", "lead", "capital_stock", "price_index", "export_history"}


class Reach(IntEnum):
    """What decides whether a row satisfies a condition."""

    ROW = 0  # its own values
    TIME = 1  # whether its period is among those asked for
    GROUP = 2  # other rows too
    FIRM = 3  # the firm's rows for other periods


class _Addition(NamedTuple):
    name: str  # of the column or the table
    source: Expression | Loaded
    reads: set[str]
    writes: set[str]


class Additions:
    """A derived key of a table comes before that table, with all that was given before it."""

    def __init__(self, panel: Panel, tables: dict[str, Loaded], derived: dict[str, str]) -> None:
        self._time, self._columns = panel.time, list(panel._frame.columns)
        self._plan: list[_Addition] = []
        self._made: dict[str, _Values] = {}  # the derived columns that a condition has read
        waiting = dict(derived)
        for title, table in tables.items():
            columns = list(table.frame.columns)
            while any(names.find(name, columns) for name in waiting):
                self._plan_column(panel, name := next(iter(waiting)), waiting.pop(name))
            shared = {name: names.find(name, self._columns) for name in columns}
            added = [name for name, key in shared.items() if key is None]
            keys = set(filter(None, shared.values()))
            self._plan.append(_Addition(title, table, keys, set(added)))
            self._columns += added
        for name, text in waiting.items():
            self._plan_column(panel, name, text)

    def reach(self, condition: str) -> Reach:
        needed, inputs = self._behind(condition)
        sources = [parse(condition, self._columns), *(addition.source for addition in needed)]
        formulas = [source for source in sources if isinstance(source, Expression)]
        nodes = [node for formula in formulas for node in formula.walk(True)]
        kinds = {node.name if node.kind == "text" else node.kind for node in nodes}
        if kinds & _ALONG_FIRM:
            return Reach.FIRM
        if kinds & {*functions.GROUP_STATISTICS, "market_shares"}:
            return Reach.GROUP
        # A condition that names a period to leave out, as year != 2003 does, distrusts its data.
        if inputs == {self._time} and len(formulas) == len(sources) and not kinds & {"!=", "not"}:
            return Reach.TIME
        return Reach.ROW

    def needed_by(self, panel: Panel, text: str, final: bool = False) -> Panel:
        """With the columns behind a formula. If `final`, they keep these values from now on."""
        return self._added(panel, self._behind(text)[0], final)

    def all(self, panel: Panel) -> Panel:
        return self._added(panel, self._plan, False)

    def _plan_column(self, panel: Panel, name: str, text: str) -> None:
        taken = names.find(name, self._columns)
        if taken in panel._key_names:
            raise InputError(
                f"{name} identifies the rows, so it cannot be derived. Choose another name."
            )
        formula = parse(text, self._columns)
        self._plan.append(_Addition(taken or name, formula, formula.columns, {taken or name}))
        if taken is None:
            self._columns.append(name)

    def _behind(self, text: str) -> tuple[list[_Addition], set[str]]:
        """The additions that a formula rests on, and the panel's own columns behind those."""
        needed, inputs = list[_Addition](), parse(text, self._columns).columns
        for addition in reversed(self._plan):
            if addition.writes & inputs:
                needed.insert(0, addition)
                inputs = (inputs - addition.writes) | addition.reads
        return needed, inputs

    def _added(self, panel: Panel, additions: Iterable[_Addition], final: bool) -> Panel:
        for name, source, _, _ in additions:
            if isinstance(source, Loaded):
                panel = merged(panel, name, source)
                continue
            values = self._made[name] if name in self._made else _values(panel, source)
            if final:
                self._made[name] = values
            panel = _with_derived(panel, name, source, values)
        return panel


def _values(panel: Panel, formula: Expression) -> _Values:
    if formula.kind == "digits":
        codes, labels = functions.categories(panel, formula)
        return pd.Categorical.from_codes(codes, pd.Index(labels))
    return panel._column(formula.name).array if formula.kind == "column" else panel._values(formula)


def _with_derived(panel: Panel, name: str, formula: Expression, values: _Values) -> Panel:
    later = panel._with_columns(pd.DataFrame({name: values}))
    for attribute in ("_value_labels", "_ambiguous", "_variables"):
        known = getattr(panel, attribute)
        facts = {column: fact for column, fact in known.items() if column != name}
        if formula.kind == "column" and formula.name in known:
            facts[name] = known[formula.name]
        setattr(later, attribute, facts)
    return later
