"""The Wooldridge estimator's roles, options and instruments."""

from typing import Any, ClassVar, Literal

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.contract.estimator import TooSmall, Weighting, require_rows
from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import option, require_distinct, require_terms
from jaxmarkup.contract.residuals import Residuals
from jaxmarkup.contract.verdict import Doubt
from jaxmarkup.data.panels.expressions import lagged
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, monomials
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Settings
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.models.regressions import LinearProduction
from jaxmarkup.models.wooldridge.problem import (
    RowWeightedSystem,
    StackedEquations,
    WooldridgeSystem,
    lags_by_period,
    periods_and_lags,
)
from jaxmarkup.parts import roles
from jaxmarkup.parts.doubts import markup_of_one, unrevealed_productivity
from jaxmarkup.parts.production import stacked
from jaxmarkup.parts.quasi_differences import earlier_changes
from jaxmarkup.parts.restricted_model import RestrictedModel


class Wooldridge(roles.Proxies, roles.ChosenInstruments, RestrictedModel):
    """The OP or LP production function in one step, by Wooldridge's GMM.

    Parameters
    ----------
    proxy
        Log materials or log investment. If it is materials and output is gross, list it as a free
        input too; its second lag is then an instrument. Several proxies all enter the polynomial.
    instruments
        Extra instruments for the second equation, used as given.
    second_lags
        Add the free inputs' second lags. A row that lacks them is still used.
    panel_lags
        Add the inputs' lags up to this one, with a separate instrument for each period, as
        Mollisi and Rovigatti do. A row that lacks some of them is still used.
    overidentify
        For the system: give the first equation the lags of its instruments too.
    form
        Both equations together (system); the second alone by instrumental variables (single),
        which needs no variation in the free inputs beyond the proxy and no particular law of
        motion; or one above the other in such a regression (stacked), which takes productivity to
        be a random walk.
    random_walk
        For the system: fix the persistence of productivity at one, instead of estimating it.
    first_stage_degree
        The degree of the polynomial in the state inputs and the proxy.
    weighting
        How the moments are weighted: by the instruments' cross-products (first-step), or
        efficiently once (two-step), until the estimates settle (iterated) or at every trial value
        (continuous). The system with a random walk may also take two steps as if a firm's rows
        were independent (by-row); its standard errors are still clustered.
    """

    second_lags: bool = option(default=False)
    panel_lags: int = option(default=0)
    overidentify: bool = option(default=False)
    form: Literal["system", "single", "stacked"] = option(default="system")
    random_walk: bool = option(default=False)
    first_stage_degree: int = option(default=3)
    weighting: Literal[Weighting, "by-row"] = option(default="two-step")  # type: ignore[assignment]
    n_starts: int = option(default=16)

    _absorbs: ClassVar[bool] = True
    _name: ClassVar[str] = "wooldridge"
    _listing: ClassVar[Listing] = Listing(
        example='plants.dta --id plant --time year --output "log(value_added)" '
        '--free "log(workers)" --state "log(capital)" --proxy "log(materials)"',
        needs="output labor capital materials",
        order=4,
        economy="acf",
        settings={"design": 2},
        options={"free": "log_labor", "first_stage_degree": 1},
    )

    def _check_options(self) -> None:
        super()._check_options()
        require_distinct("the output, the state and the proxy", (self.output, *self._variables))
        require_count("first_stage_degree", self.first_stage_degree, 1, 8)
        require_terms(self._n_terms, "first_stage_degree")
        if self.random_walk and self.form == "single":
            raise InputError(
                "random_walk restricts the system; the single equation leaves the law free."
            )
        if self.overidentify and self.form != "system":
            raise InputError(
                f"overidentify adds instruments to the system's first equation, which the "
                f"{self.form} form does not have apart. Use the system, or give instruments."
            )
        if self.weighting == "by-row" and not (self.form == "system" and self.random_walk):
            raise InputError(
                "The weighting by-row is for the system with a random walk. Turn random_walk on "
                "in that form, or choose another weighting."
            )
        require_count("panel_lags", self.panel_lags, 0, 1000)
        if self.panel_lags and self.fixed_effects:
            raise InputError(
                "panel_lags does not go with fixed_effects. Give their dummies as controls, or "
                "estimate by group."
            )

    @property
    def _variables(self) -> tuple[str, ...]:
        """Those of the polynomial."""
        return *self.state, *self._proxies

    @property
    def _n_terms(self) -> int:
        return count_terms(len(self._variables), self.first_stage_degree)

    @property
    def _settings(self) -> Settings:
        settings = super()._settings
        return settings._replace(weighting="first-step") if self.weighting == "by-row" else settings

    @property
    def _effects(self) -> dict[str, Any]:
        """Instruments by period need the periods' dummies, even if the equations have none."""
        by_period = {"time_effects": True, "absorbs": False} if self.panel_lags else {}
        return super()._effects | by_period

    @property
    def _title(self) -> str:
        details = f"{self.form}, degree {self.first_stage_degree}"
        return f"Wooldridge production function for {self.output} ({details})"

    @property
    def _start_names(self) -> list[str]:
        return ["persistence"] * (self.form == "system" and not self.random_walk)

    @property
    def _first_restrictable(self) -> int:
        return len(self._start_names)

    @property
    def _outside(self) -> tuple[str, ...]:
        for_proxies = [lagged(name, 2) for name in self._proxies if name in self.free]
        return *self.instruments, *for_proxies * self.default_instruments

    def _needs(self) -> Needs:
        return self._needs_with((), self._proxies, current=self._outside)

    def _require_size(self, sample: Sample) -> None:
        count = len(self._regressors) + self._n_terms
        require_rows(
            int(sample.usable.sum()),
            "rows with a lag",
            count + sample.dummies.shape[1],
            "lower first_stage_degree",
        )
        pairs = periods_and_lags(sample.dummies.shape[1] + 1, self.panel_lags)
        count = len(pairs) * len(self._inputs) * (1 + (self.form == "system"))
        if pairs and count >= (n_clusters := sample.count_clusters()):
            raise TooSmall(
                f"panel_lags gives {count} instruments for {n_clusters} firms or clusters, too "
                "many to weight. Lower it, or use more firms."
            )

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return unrevealed_productivity(
            residuals, "Use ACF with demand_shifters, such as prices."
        ) + markup_of_one(fit)

    def _prepare(self, sample: Sample) -> Problem:
        outcomes, previous = self._outcomes(sample), sample.previous
        by_period = []
        if self.panel_lags:
            by_period = [lags_by_period(sample, outcomes.production.centred, self.panel_lags)]
            if not self.time_effects:
                sample = sample._replace(dummies=sample.dummies[:, :0])
        variables = orthonormalise(stacked(sample, self._variables), sample.present).columns
        control = orthonormalise(
            monomials(variables, self.first_stage_degree), sample.present
        ).columns
        free = stacked(sample, [name for name in self.free if name not in self._proxies])
        later = jnp.hstack(
            [
                *[free[previous], stacked(sample, self.state)] * self.default_instruments,
                stacked(sample, (*self.controls, *self._outside)),
                *[earlier_changes(sample, stacked(sample, self.free))] * self.second_lags,
                *by_period,
            ]
        )
        regressors = dict(zip(self._regressors, self._terms(outcomes).T, strict=True))
        if self.form == "stacked":
            return StackedEquations.of_both(sample, outcomes, regressors, later, control)
        single = LinearProduction.of(
            sample, outcomes.output, regressors, later, control[previous], outcomes=outcomes
        )
        if self.form == "single":
            return single
        terms = self._terms(outcomes) @ single.transform

        def equation(own: Array, *instruments: Array) -> Equation:
            both = jnp.column_stack([outcomes.output, terms, own])
            return Equation(
                sample.dummies * 1.0,
                jnp.hstack([own, *instruments]),
                both,
                sample.usable,
                sample.cluster,
                sample.effects,
            )

        earlier = [free[previous], control[previous]] * self.overidentify
        equations = (
            equation(control, free, outcomes.controls, *earlier, *by_period),
            equation(control[previous], later),
        )
        checks = {
            "regressors": orthonormalise(
                jnp.hstack([sample.dummies, terms]), sample.usable
            ).independent[-len(regressors) :]
        }
        return (RowWeightedSystem if self.weighting == "by-row" else WooldridgeSystem)(
            equations,
            checks,
            single.transform,
            single.names,
            outcomes,
            control.shape[1],
            self.random_walk,
        )
