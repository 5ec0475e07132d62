"""The equations and arrays from which each robust variant is put together."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.models.parts.production import stacked
from jaxmarkup.models.parts.quasi_differences import with_lags
from jaxmarkup.models.robust.base import MarginModel
from jaxmarkup.models.robust.markups import Markups
from jaxmarkup.models.robust.production import ProductionProblem
from jaxmarkup.models.robust.technology import Technology


class Parts:
    """What every variant is made from."""

    def __init__(
        self, model: MarginModel, sample: Sample, winsorize: float, price: str | None
    ) -> None:
        self.sample, self.dummies = sample, sample.dummies.astype(float)
        self.technology = Technology(
            sample, model._inputs, model.degree, model.flexible, model.trend
        )
        margin = sample.values[model.revenue] - sample.values[model.variable_cost]
        log_price = None if price is None else sample.values[price]
        self.markups = Markups(margin, sample.present, log_price, winsorize)
        self.model = model
        self.checks = {
            "terms": self.technology.independent.all(),
            "median_margin": jnp.nanmedian(jnp.where(sample.present, margin, jnp.nan)),
        }

    def equation(self, kind: str, columns: Array, *more_instruments: Array) -> Equation:
        """`kind` is output or margin."""
        sample, names = self.sample, self.model._instruments_of(kind)
        usual = [self.technology.instruments(sample)] if self.model.default_instruments else []
        instruments = jnp.hstack([*usual, *more_instruments, stacked(sample, names)])
        equation = Equation(
            self.dummies, instruments, columns, sample.usable, sample.cluster, sample.effects
        )
        if listed := self.model._added_instruments:
            kept = dict(
                zip(names, equation.independent[instruments.shape[1] - len(names) :], strict=True)
            )
            useful = jnp.array([kept.get(name, True) for name in listed])
            self.checks["instruments"] = useful & self.checks.get("instruments", True)
        return equation

    def with_proxies(self, names: Sequence[str]) -> Array:
        """The effects, and the polynomial in the proxies that stands for the log markup."""
        proxies = orthonormalise(stacked(self.sample, names), self.sample.present)
        self.checks["proxies"] = proxies.independent
        return jnp.hstack([self.dummies, monomials(proxies.columns, self.model.degree)])

    def least_squares(self, regressors: Array, exogenous: Array) -> Equation:
        columns = jnp.column_stack([self.markups.margin, regressors])
        sample = self.sample
        return Equation(
            exogenous, regressors, columns, sample.present, sample.cluster, sample.effects
        )

    def scaled_shifters(self, values: Array, mask: Array, beside: Array) -> tuple[Array, Array]:
        """The shifters made orthonormal, and the way back. Checks them against `beside`."""
        together = orthonormalise(jnp.hstack([self.dummies, beside, values]), mask)
        self.checks["shifters"] = together.independent[len(together.mean) - values.shape[1] :]
        basis = orthonormalise(values, mask)
        return basis.columns, basis.transform

    def margin_fields(
        self, shifters: Sequence[str], quasi_differenced: bool, instrumented: bool, exogenous: Array
    ) -> dict[str, Any]:
        sample, terms, margin = self.sample, self.technology.terms, self.markups.margin
        values, transform = self.scaled_shifters(stacked(sample, shifters), sample.present, terms)
        if not instrumented:
            equation = self.least_squares(jnp.hstack([terms, values]), exogenous)
        elif quasi_differenced:
            columns = with_lags(sample, margin, terms, values)
            equation = self.equation("margin", columns, with_lags(sample, values))
        else:
            equation = self.equation("margin", jnp.column_stack([margin, terms, values]), values)
        return {
            "equations": (equation,),
            "sample_checks": self.checks,
            "terms": terms,
            "markups": self.markups,
            "shifter_transform": transform,
            "shifters": tuple(shifters),
            "quasi_differenced": quasi_differenced,
        }

    def production(self, output: str) -> ProductionProblem:
        values = self.sample.values[output]
        equation = self.equation("output", with_lags(self.sample, values, self.technology.terms))
        return ProductionProblem((equation,), self.checks, self.technology, self.markups, values)
