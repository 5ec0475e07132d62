"""A GMM fit and its bootstrap, each of which leads to the other."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from jaxmarkup.batch.checkpoint import Folder
from jaxmarkup.batch.devices import Device
from jaxmarkup.batch.tasks import Place
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import EstimationError, InputError, JaxmarkupWarning, warn
from jaxmarkup.estimation.core import Core
from jaxmarkup.estimation.priors import stated
from jaxmarkup.estimation.search import DRAW_STATUSES
from jaxmarkup.results import diagnostics
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import GroupFit, Label
from jaxmarkup.results.contract.joint import WITHOUT_PROXY
from jaxmarkup.results.draws import GroupDraws
from jaxmarkup.results.estimates import Estimates, beside_keys
from jaxmarkup.results.formats.archive import Record, Writer
from jaxmarkup.results.inference import several_groups
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.records import write_bootstrap, write_fit
from jaxmarkup.results.resampling import resample
from jaxmarkup.results.sampling import DRAWS, sample
from jaxmarkup.results.tables import Interval, require_interval, require_level, stack


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Estimates):
    """Estimates for one or several groups, made by a model's `fit`. `fit[group]` picks one."""

    model: Estimator

    def minima(self) -> pd.DataFrame:
        """Every distinct minimum that the search found, and why it won or lost."""
        return stack((group.label, group.minima) for group in self._groups)

    def diagnostics(self) -> pd.DataFrame:
        """For each group, the Jacobian's condition number and the instruments' strength.

        The strength is like a first-stage F at its weakest: below 10, prefer `robust_set`.
        """
        return self._each(partial(diagnostics.identification_table, self.model))

    def influence(self) -> pd.DataFrame:
        """To first order, how much each firm or cluster adds to each estimate."""

        def table(group: GroupFit) -> pd.DataFrame:
            keys = pd.DataFrame({self.cluster or self._panel.id: group.cluster_labels})
            return beside_keys(keys, dict(zip(group.estimates, group.influence, strict=True)))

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

    @as_declared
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
        place = Place(device, client)
        groups = resample(
            self, self.model, draws, seed, weights, memory_gb, progress, place, checkpoint
        )
        fields = {**self._fields, "_draws": groups}
        result = Bootstrap(**fields, n_draws=int(draws), seed=int(seed), weights=weights, fit=self)
        if doubts := result._label_once(result._draw_warnings):
            warn("\n".join(doubts))
        return result

    @as_declared
    def posterior(
        self,
        draws: int = DRAWS,
        *,
        priors: Mapping[str, str] | None = None,
        seed: int = 0,
        progress: bool | None = None,
        device: Device = None,
        client: Any = None,
        checkpoint: Folder = None,
    ) -> Posterior:
        """Sample each group's quasi-posterior, which weighs all minima instead of choosing one.

        Parameters
        ----------
        draws
            How many, rounded up to a multiple of 40.
        priors
            By estimate or kind of estimate, in place of the default ones, as in
            `{"returns_to_scale": "normal(1, 0.05)", "elasticity": "uniform(0, 1)"}`.
        seed
            A group's draws depend on this and on its label.
        progress, device, client, checkpoint
            As in `bootstrap`.
        """
        place = Place(device, client)
        groups = sample(self, self.model, draws, stated(priors), seed, progress, place, checkpoint)
        result = Posterior(**{**self._fields, "_groups": groups}, seed=int(seed), fit=self)
        if doubts := result._new_warnings:
            warn("\n".join(doubts))
        return result

    def core(self) -> Core:
        """One group's estimator as pure functions of firm weights, for `jax.grad` and the like."""
        group, *others = self._groups
        if others:
            raise several_groups("core")
        if group.reason:
            raise EstimationError(f"This group was not estimated. {group.reason}")
        return diagnostics.core_of(self.model, group)

    def _record(self, writer: Writer) -> tuple[str, Record]:
        return "fit", write_fit(self, writer)

    def _refit(self, model: Any, start: Mapping[str, float] | None = None) -> "Fit":
        """Another model on the same groups, in silence: the caller reports its statuses."""
        window, step = self._window or (None, 1)
        with warnings.catch_warnings(action="ignore", category=JaxmarkupWarning):
            fit: Fit = model.fit(
                self._panel,
                by=self.by,
                cluster=self.cluster,
                start=start,
                window=window,
                step=step,
                weights=self._weights,
            )
        return fit[self._groups[0].label] if len(self._groups) == 1 else fit


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Bootstrap(Estimates):
    """Bootstrap draws of every estimate, made by `Fit.bootstrap`. `boot[group]` picks one group.

    The estimates, `tests` and `observations` are those of its `fit`. Standard errors, intervals,
    `vcov`, `delta` and `wald` come from the draws.
    """

    n_draws: int
    seed: int
    weights: str
    fit: Fit

    def __getitem__(self, group: Label) -> Self:
        return dataclasses.replace(super().__getitem__(group), fit=self.fit[group])

    @property
    def warnings(self) -> list[str]:
        """Draws that are missing, or flagged in large numbers, group by group."""
        return self._label(self._draw_warnings)

    def tidy(self, level: float = 0.95, interval: Interval = "percentile") -> pd.DataFrame:
        """One row for each group and estimate.

        `std_error` is the draws' standard deviation; `std_error_iqr` is their interquartile range
        over 1.349, which outliers do not move. Flagged draws are included in both.
        """
        require_level(level)
        require_interval(interval)
        if not self._draws:  # the part of a group that failed
            return super().tidy(level)
        return stack((draws.fit.label, draws.table(level, interval)) for draws in self._draws)

    def confint(self, level: float = 0.95, interval: Interval = "percentile") -> pd.DataFrame:
        """Confidence intervals, indexed like `coef`."""
        return self._by_term(self.tidy(level, interval))[["ci_low", "ci_high"]]

    def draws(self) -> pd.DataFrame:
        """Every draw: its group, number, status and estimates."""

        def table(draws: GroupDraws) -> pd.DataFrame:
            frame = draws.frame
            frame.insert(0, "status", np.array(DRAW_STATUSES)[draws.status])
            return frame.rename_axis("draw").reset_index()

        return stack((draws.fit.label, table(draws)) for draws in self._draws)

    def groups(self) -> pd.DataFrame:
        """For each group, how many draws had each status, and the bootstrap p-value of J.

        `switched` counts the draws that a rival minimum won, and `runaway` those with an estimate
        more than ten robust standard errors from the draws' median.
        """
        return stack(
            (draws.fit.label, pd.DataFrame([{**draws.counts, "j_p_value": draws.j_p_value}]))
            for draws in self._draws
        )

    @cached_property
    def _without_proxy(self) -> "Bootstrap | None":
        """The same draws of the estimator that needs no proxy, for the groups that span it."""
        wanted = {
            group.label
            for group in self._groups
            if any(rival.reason == WITHOUT_PROXY for rival in group.rivals)
        }
        if not wanted:
            return None
        fit = self.fit._refit(self.fit.model._without_proxy)
        groups = tuple(group for group in fit._groups if group.label in wanted and group.estimates)
        if not groups:
            return None
        scheme: Any = self.weights
        with warnings.catch_warnings(action="ignore", category=JaxmarkupWarning):
            return dataclasses.replace(fit, _groups=groups).bootstrap(
                self.n_draws, seed=self.seed, weights=scheme, progress=False
            )

    def _notes(self, interval: Interval) -> list[str]:
        return [
            *super()._notes(interval),
            f"Bootstrap: {self.n_draws:,} {self.weights} draws, seed {self.seed}; "
            f"{interval} intervals; s.e. from the interquartile range.",
        ]

    def _record(self, writer: Writer) -> tuple[str, Record]:
        run = {"draws": self.n_draws, "seed": self.seed, "weights": self.weights}
        return "bootstrap", write_bootstrap(self, writer) | run


Result = Fit | Bootstrap | Posterior


def fit_of(result: object) -> Fit | Posterior:
    """Without any bootstrap draws."""
    if isinstance(result, Bootstrap):
        return result.fit
    if not isinstance(result, Fit | Posterior):
        raise InputError(f"Give a fit, a bootstrap or a posterior, not a {type(result).__name__}.")
    return result
