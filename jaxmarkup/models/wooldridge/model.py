"""The Wooldridge estimator's roles, options and instruments."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.expressions import lagged
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, monomials
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Settings
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.models.dynamic_panel import DynamicPanel
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import markup_of_one, unrevealed_productivity
from jaxmarkup.models.parts.production import stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.models.parts.quasi_differences import earlier_changes
from jaxmarkup.models.regressions import LinearProduction
from jaxmarkup.models.wooldridge.problem import (
    RowWeightedSystem,
    StackedEquations,
    WooldridgeSystem,
    lags_by_period,
    periods_and_lags,
)
from jaxmarkup.results.contract.estimator import TooSmall, require_usable
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import (
    Assignments,
    columns,
    option,
    require_distinct,
    require_instruments,
    require_terms,
    switch,
)
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt


class Wooldridge(ProductionModel):
    """The OP or LP production function in one step, by Wooldridge's GMM."""

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()
    proxy: str | Sequence[str] = roles.proxy(
        help="Log materials or log investment. If it is materials and output is gross, list it as "
        "a free input too; its second lag is then an instrument. Several proxies all enter the "
        "polynomial."
    )
    investment: str | None = roles.investment()

    share: str | None = roles.share()
    markup_input: str | None = roles.markup_input()
    price: str | None = roles.price_for_costs()

    controls: Sequence[str] = roles.controls()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects(default=False)
    form: Literal["system", "single", "stacked"] = option(
        "Both equations together (system); the second alone by instrumental variables (single), "
        "which needs no variation in the free inputs beyond the proxy and no particular law of "
        "motion; or one above the other in such a regression (stacked), which takes productivity "
        "to be a random walk.",
        default="system",
    )
    random_walk: bool = switch(
        "For the system: fix the persistence of productivity at one, instead of estimating it."
    )
    first_stage_degree: int = option(
        "The degree of the polynomial in the state inputs and the proxy.", default=3
    )

    instruments: Sequence[str] = columns(
        "Extra instruments for the second equation, used as given."
    )
    default_instruments: bool = roles.default_instruments()
    second_lags: bool = switch(
        "Add the free inputs' second lags. A row that lacks them is still used."
    )
    panel_lags: int = option(
        "Add the inputs' lags up to this one, with a separate instrument for each period, as "
        "Mollisi and Rovigatti do. A row that lacks some of them is still used.",
        default=0,
    )
    overidentify: bool = switch(
        "For the system: give the first equation the lags of its instruments too."
    )

    returns_to_scale: float | None = roles.returns_to_scale()
    fixed: Assignments = roles.fixed()
    bounds: Assignments = roles.bounds()
    free_shares: Sequence[str] = roles.free_shares()

    weighting: Literal[roles.Weighting, "by-row"] = option(
        "How the moments are weighted: by the instruments' cross-products (first-step), or "
        "efficiently once (two-step), until the estimates settle (iterated) or at every trial "
        "value (continuous). The system with a random walk may also take two steps as if a firm's "
        "rows were independent (by-row); its standard errors are still clustered.",
        default="two-step",
    )
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts(default=16)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _absorbs = True
    _name = "wooldridge"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(value_added)" '
        '--free "log(workers)" --state "log(capital)" --proxy "log(materials)"',
        needs="output labor capital materials",
        order=4,
        economy="acf",
        settings={"design": 2},
        options={"free": "log_labor", "first_stage_degree": 1},
    )

    def _check_options(self) -> None:
        require_instruments(self.default_instruments, self.instruments)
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
    def _title(self) -> str:
        details = f"{self.form}, degree {self.first_stage_degree}"
        return f"Wooldridge production function for {self.output} ({details})"

    @property
    def _start_names(self) -> list[str]:
        return ["persistence"] if self.form == "system" and not self.random_walk else []

    @property
    def _first_restrictable(self) -> int:
        return len(self._start_names)

    @property
    def _outside(self) -> tuple[str, ...]:
        if not self.default_instruments:
            return tuple(self.instruments)
        for_proxies = [lagged(name, 2) for name in self._proxies if name in self.free]
        return *self.instruments, *for_proxies

    def _needs(self) -> Needs:
        needs = dataclasses.replace(self._needs_with(), current=self._outside)
        if self.panel_lags:  # they need the periods' dummies, even if the equations have none
            return dataclasses.replace(needs, time_effects=True, absorbs=False)
        return needs

    def _require_size(self, sample: Sample) -> None:
        require_usable(sample, len(self._regressors) + self._n_terms, "lower first_stage_degree")
        pairs = periods_and_lags(sample.dummies.shape[1] + 1, self.panel_lags)
        count = len(pairs) * len(self._inputs) * (2 if self.form == "system" else 1)
        if pairs and count >= (n_clusters := sample.count_clusters()):
            raise TooSmall(
                f"panel_lags gives {count} instruments for {n_clusters} firms or clusters, too "
                "many to weight. Lower it, or use more firms."
            )

    @property
    def _without_proxy(self) -> DynamicPanel:
        return DynamicPanel.like(self)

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
        blocks = (
            [free[previous], self._state_instruments(sample)] if self.default_instruments else []
        )
        blocks.append(stacked(sample, (*self.controls, *self._outside)))
        if self.second_lags:
            blocks.append(earlier_changes(sample, stacked(sample, self.free)))
        later = jnp.hstack([*blocks, *by_period])
        regressors = dict(zip(self._regressors, self._terms(outcomes).T, strict=True))
        if self.form == "stacked":
            return StackedEquations.of_both(sample, outcomes, regressors, later, control)
        single = LinearProduction.of(
            sample, outcomes.output, regressors, later, control[previous], outcomes=outcomes
        )
        if self.form == "single":
            return single
        terms = self._terms(outcomes) @ single.transform

        def equation(polynomial: Array, *instruments: Array) -> Equation:
            both = jnp.column_stack([outcomes.output, terms, polynomial])
            return Equation(
                sample.dummies * 1.0,
                jnp.hstack([polynomial, *instruments]),
                both,
                sample.usable,
                sample.cluster,
                sample.effects,
            )

        earlier = [free[previous], control[previous]] if self.overidentify else []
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
