"""Draws from a quasi-posterior, of one GMM fit or of groups that share strength."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxmarkup.errors import EstimationError, InputError
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.results.contract.group import Floats, GroupFit, Label
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.contract.specification import DirectlySampled
from jaxmarkup.results.estimates import Estimates
from jaxmarkup.results.formats.archive import Record, Writer
from jaxmarkup.results.records import write_posterior
from jaxmarkup.results.tables import require_level, stack


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Posterior(Estimates):
    """Posterior draws, made by `Fit.posterior` or `Pooled.fit`. `posterior[group]` picks one group.

    It has a fit's tables. An estimate is the draws' mean, its standard error is their standard
    deviation, and an interval leaves equal shares of them on each side.

    Attributes
    ----------
    fit
        The GMM fit that it was sampled from, if there is one.
    """

    seed: int
    fit: Any = None

    def __getitem__(self, group: Label) -> Self:
        return dataclasses.replace(super().__getitem__(group), fit=self.fit and self.fit[group])

    @property
    def n_draws(self) -> int:
        """How many draws each group has."""
        return max((len(group.frame) for group in self._sampled), default=0)

    def draws(self) -> pd.DataFrame:
        """Every draw: its group, its run of the sampler, its number and its estimates."""

        def table(group: GroupPosterior) -> pd.DataFrame:
            numbers = np.arange(len(group.frame))
            keys = pd.DataFrame({"run": numbers // group.draws.shape[1], "draw": numbers})
            return keys.join(group.frame)

        return stack((group.label, table(group)) for group in self._sampled)

    def diagnostics(self) -> pd.DataFrame:
        """For each group and estimate: its prior, R-hat, and the sources of its precision.

        R-hat compares the sampler's runs, and should be below 1.05. `own_data`, `other_groups` and
        `prior` are shares of one over the variance, for the estimates whose prior has a variance.
        """

        def table(group: GroupPosterior) -> pd.DataFrame:
            terms = pd.Series(list(group.estimates))
            priors = terms.map(group.priors)
            table = pd.DataFrame({"term": terms, "stated_prior": priors, "r_hat": group.r_hats})
            return table.join(group.sources, on="term")

        return stack((group.label, table(group)) for group in self._sampled)

    def observations(self, *names: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """Posterior means of markups, productivity and the like, with the input's rows and index.

        The pooled model adds intervals at `level`. They hold the doubt about the elasticities, and
        not the noise in a single row's accounts. `names` picks some of the columns.
        """
        require_level(level)

        def values(group: GroupFit) -> dict[str, Floats]:
            if not (isinstance(self.model, DirectlySampled) and isinstance(group, GroupPosterior)):
                return group.observations
            both = group.observations | self.model._row_intervals(group, level)
            stems = [name.removesuffix("_std_error") for name in group.observations]
            return {name: both[name] for name in sorted(both, key=lambda n: stems.index(_stem(n)))}

        return self._observations(self._by_row(values), names)

    def to_arviz(self) -> Any:
        """The draws as an `xarray.DataTree`, which ArviZ's functions take. It needs xarray."""
        try:
            import xarray
        except ImportError as error:
            raise InputError("This needs xarray. Install ArviZ: pip install arviz.") from error
        if not (groups := self._sampled):
            raise EstimationError("No group was estimated, so there are no draws.")
        names = list(groups[0].estimates)
        draws = np.stack([group.draws for group in groups], 2)
        variables, coordinates = {}, {"group": [str(group.label) for group in groups]}
        for kind in dict.fromkeys(map(family, names)):
            places = [at for at, name in enumerate(names) if family(name) == kind]
            if kind in names and len(places) == 1:
                variables[kind] = ["chain", "draw", "group"], draws[..., places[0]]
            else:
                variables[kind] = ["chain", "draw", "group", f"{kind}_of"], draws[..., places]
                coordinates[f"{kind}_of"] = [subject(names[at]) for at in places]
        numbers = {"chain": range(draws.shape[0]), "draw": range(draws.shape[1])}
        table = xarray.Dataset(variables, {**numbers, **coordinates})
        if groups[0].label is None:
            table = table.squeeze("group", drop=True)
        return xarray.DataTree.from_dict({"posterior": table})

    @property
    def _sampled(self) -> list[GroupPosterior]:
        return [group for group in self._groups if isinstance(group, GroupPosterior)]

    @property
    def _inference_notes(self) -> list[str]:
        if not self._sampled:
            return []
        priors = {name: law for group in self._sampled for name, law in group.priors.items()}
        for kind in dict.fromkeys(map(family, list(priors))):
            texts = {law for name, law in priors.items() if family(name) == kind}
            if len(texts) == 1:
                priors = {
                    kind if family(name) == kind else name: law for name, law in priors.items()
                }
        listed = "; ".join(f"{name} {law}" for name, law in priors.items())
        return [
            f"Posterior means and standard deviations of {self.n_draws:,} draws "
            f"(seed {self.seed}), with moments clustered by {self.cluster or self._panel.id}. "
            f"Priors: {listed or 'flat'}.",
            *self._weighting_notes,
        ]

    @property
    def _new_warnings(self) -> list[str]:
        """Those that its fit has not given already."""
        said = {group.label: group.messages for group in self.fit._groups}
        return self._label_once(
            lambda group: [text for text in group.messages if text not in said[group.label]]
        )

    def _record(self, writer: Writer) -> tuple[str, Record]:
        return "posterior", write_posterior(self, self.fit, self.seed, writer)


def _stem(column: str) -> str:
    return column.removesuffix("_std_error").removesuffix("_ci_low").removesuffix("_ci_high")
