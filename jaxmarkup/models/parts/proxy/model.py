"""The two stages of the estimators that invert an input's demand for productivity."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.models.parts.doubts import idle_proxy, markup_of_one, unrevealed_productivity
from jaxmarkup.models.parts.production import stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.models.parts.proxy.problem import ACFProblem, Data, Units
from jaxmarkup.models.parts.proxy.reduced import ReducibleACF
from jaxmarkup.models.parts.proxy.stages import review_stages
from jaxmarkup.models.parts.quasi_differences import earlier_changes
from jaxmarkup.models.parts.survival import Survival, review_exit
from jaxmarkup.results.contract.estimator import (
    Checks,
    collinear,
    left_out,
    require_rows,
    require_usable,
)
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.options import (
    given,
    require_distinct,
    require_instruments,
    require_terms,
)
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stages:
    """What a model's options say about its first stage, its law of motion and its instruments."""

    model: ProductionModel
    inputs: tuple[str, ...]  # those in the first stage's polynomial
    first_stage_degree: int
    demand_shifters: tuple[str, ...]
    markov_degree: int
    shifters: tuple[str, ...]
    exit: str | None
    infer_exit: bool
    survival_interactions: bool
    instruments: tuple[str, ...]
    default_instruments: bool
    second_lags: bool
    shock_in_productivity: bool

    @classmethod
    def of(cls, model: ProductionModel, inputs: tuple[str, ...]) -> Self:
        """The other fields are the model's options of the same names."""
        options = {field.name: getattr(model, field.name) for field in dataclasses.fields(cls)[2:]}
        return cls(model=model, inputs=inputs, **options)

    def check(self) -> None:
        require_distinct("the output and the proxy", (self.model.output, *self.model._proxies))
        require_distinct("the shifters", self.shifters)
        require_count("first_stage_degree", self.first_stage_degree, 1, 8)
        require_count("markov_degree", self.markov_degree, 1, 6)
        require_terms(
            self._n_first_stage_terms, "first_stage_degree, or move some inputs to controls"
        )
        require_instruments(self.default_instruments, self.instruments)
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
        return tuple(name for name in self.model._proxies if name not in self.model._inputs)

    @property
    def variables(self) -> tuple[str, ...]:
        """Those of the first stage's polynomial."""
        return *self.inputs, *self._pure_proxies

    @property
    def _n_first_stage_terms(self) -> int:
        polynomial = count_terms(len(self.variables), self.first_stage_degree)
        return 1 + polynomial + len(self.model._controls) + len(self.demand_shifters)

    @property
    def _corrects_exit(self) -> bool:
        return self.exit is not None or self.infer_exit

    def demand_columns(self, sample: Sample) -> Array:
        """Survival depends on next period's capital, which only investment reveals."""
        model, shifters = self.model, stacked(sample, self.demand_shifters)
        known = None, *model._proxies, *self.demand_shifters
        if not self._corrects_exit or model._investment in known:
            return shifters
        return jnp.hstack([model._invested(sample), shifters])

    @property
    def degrees(self) -> str:
        first, law = self.first_stage_degree, self.markov_degree
        return f"first stage of degree {first}, law of motion of degree {law}"

    @property
    def row_errors(self) -> tuple[str, ...]:
        return () if self.model.share is None else ("markup", "markup_uncorrected")

    def instrument_names(self, usual: Sequence[str], controls: Sequence[str]) -> list[str]:
        names = list(usual) if self.default_instruments else []
        names += [*controls, *self.instruments]
        if self.second_lags:
            names += [f"lag({name}, 2)" for name in self.model.free]
            names += [f"lag({name})" for name in self.model._state_instrument_names]
        return names

    def instrument_columns(self, sample: Sample, usual: Array, controls: Array) -> Array:
        blocks = [usual] if self.default_instruments else []
        blocks += [controls, stacked(sample, self.instruments)]
        if self.second_lags:
            blocks.append(earlier_changes(sample, stacked(sample, self.model.free)))
            blocks.append(self.model._state_instruments(sample)[sample.previous])
        return jnp.hstack(blocks)

    def needs(self) -> Needs:
        return dataclasses.replace(
            self.model._needs_with((*self.demand_shifters, *given(self.exit))),
            current=self.instruments,
            lagged=self.shifters,
            indicators=given(self.exit),
        )

    def require_size(self, sample: Sample) -> None:
        count = self._n_first_stage_terms + sample.dummies.shape[1]
        require_rows(len(sample.present), "complete rows", count, "lower first_stage_degree")
        past = 2 * self.markov_degree if self._corrects_exit else self.markov_degree
        if self.survival_interactions:
            past = count_terms(2, self.markov_degree)
        law = 1 + past + len(self.shifters)
        require_usable(sample, len(self.model._start_names) + law, "lower markov_degree")

    def assembled(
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
            survival = Survival.of(variables, self.exit, sample, self.demand_columns(sample))
            checks |= survival.checks(sample)
        outcomes = self.model._outcomes(sample)
        return ReducibleACF(
            data,
            units,
            dataclasses.replace(outcomes, shock_in_productivity=self.shock_in_productivity),
            survival,
            checks,
            self.markov_degree,
            self.shifters,
            survival_interactions=self.survival_interactions,
        )

    def caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        next_step = (
            "Compare with dynamic-panel, which needs no proxy."
            if self.demand_shifters
            else "Add demand_shifters, such as prices and wages."
        )
        return unrevealed_productivity(residuals, next_step) + markup_of_one(fit)

    def review(self, checks: Checks) -> list[str]:
        model = self.model
        needed = None if model._restrictions is None else len(model._restrictions.free)
        proxy = " with ".join(model._proxies)
        notes = review_stages(
            checks, model._regressors, model._moment_names, self.shifters, proxy, needed
        )
        notes += map(idle_proxy, collinear(checks, "proxies", self._pure_proxies))
        notes += left_out(
            "demand shifter", collinear(checks, "demand_shifters", self.demand_shifters)
        )
        return notes + (review_exit(checks) if self._corrects_exit else [])
