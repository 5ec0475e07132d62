"""What a result holds, which is all that its text, its file and further draws need."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.results import digest
from jaxmarkup.results.contract.group import Floats, GroupFit, Label
from jaxmarkup.results.contract.options import given
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.contract.verdict import GRADES
from jaxmarkup.results.draws import GroupDraws
from jaxmarkup.results.tables import Interval, revenue_note
from jaxmarkup.version import versions

# Beyond this many groups, results are shown as an overview.
FEW_GROUPS = 3


@dataclass(frozen=True, repr=False, eq=False)
class Grouped:
    model: Specification
    _groups: tuple[GroupFit, ...]
    _panel: Panel
    _exclusions: pd.DataFrame
    _data_warnings: tuple[str, ...]
    by: str | None
    cluster: str | None
    _window: tuple[int, int] | None  # its width and step
    _start: dict[str, float] | None
    _weights: str | None = None
    _versions: dict[str, str] = dataclasses.field(default_factory=versions)
    _draws: tuple[GroupDraws, ...] = ()  # a bootstrap's, for the groups that have estimates

    def account(self) -> pd.DataFrame:
        """How many rows of each group were not used in full, to what effect and why."""
        counts = self._exclusions.groupby(["group", "effect", "reason"], dropna=False, sort=False)
        table = counts.size().rename("rows").reset_index()
        labels = [None if pd.isna(label) else label for label in table["group"]]
        return table.assign(group=pd.Series(labels, dtype=object))

    @property
    def _keys(self) -> pd.DataFrame:
        names = map(self._panel._name, (*self._panel._key_names, *given(self.by)))
        frame = self._panel._frame
        # pandas refuses to group, merge or reset by a name that is both a level and a column.
        return frame[[name for name in dict.fromkeys(names) if name not in frame.index.names]]

    @property
    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(Grouped)}

    @property
    def _has_many_groups(self) -> bool:
        return len(self._groups) > FEW_GROUPS

    @cached_property
    def _draws_by_label(self) -> dict[Label, GroupDraws]:
        return {draws.fit.label: draws for draws in self._draws}

    def _draws_of(self, group: GroupFit) -> GroupDraws | None:
        return self._draws_by_label.get(group.label)

    def _notes(self, interval: Interval) -> list[str]:
        """How to read the estimates."""
        return [
            *revenue_note(self._groups),
            *given(self.model._assumption, self.model._markup_definition),
            *self._inference_notes,
        ]

    @property
    def _inference_notes(self) -> list[str]:
        cluster = self.cluster or self._panel.id
        return [
            f"Standard errors are clustered by {cluster} and include every stage.",
            *self._weighting_notes,
        ]

    @property
    def _weighting_notes(self) -> list[str]:
        return [f"Firms are weighted by {self._weights}."] if self._weights else []

    def _lead_lines(self, level: float) -> list[str]:
        """What is printed before the estimates."""
        return []

    def _lead_html(self, level: float) -> str:
        return ""

    def _by_row(
        self, of: Callable[[GroupFit], Mapping[str, Floats]] = lambda group: group.observations
    ) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for group in self._groups:
            for name, column in of(group).items():
                if name not in values:
                    values[name] = np.full(len(self._panel), np.nan)
                values[name][group.rows] = column
        return values

    def _verdicts(self) -> "pd.Categorical[str]":
        """Of each row's group; missing for a row that is in none."""
        codes = np.full(len(self._panel), -1)
        for group in self._groups:
            codes[group.rows] = GRADES.index(group.verdict.grade)
        return pd.Categorical.from_codes(codes, pd.Index(GRADES), ordered=True)

    def _heading(self, group: GroupFit) -> str:
        return "" if group.label is None else f"{self.by or self._panel.time} {group.label}: "

    def _naming(self, groups: Sequence[int]) -> str:
        """The heading of a message for the groups at these positions."""
        if len(groups) == 1:
            return self._heading(self._groups[groups[0]])
        named = digest.named(groups, [group.label for group in self._groups])
        return f"{self.by or self._panel.time} {named}: "

    def _label(self, messages: Callable[[GroupFit], list[str]]) -> list[str]:
        return [
            self._heading(group) + message for group in self._groups for message in messages(group)
        ]

    def _label_once(self, messages: Callable[[GroupFit], list[str]]) -> list[str]:
        """Each kind of message once, after the groups that have it, if the groups are many."""
        if not self._has_many_groups:
            return self._label(messages)
        pairs = ((at, text) for at, group in enumerate(self._groups) for text in messages(group))
        return [self._naming(groups) + text for groups, text in digest.merged(pairs)]

    def _draw_warnings(self, group: GroupFit) -> list[str]:
        return draws.warnings if (draws := self._draws_of(group)) else []

    def _messages(self, group: GroupFit) -> list[str]:
        return group.messages + self._draw_warnings(group)

    @property
    def _all_warnings(self) -> list[str]:
        return [*self._data_warnings, *self._label(self._messages)]

    @property
    def _concise_warnings(self) -> list[str]:
        def messages(group: GroupFit) -> list[str]:
            if group.reason and self._has_many_groups:
                return [f"{group.status.replace('_', ' ')}. {group.reason}"]
            return self._messages(group)

        return [*self._data_warnings, *self._label_once(messages)]
