"""The base of every result that holds estimates, with or without draws."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxmarkup.data.panels.functions import SEPARATOR
from jaxmarkup.data.panels.rows import VARIABLES
from jaxmarkup.errors import EstimationError, InputError
from jaxmarkup.gmm import hypothesis
from jaxmarkup.results.contract.group import Floats, GroupFit, Label
from jaxmarkup.results.contract.identity import kind_of
from jaxmarkup.results.contract.joint import Joint
from jaxmarkup.results.contract.options import as_tuple
from jaxmarkup.results.formats.grids import element
from jaxmarkup.results.grouped import Grouped
from jaxmarkup.results.inference import Inference
from jaxmarkup.results.names import Names
from jaxmarkup.results.overview import verdict_notes
from jaxmarkup.results.pages import details_html, overview_html
from jaxmarkup.results.result import Saved
from jaxmarkup.results.tables import Interval, group_table, require_level, stack
from jaxmarkup.results.text import describe_fit


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Grouped, Inference, Saved):
    def __getitem__(self, group: Label) -> Self:
        label = self._label_for(group)
        return dataclasses.replace(
            self,
            _groups=tuple(one for one in self._groups if one.label == label),
            _draws=tuple(draws for draws in self._draws if draws.fit.label == label),
            _exclusions=self._exclusions[self._exclusions["group"].isin([label])],
        )

    def __repr__(self) -> str:
        return describe_fit(self)

    @property
    def warnings(self) -> list[str]:
        """Every reason for doubt, about the data and then group by group."""
        return self._all_warnings

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each group and estimate, with its standard error and interval.

        The standard errors are clustered, and include every stage.
        """
        require_level(level)
        return stack((group.label, group_table(group, level)) for group in self._groups)

    def coef(self) -> "pd.Series[float]":
        """The estimates by name, or by group and name if there are several groups."""
        return self._by_term(self.tidy())["estimate"]

    def se(self) -> "pd.Series[float]":
        """The standard errors of `tidy`, indexed like `coef`."""
        return self._by_term(self.tidy())["std_error"]

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """The intervals of `tidy`, indexed like `coef`."""
        return self._by_term(self.tidy(level))[["ci_low", "ci_high"]]

    def groups(self) -> pd.DataFrame:
        """One row for each group: its status, its size, Hansen's J and its verdict.

        `n_rows` counts the complete rows, and `n_obs` those that enter the moment conditions.
        """

        def summary(group: GroupFit) -> pd.DataFrame:
            row = {
                "status": group.status,
                "n_rows": group.n_rows,
                "n_obs": group.n_obs,
                "n_firms": group.n_firms,
                "n_clusters": group.n_clusters,
                **group.j_columns,
                "reason": group.reason,
                **group.verdict_columns,
            }
            return pd.DataFrame([row])

        return stack((group.label, summary(group)) for group in self._groups)

    def observations(self, *names: str | Sequence[str]) -> pd.DataFrame:
        """Markups, productivity and the like, with the input's rows, order and index.

        A row that was dropped, or lies in a group without estimates, has missing values.
        `verdict` is that of the row's group. `names` picks some of the columns.
        """
        return self._observations(self._by_row(), names)

    def _observations(self, by_row: Mapping[str, Floats], wanted: Sequence[object]) -> pd.DataFrame:
        names = [name for some in wanted for name in as_tuple(some)]
        values = {**by_row, "verdict": self._verdicts()}
        for name in set(names) - set(values):
            if not any(group.estimates for group in self._groups):
                raise EstimationError(f"No group was estimated. {self._groups[0].reason}")
            why = ""
            if name == "output_shock":
                why = "It has no first stage, so productivity holds that shock. "
            raise InputError(
                f"{kind_of(self.model)} gives no {name}. {why}Choose from {', '.join(values)}."
            )
        table = beside_keys(self._keys, {name: values[name] for name in names or values})
        words, stored = Names.of(self), self._panel._variables
        table.attrs[VARIABLES] = {
            name: {"label": words.column(name)} if name in values else stored.get(name, {})
            for name in table.columns
        }
        return table

    def tests(self) -> pd.DataFrame:
        """Each group's chi-squared tests: Hansen's J, and any that the model adds."""

        def table(group: GroupFit) -> pd.DataFrame:
            found = {"the overidentifying restrictions": group.overidentification} | group.tests
            rows = [(name, *test) for name, test in found.items() if test is not None]
            return pd.DataFrame(rows, columns=["test", *hypothesis.ChiSquared._fields])

        return self._each(table)

    def excluded(self) -> pd.DataFrame:
        """The rows behind `account`, with the input's index."""
        table = self._exclusions.sort_values("position", kind="stable")
        causes = {name: table[name].to_numpy() for name in ("effect", "reason")}
        return beside_keys(self._keys.iloc[table["position"].to_numpy()], causes)

    def _joints(self) -> dict[Label, Joint]:
        return {group.label: (self._draws_of(group) or group).joint for group in self._groups}

    @property
    def _title(self) -> str:
        return self.model._title

    def _html(self, level: float = 0.95, interval: Interval = "percentile") -> str:
        return details_html(self, level, interval)

    @property
    def _preface(self) -> tuple[str, list[str]]:
        lead = self._lead_html(0.95)
        if self._has_many_groups:
            return lead + overview_html(self, "percentile"), verdict_notes(self)
        return lead + element(" ".join(self._notes("percentile"))), []

    def _label_for(self, asked: Label) -> Label:
        """A group goes by its label, by its parts if it is crossed, or by its code."""
        labels = [group.label for group in self._groups]
        if isinstance(asked, tuple):
            asked = SEPARATOR.join(map(str, asked))
        if self.by is not None and asked not in labels:
            names = self._panel._value_labels.get(self._panel._name(self.by), {})
            asked = next((name for code, name in names.items() if code == asked), asked)
        if asked in labels:
            return asked
        alike = [label for label in labels if _same_number(label, asked)]
        if len(alike) != 1:
            listed = ", ".join(map(repr, labels))
            raise KeyError(f"There is no group {asked!r}. The groups are {listed}.")
        return alike[0]

    def _by_term(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.set_index(["group", "term"] if len(self._groups) > 1 else "term")

    def _each(self, table: Callable[[GroupFit], pd.DataFrame]) -> pd.DataFrame:
        return stack((group.label, table(group)) for group in self._groups if group.estimates)


def beside_keys(keys: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """A key column that shares a result's name gives way, with a trailing underscore."""
    return keys.rename(columns={name: f"{name}_" for name in values}).assign(**values)


def _same_number(label: Any, asked: Any) -> bool:
    """111 finds the group 0111, and a code stored in single precision its written form."""
    try:
        codes = float(label), float(np.float32(label))
        return not isinstance(asked, str) and float(asked) in codes
    except (TypeError, ValueError):
        return False
