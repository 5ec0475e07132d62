"""The tables that a fit and a posterior both give."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.identity import kind_of
from jaxmarkup.data.panels.functions import SEPARATOR
from jaxmarkup.errors import EstimationError, InputError
from jaxmarkup.gmm import hypothesis
from jaxmarkup.results.grouped import Grouped
from jaxmarkup.results.shown import Shown
from jaxmarkup.results.tables import by_term, group_table, require_level, stack


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Grouped, Shown):
    def __getitem__(self, group: Any) -> Self:
        if isinstance(group, tuple):
            group = SEPARATOR.join(map(str, group))
        if self.by is not None and all(result.label != group for result in self._groups):
            group = self._panel._value_labels.get(self._panel._name(self.by), {}).get(group, group)
        if all(result.label != group for result in self._groups):
            alike = [own.label for own in self._groups if _same_number(own.label, group)]
            group = alike[0] if len(alike) == 1 else group
        chosen = tuple(result for result in self._groups if result.label == group)
        if not chosen:
            labels = ", ".join(repr(result.label) for result in self._groups)
            raise KeyError(f"There is no group {group!r}. The groups are {labels}.")
        own = self._exclusions["group"].isin([group])
        return dataclasses.replace(self, _groups=chosen, _exclusions=self._exclusions[own])

    @property
    def warnings(self) -> list[str]:
        """Every reason for doubt, about the data and then group by group."""
        return self._all_warnings

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each group and estimate, with its standard error and interval."""
        require_level(level)
        return stack((group.label, group_table(group, level)) for group in self._groups)

    def coef(self) -> "pd.Series[float]":
        """The estimates by name, or by group and name if there are several groups."""
        return by_term(self.tidy(), len(self._groups))["estimate"]

    def se(self) -> "pd.Series[float]":
        """The standard errors, clustered and through every stage, indexed like `coef`."""
        return by_term(self.tidy(), len(self._groups))["std_error"]

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """The intervals of `tidy`, indexed like `coef`."""
        return by_term(self.tidy(level), len(self._groups))[["ci_low", "ci_high"]]

    def vcov(self) -> pd.DataFrame:
        """The covariance of one group's estimates, derived values included."""
        (group,) = self._only_group("vcov")
        names = list(group.estimates)
        return pd.DataFrame(group.covariance, index=names, columns=names, copy=True)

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

    def observations(self, *names: str) -> pd.DataFrame:
        """Markups, productivity and the like, with the input's rows, order and index.

        A row that was dropped, or lies in a group without estimates, has missing values.
        `verdict` is that of the row's group. `names` picks some of the columns.
        """
        return self._observations(self._by_row(), names)

    def _observations(self, by_row: Mapping[str, Any], names: Sequence[str]) -> pd.DataFrame:
        values = {**by_row, "verdict": self._verdicts()}
        for name in set(names) - set(values):
            if not any(group.estimates for group in self._groups):
                raise EstimationError(f"No group was estimated. {self._groups[0].reason}")
            why = "It has no first stage, so productivity holds that shock. " * (
                name == "output_shock"
            )
            raise InputError(
                f"{kind_of(self.model)} gives no {name}. {why}Choose from {', '.join(values)}."
            )
        return beside_keys(self._keys, {name: values[name] for name in names or values})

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

    @property
    def _parts(self) -> tuple[Grouped, None]:
        return self, None

    def _only_group(self, call: str) -> tuple[GroupFit, ...]:
        if len(self._groups) > 1:
            raise InputError(f"This fit has several groups. Pick one first: fit[group].{call}().")
        return self._groups

    def _each(self, table: Callable[[GroupFit], pd.DataFrame]) -> pd.DataFrame:
        return stack((group.label, table(group)) for group in self._groups if group.estimates)


def beside_keys(keys: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """A key column that shares a result's name gives way, with a trailing underscore."""
    return keys.rename(columns={name: f"{name}_" for name in values}).assign(**values)


def _same_number(label: Any, asked: Any) -> bool:
    """111 finds the group 0111, and a code stored in single precision its written form."""
    try:
        return not isinstance(asked, str) and float(asked) in (
            float(label),
            float(np.float32(label)),
        )
    except (TypeError, ValueError):
        return False
