"""The roles and checks of the estimators that invert an input's demand for productivity."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.contract.estimator import collinear, left_out, require_rows
from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.options import (
    column,
    columns,
    given,
    option,
    require_distinct,
    require_terms,
)
from jaxmarkup.contract.residuals import Residuals
from jaxmarkup.contract.verdict import Doubt
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.parts import roles
from jaxmarkup.parts.doubts import idle_proxy, markup_of_one, unrevealed_productivity
from jaxmarkup.parts.production import stacked
from jaxmarkup.parts.proxy.problem import ACFProblem, Data, Units
from jaxmarkup.parts.proxy.reduced import ReducibleACF
from jaxmarkup.parts.proxy.stages import review_stages
from jaxmarkup.parts.quasi_differences import earlier_changes
from jaxmarkup.parts.restricted_model import RestrictedModel
from jaxmarkup.parts.survival import Survival, review_exit


class ProxyModel(roles.Proxies, roles.Stages, roles.ChosenInstruments, RestrictedModel):
    """
    Parameters
    ----------
    demand_shifters
        Variables that move input demand besides productivity, such as log input prices or export
        status. They enter the first stage and any exit probit, linearly.
    second_lags
        Add the free inputs' second lags and the state inputs' first, as Kim, Luo and Su do. A row
        without a second lag is still used.
    exit
        A column that is 1 in a firm's last period before it exits. It adds the probit survival
        probability to the law of motion. Unless investment is the proxy, give it as a demand
        shifter: survival depends on next period's capital.
    infer_exit
        Correct for exit, taking a firm that leaves the panel before its last period to have exited.
    survival_interactions
        In the exit correction, also multiply the survival probability by last period's
        productivity, so that the law of motion is a complete polynomial in the two.
    shock_in_productivity
        Leave the output shock in each row's productivity, which is then output less the
        production function. No estimate changes.
    """

    demand_shifters: Sequence[str] = columns(default=())
    second_lags: bool = option(default=False)
    exit: str | None = column(default=None)
    infer_exit: bool = option(default=False)
    survival_interactions: bool = option(default=False)
    shock_in_productivity: bool = option(default=False)

    def _check_options(self) -> None:
        super()._check_options()
        require_distinct("the output and the proxy", (self.output, *self._proxies))
        require_distinct("the shifters", tuple(self.shifters))
        require_count("first_stage_degree", self.first_stage_degree, 1, 8)
        require_count("markov_degree", self.markov_degree, 1, 6)
        require_terms(
            self._n_first_stage_terms, "first_stage_degree, or move some inputs to controls"
        )
        if self.exit is not None and self.infer_exit:
            raise InputError("Give either an exit column or infer_exit, not both.")
        if self.survival_interactions and not (self._corrects_exit and self.markov_degree > 1):
            raise InputError(
                "survival_interactions are products in the exit correction's polynomial. Give exit "
                "or infer_exit, and a markov_degree of 2 or more."
            )

    @property
    def _pure_proxies(self) -> tuple[str, ...]:
        """Those that are no inputs. They come last among the first stage's variables."""
        return tuple(name for name in self._proxies if name not in self._inputs)

    @property
    def _first_stage_variables(self) -> tuple[str, ...]:
        return *self._inputs, *self._pure_proxies

    @property
    def _n_first_stage_terms(self) -> int:
        polynomial = count_terms(len(self._first_stage_variables), self.first_stage_degree)
        return 1 + polynomial + len(self.controls) + len(self.demand_shifters)

    @property
    def _corrects_exit(self) -> bool:
        return self.exit is not None or self.infer_exit

    @property
    def _stages(self) -> str:
        first, law = self.first_stage_degree, self.markov_degree
        return f"first stage of degree {first}, law of motion of degree {law}"

    @property
    def _row_errors(self) -> tuple[str, ...]:
        return () if self.share is None else ("markup", "markup_uncorrected")

    def _instrument_names(self, usual: Sequence[str], controls: Sequence[str]) -> list[str]:
        earlier = [*(f"lag({name}, 2)" for name in self.free), *map("lag({})".format, self.state)]
        added = *self.instruments, *earlier * self.second_lags
        return [*list(usual) * self.default_instruments, *controls, *added]

    def _instrument_columns(self, sample: Sample, usual: Array, controls: Array) -> Array:
        earlier = [
            earlier_changes(sample, stacked(sample, self.free)),
            stacked(sample, self.state)[sample.previous],
        ]
        added = stacked(sample, self.instruments), *earlier * self.second_lags
        return jnp.hstack([*[usual] * self.default_instruments, controls, *added])

    def _needs(self) -> Needs:
        return self._needs_with(
            (*self.demand_shifters, *given(self.exit)),
            self._proxies,
            current=tuple(self.instruments),
            lagged=tuple(self.shifters),
            indicators=given(self.exit),
        )

    def _require_size(self, sample: Sample) -> None:
        dummies = sample.dummies.shape[1]
        require_rows(
            len(sample.present),
            "complete rows",
            self._n_first_stage_terms + dummies,
            "lower first_stage_degree",
        )
        past = self.markov_degree * (1 + self._corrects_exit)
        if self.survival_interactions:
            past = count_terms(2, self.markov_degree)
        law = 1 + past + len(self.shifters) + dummies
        require_rows(
            int(sample.usable.sum()),
            "rows with a lag",
            len(self._start_names) + law,
            "lower markov_degree",
        )

    def _assembled(
        self,
        sample: Sample,
        data: Data,
        units: Units,
        checks: dict[str, Array],
        variables: Array,
    ) -> ACFProblem:
        """`variables` are those of the first stage's polynomial, which any exit probit uses too."""
        survival = None
        if self._pure_proxies:
            basis = orthonormalise(jnp.hstack([sample.dummies, variables]), sample.present)
            checks["proxies"] = basis.independent[-len(self._pure_proxies) :]
        if self._corrects_exit:
            survival = Survival.of(variables, self.exit, sample, self.demand_shifters)
            checks |= survival.checks(sample)
        outcomes = self._outcomes(sample)
        return ReducibleACF(
            data,
            units,
            dataclasses.replace(outcomes, shock_in_productivity=self.shock_in_productivity),
            survival,
            checks,
            self.markov_degree,
            tuple(self.shifters),
            survival_interactions=self.survival_interactions,
        )

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        next_step = (
            "Compare with Blundell-Bond, which needs no proxy."
            if self.demand_shifters
            else "Add demand_shifters, such as prices and wages."
        )
        return unrevealed_productivity(residuals, next_step) + markup_of_one(fit)

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        rules = self._restrictions
        needed = None if rules is None else len(rules.free)
        proxy = " with ".join(self._proxies)
        notes = review_stages(
            checks, self._regressors, self._moment_names, self.shifters, proxy, needed
        )
        for name in collinear(checks, "proxies", self._pure_proxies):
            notes += idle_proxy({"proxy": False}, name)
        notes += left_out(
            "demand shifter", collinear(checks, "demand_shifters", self.demand_shifters)
        )
        return notes + (review_exit(checks) if self._corrects_exit else [])
