"""The result of estimating a model on a panel."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from jaxmarkup.batch.checkpoint import Folder
from jaxmarkup.batch.devices import Device
from jaxmarkup.batch.tasks import Place
from jaxmarkup.data.panel import Panel
from jaxmarkup.errors import InputError, JaxmarkupWarning
from jaxmarkup.estimation import diagnostics, digest
from jaxmarkup.estimation.group import Floats, GroupFit
from jaxmarkup.estimation.identity import kind_of
from jaxmarkup.estimation.model import Model
from jaxmarkup.estimation.options import given
from jaxmarkup.estimation.result import Saved, versions
from jaxmarkup.estimation.tables import by_term, normal_table, require_level, stack
from jaxmarkup.estimation.verdict import GRADES
from jaxmarkup.gmm import hypothesis

if TYPE_CHECKING:
    from jaxmarkup.estimation.bootstrap import Bootstrap

# Beyond this many groups, results are shown as an overview.
FEW_GROUPS = 3

Function = Callable[[Mapping[str, Any]], Any]


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Saved):
    """Estimates for one or several groups, made by a model's `fit`. `fit[group]` picks one."""

    model: Model
    _groups: tuple[GroupFit, ...]
    _panel: Panel
    _exclusions: pd.DataFrame
    _data_warnings: tuple[str, ...]
    by: str | None
    cluster: str | None
    _window: tuple[int, int] | None  # its width and step
    _start: dict[str, float] | None
    _versions: dict[str, str] = dataclasses.field(default_factory=versions)

    def __getitem__(self, group: Any) -> "Fit":
        if self.by is not None and all(result.label != group for result in self._groups):
            group = self._panel._value_labels.get(self._panel._name(self.by), {}).get(group, group)
        chosen = tuple(result for result in self._groups if result.label == group)
        if not chosen:
            labels = ", ".join(repr(result.label) for result in self._groups)
            raise KeyError(f"There is no group {group!r}. The groups are {labels}.")
        own = self._exclusions["group"].isin([group])
        return dataclasses.replace(self, _groups=chosen, _exclusions=self._exclusions[own])

    def __repr__(self) -> str:
        from jaxmarkup.estimation.text import describe_fit

        return describe_fit(self)

    @property
    def warnings(self) -> list[str]:
        """Every reason for doubt, about the data and then group by group."""
        return [*self._data_warnings, *self._label(lambda group: group.messages)]

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each group and estimate, with its standard error and normal interval."""
        require_level(level)
        return stack(
            (group.label, normal_table(group.estimates, group.std_errors, level))
            for group in self._groups
        )

    def coef(self) -> "pd.Series[float]":
        """The estimates by name, or by group and name if there are several groups."""
        return by_term(self.tidy(), len(self._groups))["estimate"]

    def se(self) -> "pd.Series[float]":
        """Clustered standard errors that include every stage, indexed like `coef`."""
        return by_term(self.tidy(), len(self._groups))["std_error"]

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Normal confidence intervals, indexed like `coef`."""
        return by_term(self.tidy(level), len(self._groups))[["ci_low", "ci_high"]]

    def vcov(self) -> pd.DataFrame:
        """The covariance of one group's estimates, derived values included."""
        if len(self._groups) > 1:
            raise InputError("This fit has several groups. Pick one first: fit[group].vcov().")
        names = list(self._groups[0].estimates)
        return pd.DataFrame(self._groups[0].covariance, index=names, columns=names, copy=True)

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

    def minima(self) -> pd.DataFrame:
        """Every distinct minimum that the search found, and why it won or lost."""
        return stack((group.label, group.minima) for group in self._groups)

    def observations(self, *names: str) -> pd.DataFrame:
        """Markups, productivity and the like, with the input's rows, order and index.

        A row that was dropped, or lies in a group without estimates, has missing values.
        `verdict` is that of the row's group. `names` picks some of the columns.
        """
        values = self._by_row() | {"verdict": self._verdicts()}
        for name in set(names) - set(values):
            why = "It has no first stage, so productivity holds that shock. " * (
                name == "output_shock"
            )
            raise InputError(
                f"{kind_of(self.model)} gives no {name}. {why}Choose from {', '.join(values)}."
            )
        return _beside_keys(self._keys, {name: values[name] for name in names or values})

    def tests(self) -> pd.DataFrame:
        """Each group's chi-squared tests: Hansen's J, and any that the model adds."""

        def table(group: GroupFit) -> pd.DataFrame:
            found = {"the overidentifying restrictions": group.overidentification} | group.tests
            rows = [(name, *test) for name, test in found.items() if test is not None]
            return pd.DataFrame(rows, columns=["test", *hypothesis.ChiSquared._fields])

        return self._each(table)

    def diagnostics(self) -> pd.DataFrame:
        """For each group, the Jacobian's condition number and the instruments' strength.

        The strength is like a first-stage F at its weakest: below 10, prefer `robust_set`.
        """
        return self._each(partial(diagnostics.identification_table, self.model))

    def influence(self) -> pd.DataFrame:
        """To first order, how much each firm or cluster adds to each estimate."""

        def table(group: GroupFit) -> pd.DataFrame:
            keys = pd.DataFrame({self.cluster or self._panel.id: group.cluster_labels})
            return _beside_keys(keys, dict(zip(group.estimates, group.influence, strict=True)))

        return self._each(table)

    def sensitivity(self) -> pd.DataFrame:
        """How far each estimate moves if one moment is off by its standard error.

        An instrument stands for its part that the effects and the earlier instruments leave.
        """
        return self._each(partial(diagnostics.sensitivity_table, self.model))

    def profile(self, grid: Mapping[str, Sequence[float]], *, robust: bool = True) -> pd.DataFrame:
        """The least criterion at each combination of the values that `grid` gives some estimates.

        It is Stock and Wright's S, with p-values, or if not `robust` the first step's criterion.
        `p_value` is valid however weak the instruments; `subset_p_value` is sharper, and needs the
        other parameters to be well identified.
        """
        return self._each(lambda group: diagnostics.profile_table(self.model, group, grid, robust))

    def robust_set(
        self, name: str, values: Sequence[float] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """A confidence set for one estimate that is valid under weak identification.

        There is a row for each of its pieces among `values`, by default 61 within 20 standard
        errors; `open_below` and `open_above` mark one that reaches their end. No row means that the
        model is rejected at every value.
        """
        require_level(level)
        return self._each(
            lambda group: diagnostics.robust_intervals(self.model, group, name, values, level)
        )

    def account(self) -> pd.DataFrame:
        """How many rows of each group were not used in full, to what effect and why."""
        counts = self._exclusions.groupby(["group", "effect", "reason"], dropna=False, sort=False)
        table = counts.size().rename("rows").reset_index()
        labels = [None if pd.isna(label) else label for label in table["group"]]
        return table.assign(group=pd.Series(labels, dtype=object))

    def excluded(self) -> pd.DataFrame:
        """The rows behind `account`, with the input's index."""
        table = self._exclusions.sort_values("position", kind="stable")
        causes = {name: table[name].to_numpy() for name in ("effect", "reason")}
        return _beside_keys(self._keys.iloc[table["position"].to_numpy()], causes)

    def delta(self, function: Function, level: float = 0.95) -> pd.DataFrame:
        """The delta method for any JAX function of the estimates.

        `function` takes a dict of the estimates by name, and returns a number or an array.
        """
        require_level(level)

        def table(value: Floats, covariance: Floats) -> pd.DataFrame:
            errors = np.sqrt(np.maximum(np.diag(covariance), 0))
            return normal_table(dict(enumerate(value)), errors, level)

        return self._apply(function, table)

    def wald(self, function: Function) -> pd.DataFrame:
        """The Wald test that `function` of the estimates, as in `delta`, is zero."""
        return self._apply(function, lambda *result: pd.DataFrame([hypothesis.wald(*result)]))

    def bootstrap(
        self,
        draws: int = 999,
        *,
        seed: int = 0,
        weights: Literal["multinomial", "bayesian"] = "multinomial",
        memory_gb: float | None = None,
        progress: bool | None = None,
        device: Device = None,
        client: Any = None,
        checkpoint: Folder = None,
    ) -> "Bootstrap":
        """Resample firms (or clusters) within each group, and redo every stage.

        Parameters
        ----------
        draws
            How many draws.
        seed
            Draw b depends on this, on b and on the group's label, and on nothing else.
        weights
            `multinomial` resamples with replacement; `bayesian` gives Dirichlet weights, so that
            no firm is ever absent.
        memory_gb
            About how much working memory the draws may take, beyond the data. The default is 1 GB
            on a CPU, and half of a GPU's memory.
        progress
            Show a bar on standard error. The default does so in a terminal or a notebook.
        device
            `cpu` or `gpu` for all of a kind, or some as in `gpu:0,1`. The default is JAX's.
        client
            A Dask client or a scheduler's address, on whose workers the draws run.
        checkpoint
            A folder that keeps finished draws, from which the same call resumes.
        """
        from jaxmarkup.estimation.resampling import bootstrap_fit

        place = Place(device, client)
        return bootstrap_fit(self, draws, seed, weights, memory_gb, progress, place, checkpoint)

    @property
    def _keys(self) -> pd.DataFrame:
        names = map(self._panel._name, (*self._panel._key_names, *given(self.by)))
        frame = self._panel._frame
        # pandas refuses to group, merge or reset by a name that is both a level and a column.
        return frame[[name for name in dict.fromkeys(names) if name not in frame.index.names]]

    def _refit(self, model: Model, start: Mapping[str, float] | None = None) -> "Fit":
        """Another model on the same groups, in silence: the caller reports its statuses."""
        window, step = self._window or (None, 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JaxmarkupWarning)
            fit = model.fit(
                self._panel, by=self.by, cluster=self.cluster, start=start, window=window, step=step
            )
        return fit[self._groups[0].label] if len(self._groups) == 1 else fit

    def _by_row(self) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for group in self._groups:
            for name, column in group.observations.items():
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

    def _apply(
        self, function: Function, table: Callable[[Floats, Floats], pd.DataFrame]
    ) -> pd.DataFrame:
        def one(group: GroupFit) -> pd.DataFrame:
            try:
                return table(*hypothesis.delta_method(function, group.estimates, group.covariance))
            except KeyError as error:
                raise InputError(
                    f"There is no estimate {error}. Choose from {', '.join(group.estimates)}."
                ) from error

        return self._each(one)

    def _heading(self, group: GroupFit) -> str:
        return "" if group.label is None else f"{self.by or self._panel.time} {group.label}: "

    def _naming(self, groups: Sequence[int]) -> str:
        """The heading of a message for the groups at these positions."""
        if len(groups) == 1:
            return self._heading(self._groups[groups[0]])
        named = digest.named(groups, [group.label for group in self._groups])
        return f"{self.by or self._panel.time} {named}: "

    @property
    def _concise_warnings(self) -> list[str]:
        if len(self._groups) <= FEW_GROUPS:
            return self.warnings

        def messages(group: GroupFit) -> list[str]:
            status = group.status.replace("_", " ")
            return [f"{status}. {group.reason}"] if group.reason else group.messages

        return [*self._data_warnings, *self._label_once(messages)]

    def _label_once(self, messages: Callable[[GroupFit], list[str]]) -> list[str]:
        """Each kind of message once, after the groups that have it, if the groups are many."""
        if len(self._groups) <= FEW_GROUPS:
            return self._label(messages)
        pairs = ((at, own) for at, group in enumerate(self._groups) for own in messages(group))
        return [self._naming(groups) + text for groups, text in digest.merged(pairs)]

    def _each(self, table: Callable[[GroupFit], pd.DataFrame]) -> pd.DataFrame:
        return stack((group.label, table(group)) for group in self._groups if group.estimates)

    def _label(self, messages: Callable[[GroupFit], list[str]]) -> list[str]:
        return [
            self._heading(group) + message for group in self._groups for message in messages(group)
        ]


def _beside_keys(keys: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """A key column that shares a result's name gives way, with a trailing underscore."""
    return keys.rename(columns={name: f"{name}_" for name in values}).assign(**values)
