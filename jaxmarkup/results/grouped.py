"""What a fit holds, which is all that its text, its file and its bootstrap need."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxmarkup.contract.group import Floats, GroupFit
from jaxmarkup.contract.options import given
from jaxmarkup.contract.specification import Specification
from jaxmarkup.contract.verdict import GRADES
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.results import digest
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
        return {own.name: getattr(self, own.name) for own in dataclasses.fields(Grouped)}

    @property
    def _inference_notes(self) -> list[str]:
        cluster = self.cluster or self._panel.id
        return [
            f"Standard errors are clustered by {cluster} and include every stage.",
            *self._weighting_notes,
        ]

    @property
    def _weighting_notes(self) -> list[str]:
        return [f"Firms are weighted by {self._weights}."] * bool(self._weights)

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

    def _label_once(self, messages: Callable[[GroupFit], list[str]]) -> list[str]:
        """Each kind of message once, after the groups that have it, if the groups are many."""
        if len(self._groups) <= FEW_GROUPS:
            return self._label(messages)
        pairs = ((at, own) for at, group in enumerate(self._groups) for own in messages(group))
        return [self._naming(groups) + text for groups, text in digest.merged(pairs)]

    def _label(self, messages: Callable[[GroupFit], list[str]]) -> list[str]:
        return [
            self._heading(group) + message for group in self._groups for message in messages(group)
        ]

    @property
    def _all_warnings(self) -> list[str]:
        return [*self._data_warnings, *self._label(lambda group: group.messages)]

    @property
    def _warnings_once(self) -> list[str]:
        if len(self._groups) <= FEW_GROUPS:
            return self._all_warnings

        def messages(group: GroupFit) -> list[str]:
            status = group.status.replace("_", " ")
            return [f"{status}. {group.reason}"] if group.reason else group.messages

        return [*self._data_warnings, *self._label_once(messages)]
