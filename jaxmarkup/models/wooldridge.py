"""Wooldridge's one-step version of the proxy estimators."""

from typing import ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.contract.estimator import require_rows
from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import option, require_distinct, require_terms
from jaxmarkup.contract.residuals import Residuals
from jaxmarkup.contract.verdict import Doubt
from jaxmarkup.data.panels.expressions import lagged
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms, monomials
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.equations import Context
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Equation, Residual
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.regressions import LinearProduction
from jaxmarkup.parts import roles
from jaxmarkup.parts.doubts import markup_of_one, unrevealed_productivity
from jaxmarkup.parts.production import stacked
from jaxmarkup.parts.quasi_differences import (
    earlier_changes,
    moderate_persistences,
    persistence_grid,
)
from jaxmarkup.parts.restricted_model import RestrictedModel


class WooldridgeSystem(LinearProduction):
    """y = xβ + h + ε and y = xβ + ρ h₋₁ + ξ + ε. The parameters are any ρ, then β and h's."""

    n_control: int = eqx.field(static=True)
    random_walk: bool = eqx.field(static=True)

    @property
    def n_linear(self) -> int:
        return len(self.names) + self.n_control

    def coefficients(self, parameters: Parameters) -> Array:
        return self.transform @ parameters[-self.n_linear : -self.n_control]

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        technology, control = jnp.split(parameters[-self.n_linear :], [len(self.names)])
        slopes = 1.0, 1.0 if self.random_walk else parameters[0]
        return tuple(
            Residual(jnp.concatenate([jnp.ones(1), -technology, -slope * control]))
            for slope in slopes
        )

    def starts(self, count: int, context: Context) -> Array:
        return jnp.zeros((1, 0)) if self.random_walk else jnp.asarray(persistence_grid(count, 1))

    def likely_starts(self, count: int, context: Context) -> Array:
        return jnp.asarray(moderate_persistences(count, 1))

    @property
    def log_bills(self) -> dict[str, Array]:
        return self.outcomes.log_bills

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        result = super().estimates(parameters, context)
        if not self.random_walk:
            result["persistence"] = parameters[0]
        return result


class Wooldridge(roles.ChosenInstruments, RestrictedModel):
    """The OP or LP production function in one step, by Wooldridge's GMM.

    Parameters
    ----------
    proxy
        Log materials or log investment. If it is materials and output is gross, list it as a free
        input too; its second lag is then an instrument.
    instruments
        Extra instruments for the second equation, used as given.
    second_lags
        Add the free inputs' second lags. A row that lacks them is still used.
    form
        Both equations together, or the second alone by instrumental variables, which needs no
        variation in the free inputs beyond the proxy and no particular law of motion.
    random_walk
        For the system: fix the persistence of productivity at one, instead of estimating it.
    first_stage_degree
        The degree of the polynomial in the state inputs and the proxy.
    """

    proxy: str = option()
    second_lags: bool = option(default=False)
    form: Literal["system", "single"] = option(default="system")
    random_walk: bool = option(default=False)
    first_stage_degree: int = option(default=3)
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
        require_distinct(
            "the output, the state and the proxy", (self.output, *self.state, self.proxy)
        )
        require_count("first_stage_degree", self.first_stage_degree, 1, 8)
        require_terms(
            count_terms(len(self.state) + 1, self.first_stage_degree), "first_stage_degree"
        )
        if self.random_walk and self.form == "single":
            raise InputError(
                "random_walk restricts the system; the single equation leaves the law free."
            )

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
        for_proxy = self.proxy in self.free and self.default_instruments
        return *self.instruments, *[lagged(self.proxy, 2)] * for_proxy

    def _needs(self) -> Needs:
        return self._needs_with((), (self.proxy,), current=self._outside)

    def _require_size(self, sample: Sample) -> None:
        count = len(self._regressors) + count_terms(len(self.state) + 1, self.first_stage_degree)
        require_rows(
            int(sample.usable.sum()),
            "rows with a lag",
            count + sample.dummies.shape[1],
            "lower first_stage_degree",
        )

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return unrevealed_productivity(
            residuals, "Use ACF with demand_shifters, such as prices."
        ) + markup_of_one(fit)

    def _prepare(self, sample: Sample) -> Problem:
        outcomes, previous = self._outcomes(sample), sample.previous
        variables = orthonormalise(
            stacked(sample, (*self.state, self.proxy)), sample.present
        ).columns
        control = orthonormalise(
            monomials(variables, self.first_stage_degree), sample.present
        ).columns
        free = stacked(sample, [name for name in self.free if name != self.proxy])
        later = jnp.hstack(
            [
                *[free[previous], stacked(sample, self.state)] * self.default_instruments,
                stacked(sample, (*self.controls, *self._outside)),
                *[earlier_changes(sample, stacked(sample, self.free))] * self.second_lags,
            ]
        )
        regressors = dict(zip(self._regressors, self._terms(outcomes).T, strict=True))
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

        equations = equation(control, free, outcomes.controls), equation(control[previous], later)
        checks = {
            "regressors": orthonormalise(
                jnp.hstack([sample.dummies, terms]), sample.usable
            ).independent[-len(regressors) :]
        }
        return WooldridgeSystem(
            equations,
            checks,
            single.transform,
            single.names,
            outcomes,
            control.shape[1],
            self.random_walk,
        )
